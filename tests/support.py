"""Builds notebooks and histories, and runs them through FlowBook or a stock kernel."""

import json
import os
import re
import string
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import nbformat
import pytest
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

from flowbook_cli.jobs import gating, project
from flowbook_cli.outputs import reading
from flowbook_cli.outputs.masks import Masks
from flowbook_cli.session import system

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "fixtures" / "notebooks"
FLOWBOOK = [sys.executable, "-m", "flowbook_cli"]

needs_unix = pytest.mark.skipif(os.name != "posix", reason="needs Unix's signals or shell")


def code(source, count=None, printed=None, tags=None, **members):
    shown = [{"name": "stdout", "output_type": "stream", "text": printed}] if printed else []
    return {
        "cell_type": "code",
        "execution_count": count,
        "metadata": {"tags": tags} if tags else {},
        "outputs": shown,
        "source": source.splitlines(keepends=True),
        **members,
    }


def markdown(text):
    return {"cell_type": "markdown", "metadata": {}, "source": text}


def write_notebook(path, *cells, metadata=None):
    cells = [code(cell) if isinstance(cell, str) else cell for cell in cells]
    named = [{"id": f"c{n}", **cell} for n, cell in enumerate(cells, 1)]
    data = {"cells": named, "metadata": metadata or {}, "nbformat": 4, "nbformat_minor": 5}
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(data, indent=1, sort_keys=True) + "\n")
    return path


def put(path, text):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode())
    return path


def git(*arguments, **options):
    who = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    options = {"check": True, "capture_output": True, "text": True, **options}
    return subprocess.run(["git", *who, *arguments], **options)


def make_environment(path, *, with_ipykernel=True):
    """It borrows our packages, and has a module that no other has."""
    venv.create(path, symlinks=os.name == "posix")
    (site,) = system.package_folders(Path(path))
    (site / "only_here.py").touch()
    if with_ipykernel:
        (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return Path(path).absolute()


def sources_of(path):
    return ["".join(cell["source"]) for cell in json.loads(Path(path).read_text())["cells"]]


def operations(cells, steps=None):
    ids = string.ascii_uppercase[: len(cells)]
    found = [
        {"op": "insert", "cell": cell, "after": after, "source": source}
        for cell, after, source in zip(ids, [None, *ids], cells, strict=False)
    ]
    for step in ["run " + " ".join(ids)] if steps is None else steps:
        head, has_source, source = step.partition(": ")
        verb, *words = head.split()
        extra = {"source": source} if has_source else {}
        if verb == "restart":
            found.append({"op": verb})
        elif "after" in words:
            found.append({"op": verb, "cell": words[0], "after": words[2], **extra})
        else:
            found += [{"op": verb, "cell": cell, **extra} for cell in words]
    return found


def write_records(path, records):
    lines = [{"flowbook_history": 1}, *records]
    Path(path).write_text("".join(json.dumps(line) + "\n" for line in lines))
    return Path(path)


def write_history(path, cells, steps=None):
    return write_records(path, operations(cells, steps))


def replay(history, *, settle=False, verify=False, **options):
    plan = project.Plan([Path(history)], {"keep_outputs": True, **options})
    (report,) = project.replay(plan, settle=settle, verify=verify)
    assert report.error is None, report.error
    return report


def check(path, **options):
    (report,) = gating.check(project.Plan([Path(path)], {"keep_outputs": True, **options}))
    assert report.error is None, report.error
    return report


def found(report):
    return [(finding.cell, finding.rule) for finding in report.findings]


def printed(cell):
    return "".join(output.get("text", "") for output in cell.outputs).strip()


def flowbook(*arguments, env=None, **options):
    return subprocess.run(
        [*FLOWBOOK, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        env={**os.environ, "COLUMNS": "80", **(env or {})},
        **{"stdin": None if "input" in options else subprocess.DEVNULL, **options},
    )


class _ThisPython(KernelSpecManager):
    def get_kernel_spec(self, kernel_name):
        argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=argv, language="python")


def run_stock(sources, folder, history_file=":memory:"):
    """Each cell's outputs under plain nbclient and a stock kernel."""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(s) for s in sources])
    sockets = f"/tmp/stock-{os.getpid()}-{os.urandom(4).hex()}"
    manager = AsyncKernelManager(kernel_spec_manager=_ThisPython(), transport="ipc", ip=sockets)
    client = NotebookClient(notebook, manager, allow_errors=True, timeout=120)
    client.extra_arguments = [f"--HistoryManager.hist_file={history_file}"]
    variables = {k: v for k, v in os.environ.items() if k != "PYTEST_CURRENT_TEST"}
    client.shutdown_kernel = "immediate" if history_file == ":memory:" else "graceful"
    client.execute(cwd=str(folder), env=variables, cleanup_kc=True)
    return [cell.outputs for cell in notebook.cells]


def saved(*sources, path="a.ipynb"):
    """Writes the notebook as "Restart and Run All" leaves it on a stock kernel."""
    pairs = enumerate(zip(sources, run_stock(sources, Path.cwd()), strict=True), 1)
    return write_notebook(path, *(code(s, n, outputs=shown) for n, (s, shown) in pairs))


def retype(old, new, path="a.ipynb"):
    """Edits the code without running it."""
    data = json.loads(Path(path).read_text())
    assert any(old in "".join(cell["source"]) for cell in data["cells"])
    for cell in data["cells"]:
        cell["source"] = "".join(cell["source"]).replace(old, new)
    Path(path).write_text(json.dumps(data))


def as_text(shown):
    return reading.as_text(shown, Masks())


def in_full(shown):
    """With what the comparison of saved outputs leaves out: warnings, tracebacks and pictures."""
    errors = "".join(o["text"] for o in shown if o.get("name") == "stderr")
    tracebacks = [line for o in shown for line in o.get("traceback", ())]
    pictures = [o["data"]["image/png"].strip() for o in shown if "image/png" in o.get("data", ())]
    rest = re.sub(r"ipykernel_\d+", "", "\n".join([errors, *tracebacks]))
    return as_text(shown), Masks().apply(rest), pictures
