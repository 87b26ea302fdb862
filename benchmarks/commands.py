"""The whole-process time of each tool's headless command."""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil

BIN = Path(sys.executable).parent
SECONDS_ALLOWED = 600


def command(tool: str, notebook: Path, peer: Path | None) -> list[str]:
    check = [str(BIN / "flowbook"), "check", "--python", sys.executable, notebook.name]
    match tool:
        case "nbclient":
            return [str(BIN / "jupyter"), "execute", "--kernel_name=python3", notebook.name]
        case "nbmake":
            options = ["--nbmake", "--nbmake-kernel=python3", "-q", "-p", "no:cacheprovider"]
            return [str(BIN / "pytest"), *options, notebook.name]
        case "peer":
            assert peer is not None
            return [str(peer / "bin" / "flowbook"), "execute", notebook.name]
        case "enforce":
            return [*check, "--enforce"]
    return check


def environment(scratch: Path) -> dict[str, str]:
    """The peer installs a kernelspec, which must not land in the user's own folder."""
    variables = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    return {
        **variables,
        "JUPYTER_DATA_DIR": str(scratch / "jupyter"),
        "IPYTHONDIR": str(scratch / "ipython"),
    }


def _end(pid: int) -> None:
    root = psutil.Process(pid)
    for process in (*root.children(recursive=True), root):
        with contextlib.suppress(psutil.Error):
            process.kill()


def seconds(tool: str, notebook: Path, peer: Path | None, scratch: Path) -> float | None:
    """None if the tool failed or ran out of time."""
    variables = environment(scratch)
    arguments = command(tool, notebook, peer)
    variables["PATH"] = f"{Path(arguments[0]).parent}{os.pathsep}{variables['PATH']}"
    started = time.perf_counter()
    with subprocess.Popen(
        arguments,
        cwd=notebook.parent,
        env=variables,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as child:
        deadline = threading.Timer(SECONDS_ALLOWED, _end, [child.pid])
        deadline.start()
        code = child.wait()
        deadline.cancel()
    found_something = code == 1 and tool in ("flowbook", "enforce")
    return time.perf_counter() - started if code == 0 or found_something else None


def sources(notebook: Path) -> list[str]:
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    found = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    return [source for source in found if source.strip()]
