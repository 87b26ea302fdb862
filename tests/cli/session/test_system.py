"""The portable way of starting and ending kernels, which Windows takes."""

import ast
import os
import re
import socket
import time
from pathlib import Path

import psutil
import pytest

from kernel_shim import system
from tests.support import ROOT, check, found, printed, write_notebook


@pytest.fixture
def _portable(monkeypatch):
    monkeypatch.setenv(system.PORTABLE_VARIABLE, "1")


@pytest.mark.kernel
@pytest.mark.usefixtures("_portable")
def test_the_kernel_listens_on_loopback_with_a_key():
    source = (
        "from ipykernel.kernelapp import IPKernelApp\napp = IPKernelApp.instance()\n"
        "print(app.transport, app.ip, len(app.session.key), app.shell_port)"
    )
    *told, port = printed(check(write_notebook("a.ipynb", source)).cells[0]).split()
    assert told == ["tcp", "127.0.0.1", "48"]
    with socket.socket() as again:
        again.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        again.bind(("127.0.0.1", int(port)))  # so it has let go


@pytest.mark.kernel
@pytest.mark.usefixtures("_portable")
@pytest.mark.parametrize("ending", ["pass", "time.sleep(60)", "time.sleep(1.5); os._exit(1)"])
def test_no_child_outlives_the_kernel(ending):
    start = (
        "import os, subprocess, sys, time\nsleeper = [sys.executable, '-c', 'import time; time.sleep(60)']\n"
        "print(subprocess.Popen(sleeper, start_new_session=True).pid)"
    )
    report = check(write_notebook("a.ipynb", start, ending), timeout=4)
    assert (("c2", "cell-error") in found(report)) == (ending != "pass")
    child, deadline = int(printed(report.cells[0])), time.monotonic() + 10
    with pytest.raises(psutil.NoSuchProcess):
        while psutil.Process(child).status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
        raise psutil.NoSuchProcess(child)


def test_only_the_two_system_modules_ask_which_platform_this_is():
    asking = re.compile(
        r"sys\.platform|os\.name\b|\b(fcntl|msvcrt|winreg)\b|os\.(killpg|get\w?uid|chown)"
    )
    sources = [*ROOT.glob("flowbook_cli/**/*.py"), *ROOT.glob("kernel_shim/**/*.py")]
    code = {path: ast.unparse(ast.parse(path.read_bytes())) for path in sources}
    assert {path.name for path in sources if asking.search(code[path])} == {"system.py"}


@pytest.mark.skipif(os.name != "posix", reason="needs Unix: `realpath` does this on Windows")
@pytest.mark.usefixtures("_portable")
def test_two_spellings_are_one_file_only_where_the_file_system_says_so(monkeypatch):
    here = os.path.realpath(".")
    Path("Data").mkdir()
    Path("Data/Café.csv").touch()
    asked = os.path.join(here, "data", "cafe\u0301.CSV")
    if not os.path.exists(asked):
        assert system.Spelling().of(asked) == asked
        monkeypatch.setattr(os.path, "lexists", lambda path: True)
    assert system.Spelling().of(asked) == os.path.join(here, "Data", "Café.csv")
