"""Where the results of slow cells lie, how long they stay, and what the report says of them."""

import json
import os
import re
from pathlib import Path

import pytest

from flowbook_cli.reuse.results import ResultStore
from kernel_shim.protocol import OUTPUTS_FILE
from tests import support
from tests.support import check, code, flowbook, git, put, write_notebook

SLOW = "import time\ntime.sleep(0.4)\nx = open('in.txt').read()"


@pytest.fixture(autouse=True)
def home(tmp_path_factory, monkeypatch, _own_folder):
    folder = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("FLOWBOOK_CACHE_HOME", str(folder))
    put("in.txt", "1")
    return folder / "flowbook-results"


def edited(last, **options):
    path = write_notebook("a.ipynb", "y = 1", SLOW, last)
    return check(path, **{"incremental": True, "slow_cell": 0.4, "verbose": True, **options})


@pytest.mark.kernel
def test_the_report_says_what_was_loaded_and_why_not():
    put("pyproject.toml", "[tool.flowbook]\nincremental = true\nslow-cell = 0.4")
    write_notebook("a.ipynb", "y = 1", SLOW, "print(x)")
    flowbook("check")
    write_notebook("a.ipynb", "y = 2", SLOW, "print(x)")
    done = flowbook("check", "--report", "json=r.json")
    assert re.search(
        r"ran 2 of 3 cells; loaded the result of cell 2, which saved 0\.\d s", done.stdout
    )
    (report,) = json.loads(Path("r.json").read_text())["notebooks"]
    assert (report["loaded"], report["cells_run"], report["seconds_saved"] > 0) == (["c2"], 2, True)
    put("in.txt", "2")
    assert re.search(r"cell 2 ran for \S+ s: in.txt changed", flowbook("check", "-v").stdout)


@pytest.mark.kernel
@support.needs_unix
def test_pickles_lie_in_a_private_folder_outside_the_checkout(home, tmp_path_factory):
    git("init")
    edited("print(x)", cache_dir=Path("records"))
    assert (list(Path().rglob("*.pickle")), home.stat().st_mode & 0o777) == ([], 0o700)
    assert edited("x", cache_dir=Path("records")).loaded == ["c2"]
    # A full run fills a folder that it is given, as the main branch does for pull requests.
    outside = tmp_path_factory.mktemp("runner")
    assert edited("print(x)", cache_dir=outside, incremental=False).loaded == []
    assert edited("x", cache_dir=outside).loaded == ["c2"]
    assert list(outside.rglob("*.pickle"))


def test_no_store_is_opened_inside_the_checkout(monkeypatch):
    monkeypatch.setenv("FLOWBOOK_CACHE_HOME", "inside")
    assert "is inside the project" in ResultStore.open(Path.cwd(), Path("records"), 1)


@pytest.mark.kernel
@pytest.mark.parametrize("name", ["values.pickle", "trace.pickle", "header.json", OUTPUTS_FILE])
def test_a_damaged_result_is_not_loaded(home, name):
    edited("print(x)")
    (file,) = home.rglob(name)
    file.write_bytes(file.read_bytes()[:-3])
    report = edited("print(x, y)")
    assert (report.loaded, support.printed(report.cells[2])) == ([], "1 1")
    assert edited("x").loaded == ["c2"]


@pytest.mark.kernel
def test_a_retry_after_a_failure_runs_the_slow_cells_once():
    wrong = code("print(x)", 1, "2\n")
    assert [edited(wrong).loaded for _ in range(3)] == [[], [], ["c2"]]


def test_the_least_recently_used_results_are_dropped(home):
    def entry(cell, age):
        folder = home / ("a" * 16) / (cell * 16) / f"{age:012x}"
        put(folder / OUTPUTS_FILE, "x" * 400)
        os.utime(folder, (1e9 - age, 1e9 - age))
        return folder

    mine = put(home / "notes" / "a" / "b" / "c.txt", "x" * 4000)
    entries = [entry("b", 3), entry("c", 1), entry("d", 2)]
    ResultStore.open(Path.cwd(), None, 0.001).prune()
    assert [path.exists() for path in (*entries, mine)] == [False, True, True, True]
