"""Kills, rival commands, and nowhere to write."""

import os
import resource
import signal
import subprocess
from pathlib import Path

import pytest

from tests import support
from tests.shim.probes.files.helpers import (
    PAUSE,
    SHELL_PAUSE,
    kept,
    put,
    restore,
    restore_while,
    start,
    text,
    tree,
    wait_for,
)
from tests.support import flowbook, write_notebook

pytestmark = pytest.mark.kernel

OVERWRITE = "open('out.txt', 'w').write('new');"


def test_after_a_kill_the_next_command_says_what_waits():
    put("out.txt", "original")
    put("data/raw.csv", "raw")
    write_notebook("a.ipynb", OVERWRITE, f"!mv data moved; {SHELL_PAUSE}")
    write_notebook("b.ipynb", "pass")
    before = tree()
    with start("check", "--restore-files", "a.ipynb") as child:
        wait_for("../started")
        child.kill()
    put("../go", "")
    told = flowbook("check", "b.ipynb").stderr
    assert "did not put back data, out.txt; `flowbook recover`" in told
    assert "now at moved" in flowbook("recover").stdout
    assert flowbook("recover", "--all").returncode == 0
    assert (tree(), kept()) == (before, {"out.txt": ["new"]})
    assert flowbook("check", "b.ipynb").stderr == ""


def test_another_project_is_not_told():
    put("out.txt", "original")
    restore_while(lambda: put("out.txt", "my edit"), OVERWRITE, PAUSE)
    write_notebook("../other/b.ipynb", "pass")
    assert flowbook("check", "b.ipynb", cwd="../other").stderr == ""
    assert "Nothing is kept" in flowbook("recover", cwd="../other").stdout
    assert "out.txt" in flowbook("recover", "--everywhere", cwd="../other").stdout


@pytest.mark.parametrize(
    "second",
    ["open('out.txt', 'w').write('from b')\n{}", "import os\nos.system('''touch x; {}''');"],
)
@pytest.mark.parametrize("order", ["ab", "ba"])
def test_two_commands_at_once_end_with_the_original(second, order):
    put("out.txt", "original")
    write_notebook("a.ipynb", OVERWRITE, PAUSE.replace("started", "a").replace("go", "end-a"))
    pause = SHELL_PAUSE.replace("g''o", "go") if "system" in second else PAUSE
    write_notebook("b.ipynb", second.format(pause.replace("started", "b").replace("go", "end-b")))
    children = {}
    for name in "ab":
        children[name] = start("check", "--restore-files", f"{name}.ipynb")
        wait_for(f"../{name}")
    for name in order:
        put(f"../end-{name}", "")
        children[name].communicate(timeout=60)
    assert (text("out.txt"), kept("waiting")) == ("original", {})


def test_jobs_and_dask_share_one_journal():
    distributed = pytest.importorskip("distributed")
    put("out.txt", "original")
    for name in "abc":
        write_notebook(
            f"{name}.ipynb", f"open('out.txt', 'w').write('{name}');", f"!echo {name} >> out.txt"
        )
    before = tree()
    flowbook("check", "--restore-files", "--jobs", "3")
    assert tree() == before
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        flowbook("check", "--restore-files", "--scheduler", cluster.scheduler_address)
    assert tree() == before


def test_with_nowhere_to_keep_it_the_users_file_stays(tmp_path, monkeypatch):
    put("../store", "a file, so that no folder can be made here")
    monkeypatch.setenv("TMPDIR", str(tmp_path / "home"))
    put("out.txt", "original")
    printed = restore(OVERWRITE, "!name=thesis.tex; printf mine > $name")
    assert (text("thesis.tex"), text("out.txt")) == ("mine", "original")
    assert "thesis.tex" in printed and "could not be restored: no copy can be kept" in printed


@pytest.mark.parametrize("cell", [OVERWRITE, "!echo new > out.txt"])
def test_a_full_disk_is_a_plain_error_and_the_file_stays(cell):
    put("out.txt", "x" * 2_000_000)
    write_notebook("a.ipynb", cell)

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    done = flowbook("check", "--restore-files", "a.ipynb", preexec_fn=limit)
    assert (done.returncode, len(text("out.txt"))) == (2, 2_000_000)
    assert "can't keep a copy of out.txt" in done.stderr
    assert "bug" not in done.stderr and "Traceback" not in done.stderr


def test_a_file_in_a_read_only_folder_is_restored():
    put("locked/out.txt", "original")
    write_notebook("a.ipynb", "open('locked/out.txt', 'w').write('new');")
    obeying_modes = ["setpriv", "--bounding-set=-dac_override,-dac_read_search,-fowner"]
    os.chmod("locked", 0o555)
    try:
        command = [*support.FLOWBOOK, "check", "--restore-files", "a.ipynb"]
        subprocess.run([*(obeying_modes if os.geteuid() == 0 else ()), *command], check=True)
    finally:
        os.chmod("locked", 0o755)
    assert text("locked/out.txt") == "original"


def test_recover_refuses_what_it_does_not_know_and_discards_only_by_id():
    put("out.txt", "original")
    restore("!sed -i s/o/0/ out.txt")
    assert "no version of it is kept" in flowbook("recover", "other.txt").stderr
    assert flowbook("recover", "--discard", "out.txt").returncode == 2
    identity = flowbook("recover").stdout.split("\n")[1].split()[0]
    assert flowbook("recover", "--discard", identity).returncode == 0
    assert kept() == {}


@pytest.mark.parametrize("command", [("check", "--update"), ("fix",)])
def test_saving_a_notebook_keeps_what_it_is(command):
    real = write_notebook("../real.ipynb", "x = 1", "x = x + 1\nprint(x)")
    before = real.read_text()
    os.link(real, "../other.ipynb")
    os.symlink(real, "a.ipynb")
    real.chmod(0o444)
    refused = flowbook(*command, "a.ipynb")
    assert (refused.returncode, "read-only" in refused.stderr, real.read_text()) == (
        2,
        True,
        before,
    )
    real.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(real, 1234, 1234)
    was = real.stat()
    flowbook(*command, "a.ipynb")
    assert real.stat()[:6] == was[:6] and Path("a.ipynb").is_symlink()
    assert text("../other.ipynb") == real.read_text() != before
    assert kept() == {"../real.ipynb": [before]}
