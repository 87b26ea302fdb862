"""Many notebooks, restored files, the cache, and what is left after a signal."""

import json
import os
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import psutil
import pytest

from flowbook_cli import api
from tests import support
from tests.support import check, flowbook, write_notebook

pytestmark = pytest.mark.kernel

MESSES_UP = (
    "import os, shutil\nopen('kept.txt', 'a').write('more')\nos.remove('gone.txt')\n"
    "os.rename('tree', 'moved')\nos.makedirs('new/deep')\nopen('new/deep/f', 'w').close()\n"
    "!echo x > shell.txt; echo y > other.txt"
)


def snapshot():
    return {str(p): p.is_file() and (p.read_bytes(), p.stat().st_mode) for p in Path().rglob("*")}


def lay_out_files():
    Path("tree").mkdir()
    for name in ("kept.txt", "gone.txt", "other.txt", "tree/leaf"):
        Path(name).write_text(name)
    Path("gone.txt").chmod(0o700)


def wait_for(path):
    deadline = time.monotonic() + 60
    while not (os.path.exists(path) and os.path.getsize(path)):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return Path(path).read_text()


@pytest.mark.parametrize(
    "ending",
    ["pass", "import time\ntime.sleep(60)", "os._exit(1)", "!touch late; kill -9 {os.getpid()}"],
)
@support.needs_unix
def test_restore_files_leaves_the_tree_as_it_was(ending):
    lay_out_files()
    write_notebook("a.ipynb", MESSES_UP, ending)
    before = snapshot()
    assert flowbook("check", "--restore-files", "--timeout", "3").returncode == 1
    assert snapshot() == before


@pytest.mark.parametrize(
    ("library", "source"),
    [
        ("json", "import helper"),
        (
            "catboost",
            "import catboost\ncatboost.CatBoostRegressor(iterations=2).fit([[0], [1]], [0, 1]);",
        ),
        (
            "pyarrow",
            "import pandas as pd\npd.DataFrame({'a': [1], 'p': [1]}).to_parquet('set', partition_cols=['p'])",
        ),
    ],
)
def test_restore_files_undoes_what_libraries_leave(library, source, monkeypatch):
    pytest.importorskip(library)
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    Path("helper.py").touch()
    path = write_notebook("a.ipynb", source)
    before = snapshot()
    assert check(path, restore_files=True).status == "passed"
    assert snapshot() == before


def test_restore_files_leaves_alone_what_somebody_else_did():
    write_notebook(
        "a.ipynb",
        "import os, time\nopen('ours', 'w').write('x')\nwhile not os.path.exists('theirs'):\n    time.sleep(0.02)",
    )
    with subprocess.Popen([*support.FLOWBOOK, "check", "--restore-files"]):
        wait_for("ours")
        Path("theirs").write_text("mine")
    assert sorted(os.listdir()) == ["a.ipynb", "theirs"]


def test_restore_files_says_what_it_could_not_do():
    write_notebook(
        "a.ipynb",
        "import os, time\nos.mkdir('out')\nopen('ours', 'w').write('x')\n"
        "while not os.listdir('out'):\n    time.sleep(0.02)",
    )
    with subprocess.Popen(
        [*support.FLOWBOOK, "check", "--restore-files"], stderr=subprocess.PIPE
    ) as child:
        wait_for("ours")
        Path("out/theirs").write_text("mine")
        assert b"out could not be restored" in child.stderr.read()
    assert Path("out/theirs").read_text() == "mine"


def test_parallel_notebooks_do_not_undo_each_others_inputs():
    Path("shared").write_text("original")
    write_notebook("a.ipynb", "open('shared', 'w').write('from a');")
    waits = (
        "import time\nwhile open('shared').read() != 'from a':\n    time.sleep(0.02)\ntime.sleep(2)"
    )
    write_notebook("b.ipynb", waits, "assert open('shared').read() == 'from a'")
    assert flowbook("check", "--restore-files", "--jobs", "2", "--timeout", "30").returncode == 0
    assert Path("shared").read_text() == "original"


def test_jobs_keep_the_order_and_give_each_notebook_a_fresh_process():
    for number in range(6):
        write_notebook(
            f"n{number}.ipynb",
            f"import os, time\ntime.sleep({(6 - number) / 10})\nopen('pid{number}', 'w').write(str(os.getpid()));",
        )
    reports = api.check(["."], jobs=4)
    assert [(r.path, r.status) for r in reports] == [(f"n{n}.ipynb", "passed") for n in range(6)]
    pids = {int(path.read_text()) for path in Path().glob("pid*")}
    assert (len(pids), any(map(psutil.pid_exists, pids))) == (6, False)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@support.needs_unix
def test_nothing_outlives_a_signal(number):
    source = (
        "import subprocess, time\nchild = subprocess.Popen(['sleep', '60'])\n"
        "open('up', 'w').write('x')\ntime.sleep(60)"
    )
    write_notebook("a.ipynb", "pass", source)
    write_notebook("b.ipynb", "pass")
    with tempfile.TemporaryDirectory() as scratch:
        command = [*support.FLOWBOOK, "check", "--restore-files"]
        with subprocess.Popen(command, env={**os.environ, "TMPDIR": scratch}) as child:
            wait_for("up")
            family = psutil.Process(child.pid).children(recursive=True)
            private = [path.stat().st_mode & 0o777 for path in Path(scratch).glob("flowbook-*")]
            child.send_signal(number)
        assert child.returncode == 130
        assert set(private) == {0o700}
        assert not [p for p in psutil.wait_procs(family, 5)[1] if p.status() != "zombie"]
        assert (os.listdir(scratch), Path("up").exists()) == ([], False)


def is_cached(**options):
    return check("a.ipynb", cache=True, **options).cached


def test_the_cache_repeats_a_pass_until_something_changes(monkeypatch):
    Path("in.txt").write_text("1")
    Path("helper.py").write_text("N = 1")
    source = (
        "import os, helper\nx = open('in.txt').read(), os.getenv('MODE'), os.path.exists('flag')"
    )
    path = write_notebook("a.ipynb", source, "y = x + (1,)\nopen('out.txt', 'w').close()")
    first, second = (check(path, cache=True) for _ in range(2))
    assert (first.cached, second.cached, second.findings) == (False, True, first.findings)
    for change in (
        lambda: Path("in.txt").write_text("2"),
        lambda: Path("helper.py").write_text("N = 22"),
        lambda: Path("flag").touch(),
        lambda: Path("out.txt").unlink(),
        lambda: monkeypatch.setenv("MODE", "a"),
        lambda: support.retype("(1,)", "(2,)"),
        lambda: [
            p.write_text(p.read_text().replace("MODE", "x"))
            for p in Path(".flowbook_cache").iterdir()
        ],
    ):
        change()
        assert [is_cached(), is_cached()] == [False, True]
    assert not is_cached(timeout=5)


@pytest.mark.parametrize(
    "cells",
    [
        [
            "import socket\nwith socket.create_server(('127.0.0.1', 0)) as s:\n"
            "    socket.create_connection(s.getsockname()).close()"
        ],
        ["import socket\na, b = socket.socketpair()", "a.send(b'x')"],
        ["!true"],
        ["1 / 0"],
    ],
)
def test_what_cannot_be_seen_is_never_cached(cells):
    write_notebook("a.ipynb", *cells)
    assert [is_cached(), is_cached()] == [False, False]


def test_a_dask_worker_may_die_and_passes_on_the_commands_variables():
    distributed = pytest.importorskip("distributed")
    kills_once = "import os\nif not os.path.isdir('died'):\n    os.mkdir('died')\n    os.kill(os.getppid(), 9)"
    write_notebook("a.ipynb", kills_once)
    write_notebook("b.ipynb", "x = 1", "x += 1")
    write_notebook("c.ipynb", "import os\nassert os.environ['REGION'] == 'eu'")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        done = flowbook(
            "check", "--scheduler", cluster.scheduler_address, "--format=json", env={"REGION": "eu"}
        )
        gate = ("check", "--scheduler", cluster.scheduler_address, "--baseline", "known", "b.ipynb")
        assert flowbook(*gate, "--update-baseline").returncode == 0
        os.mkdir("elsewhere")
        moved = [word.replace("known", "../known").replace("b.i", "../b.i") for word in gate]
        assert flowbook(*moved, cwd="elsewhere").returncode == 0
    statuses = [(n["path"], n["status"]) for n in json.loads(done.stdout)["notebooks"]]
    assert (statuses, Path("died").exists()) == (
        [("a.ipynb", "passed"), ("b.ipynb", "failed"), ("c.ipynb", "passed")],
        True,
    )
