"""After an interrupt or a kill nothing later is reverted, and no process of the notebook lives on."""

import os
import signal
import sys
import time

import psutil
import pytest

from tests import support
from tests.shim.probes.files.helpers import (
    PAUSE,
    SHELL_PAUSE,
    kept,
    put,
    start,
    text,
    wait_for,
)
from tests.support import flowbook, write_notebook

pytestmark = [pytest.mark.kernel, support.needs_unix]

WRITERS = [f"!{sys.executable} train.py", f"!echo new > out.txt; {SHELL_PAUSE}"]


@pytest.fixture(autouse=True)
def _files(_project):
    put("train.py", f"open('out.txt', 'w').write('new')\n{PAUSE}")
    put("out.txt", "original")
    put("paper.tex", "committed")


@pytest.mark.parametrize("cell", WRITERS)
@pytest.mark.parametrize("path", ["paper.tex", "out.txt"])
def test_work_that_is_put_back_before_a_slow_command_learns_of_ctrl_c_stays(cell, path):
    write_notebook("a.ipynb", cell)
    with start("check", "--restore-files", "a.ipynb") as child:
        wait_for("../started")
        time.sleep(0.3)
        child.send_signal(signal.SIGSTOP)
        child.send_signal(signal.SIGINT)
        time.sleep(0.25)  # as long as pre-commit waits
        put(path, "unstaged work")
        child.send_signal(signal.SIGCONT)
        printed = child.communicate(timeout=60)[0]
    assert (child.returncode, text(path), path in printed) == (130, "unstaged work", True)
    assert path == "out.txt" or text("out.txt") == "original"


@pytest.mark.parametrize("cell", [*WRITERS, f"!n=out; echo new > $n.txt; {SHELL_PAUSE}"])
@pytest.mark.parametrize("path", ["paper.tex", "out.txt"])
def test_recover_all_after_a_kill_leaves_later_work(cell, path):
    write_notebook("a.ipynb", cell)
    with start("check", "--restore-files", "a.ipynb") as child:
        wait_for("../started")
        family = psutil.Process(child.pid).children(recursive=True)
        child.kill()
    wait_for(family, have_ended)
    time.sleep(0.2)
    put(path, "later work")
    assert flowbook("recover", "--all").returncode == 0
    assert text(path) == "later work"
    assert text("out.txt") == "original" or kept()["out.txt"] == ["original"]
    assert path == "out.txt" or text("out.txt") == "original"


def have_ended(processes):
    alive = psutil.wait_procs(processes, timeout=0)[1]
    try:
        return all(process.status() == psutil.STATUS_ZOMBIE for process in alive)
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux: elsewhere a daemon can be missed")
@pytest.mark.parametrize("stop", [signal.SIGTERM, 9, None])
def test_workers_children_and_daemons_end_with_the_command(stop, tmp_path, monkeypatch):
    os.mkdir("../tmp")
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    write_notebook(
        "a.ipynb",
        "import multiprocessing, subprocess\npool = multiprocessing.Pool(1)",
        "subprocess.run('setsid sleep 600 &', shell=True);",
        f"!{sys.executable} train.py",
    )
    with start("check", "a.ipynb") as child:
        wait_for("../started")
        family = psutil.Process(child.pid).children(recursive=True)
        assert "sleep" in [process.name() for process in family]
        child.send_signal(stop) if stop else put("../go", "")
        child.communicate(timeout=60)
    wait_for(family, have_ended)
    assert not [name for name in os.listdir("../tmp") if name.startswith("flowbook-")]
