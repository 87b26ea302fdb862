"""A bug in FlowBook is exit 2, and its traceback goes to a log."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import flowbook, write_notebook

pytestmark = pytest.mark.kernel

# Where to plant a bug: outside any job, and inside one notebook's job.
IN_THE_COMMAND = "flowbook_cli.jobs.project", "Plan.notebooks"
IN_A_JOB = "flowbook_cli.inputs.notebooks", "read"


def run_with_bug(module, function, *arguments):
    script = (
        f"import {module} as broken, flowbook_cli.main\n"
        f"broken.{function} = lambda *arguments: 1 / 0\n"
        "flowbook_cli.main.main()"
    )
    write_notebook("a.ipynb", "x = 1")
    command = [sys.executable, "-c", script, *arguments, "a.ipynb"]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def log_named_in(done):
    assert (done.returncode, "Traceback" in done.stdout + done.stderr) == (2, False)
    return Path(re.search(r"a bug in FlowBook.* the log (.*)", done.stderr)[1]).read_text()


@pytest.mark.parametrize("where", [IN_THE_COMMAND, IN_A_JOB])
def test_the_message_names_a_log_with_the_traceback(where):
    log = log_named_in(run_with_bug(*where, "check"))
    assert "Traceback" in log and "ZeroDivisionError" in log


@pytest.mark.parametrize(
    ("where", "command"), [(IN_THE_COMMAND, "check"), (IN_A_JOB, "check"), (IN_A_JOB, "fix")]
)
def test_without_a_log_the_traceback_is_shown(where, command, monkeypatch):
    Path("file").touch()
    monkeypatch.setenv("FLOWBOOK_CACHE_HOME", "file/home")
    done = run_with_bug(*where, command)
    assert done.returncode == 2
    assert done.stderr.startswith("Traceback (most recent call last):\n")
    assert "\nZeroDivisionError: division by zero\nerror: " in done.stderr


def test_a_fault_in_the_kernel_is_logged_and_stops_only_its_notebook():
    plant_a_fault = (
        "from kernel_shim.protocol import Reply\n"
        "Reply.to_json = lambda *a, real=Reply.to_json, **k: real(*a, **k) | {'fault': 'planted'}"
    )
    write_notebook("a.ipynb", plant_a_fault)
    write_notebook("b.ipynb", "x = 1")
    done = flowbook("check", "--format", "json")
    assert re.search(r"In the kernel, under Python 3\.\S+:\nplanted", log_named_in(done))
    assert [one["status"] for one in json.loads(done.stdout)["notebooks"]] == ["error", "passed"]
