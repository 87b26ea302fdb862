"""Each cell's time and the kernel's peak memory, with one and the same client for every kernel."""

import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jupyter_client.blocking.client import BlockingKernelClient
from jupyter_client.connect import write_connection_file

from benchmarks import commands
from kernel_shim import launch, protocol
from kernel_shim.model.operations import Insert, Operation


@dataclass
class Profile:
    first_run: list[float]
    rerun: list[float]  # each cell again, in a second pass from the top
    peak_bytes: int  # by the end of the first pass


def _program(tool: str, peer: Path | None) -> list[str]:
    if tool == "peer":
        assert peer is not None
        return [str(peer / "bin" / "python"), "-m", "flowbook.kernel"]
    return [
        sys.executable,
        *(["-m", "ipykernel_launcher"] if tool == "nbclient" else [launch.__file__]),
    ]


def _metadata(tool: str, ids: list[str], cell: str, layout: list[Operation]) -> dict[str, Any]:
    if tool == "peer":
        return {"cell_id": cell, "cell_order": ids}
    if tool == "nbclient":
        return {}
    return {protocol.KEY: protocol.Request(cell, layout, enforce=tool == "enforce").to_json()}


def profile(
    tool: str, notebook: Path, peer: Path | None, scratch: Path, rerun: bool, patience: float
) -> Profile:
    sources = commands.sources(notebook)
    ids = [f"c{number:03}" for number in range(len(sources))]
    layout: list[Operation] = list(map(Insert, ids, [None, *ids], sources))
    file, _ = write_connection_file(str(scratch / "kernel.json"), ip="127.0.0.1", key=b"benchmark")
    kernel = subprocess.Popen(
        [*_program(tool, peer), "-f", file],
        cwd=notebook.parent,
        env=commands.environment(scratch),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    client = BlockingKernelClient(connection_file=file)
    try:
        client.load_connection_file()
        client.start_channels(hb=False)  # a kernel that starts slowly would be taken for dead
        client.kernel_info(reply=True, timeout=120)
        passes: list[list[float]] = [[], []]
        peaks = []
        for times in passes[: 1 + rerun]:
            for cell, source in zip(ids, sources, strict=True):
                times.append(_run(client, source, _metadata(tool, ids, cell, layout), patience))
                layout = []
            status = Path(f"/proc/{kernel.pid}/status").read_text()
            peaks.append(1024 * int(re.findall(r"VmHWM:\s+(\d+)", status)[0]))
        return Profile(passes[0], passes[1], peaks[0])
    finally:
        client.stop_channels()
        kernel.kill()
        kernel.wait()


def _run(
    client: BlockingKernelClient, source: str, metadata: dict[str, Any], patience: float
) -> float:
    content = {"code": source, "silent": False, "allow_stdin": False, "stop_on_error": False}
    message = client.session.msg("execute_request", content, metadata=metadata)
    started = time.perf_counter()
    client.shell_channel.send(message)
    while client.get_shell_msg(timeout=patience)["msg_type"] != "execute_reply":
        pass
    elapsed = time.perf_counter() - started
    while client.iopub_channel.msg_ready():
        client.get_iopub_msg()
    return elapsed
