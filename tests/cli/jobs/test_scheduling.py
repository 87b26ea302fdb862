"""A notebook runs after those that make its inputs, and whenever a change concerns it."""

import json
import os
import shutil
from pathlib import Path

import pytest

from flowbook_cli import api
from tests.support import code, flowbook, git, put, write_notebook

pytestmark = pytest.mark.kernel

NEEDS = '[tool.flowbook.per-file."a.ipynb"]\nneeds = { "m.txt" = "b.ipynb" }\n'


def pipeline(value="1"):
    """The reader's name sorts first, and the producer is the slower."""
    write_notebook("a.ipynb", code("print(open('m' + '.txt').read())", 1, "1\n"))
    write_notebook("b.ipynb", f"import time\ntime.sleep(0.5)\nopen('m.txt', 'w').write('{value}');")


def checked(*options):
    done = flowbook("check", "--restore-files", "--format=json", *options)
    checked.reports = {one["path"]: one for one in json.loads(done.stdout)["notebooks"]}
    return {path: one["status"] for path, one in checked.reports.items()}


def notes(path):
    return " ".join(checked.reports[path]["notes"])


BOTH_PASS = {"a.ipynb": "passed", "b.ipynb": "passed"}


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_needs_sets_the_order(jobs):
    pipeline()
    put("pyproject.toml", NEEDS)
    assert (checked("-j", jobs), notes("a.ipynb"), Path("m.txt").exists()) == (BOTH_PASS, "", False)


def test_needs_sets_the_order_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    pipeline()
    put("pyproject.toml", NEEDS)
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        assert checked("--scheduler", cluster.scheduler_address) == BOTH_PASS
    assert notes("a.ipynb") == ""


def test_connected_notebooks_share_a_shard():
    pipeline()
    put("pyproject.toml", NEEDS)
    shares = [checked("--shard", f"{number}/5") for number in range(1, 6)]
    assert list(filter(None, shares)) == [BOTH_PASS]


def test_the_producer_of_a_missing_input_runs_first():
    pipeline()
    put("pyproject.toml", NEEDS)
    (report,) = api.check(["a.ipynb"], restore_files=True)
    assert (report.status, report.notes) == (
        "passed",
        ["ran b.ipynb first, since that makes m.txt"],
    )
    put("m.txt", "1")
    assert api.check(["a.ipynb"])[0].notes == []


def test_a_producer_that_was_not_asked_for_changes_no_file_for_good():
    pipeline()
    write_notebook("b.ipynb", "for name in ('m.txt', 'labels'):\n    open(name, 'w').write('1')")
    put("pyproject.toml", NEEDS)
    put("labels", "mine")
    assert api.check(["a.ipynb"])[0].status == "passed"
    assert (Path("labels").read_text(), Path("m.txt").exists()) == ("mine", False)


def test_an_order_that_nobody_knew_is_found_and_then_recorded():
    pipeline()
    assert checked("--incremental") == BOTH_PASS
    assert 'put `needs = { "m.txt" = "b.ipynb" }` under' in notes("a.ipynb")
    assert checked("--incremental") == BOTH_PASS
    assert [one["cached"] for one in checked.reports.values()] == [True, True]
    write_notebook("a.ipynb", code("print(open('m' + '.txt').read() * 2)", 1, "11\n"))
    assert (checked("--incremental", "a.ipynb"), "again" in notes("a.ipynb")) == (
        {"a.ipynb": "passed"},
        False,
    )
    pipeline("2")
    assert checked("--incremental") == {"a.ipynb": "failed", "b.ipynb": "passed"}


def test_a_notebook_is_not_repeated_if_that_would_repeat_its_changes():
    pipeline()
    write_notebook("a.ipynb", "open('log', 'a').write('+');", "open('m.txt').read()")
    done = flowbook("check", "--format=concise")
    assert (Path("log").read_text(), "did not wait for b.ipynb" in done.stdout) == ("+", True)


def test_a_new_reader_gets_the_file_of_a_skipped_notebook():
    put("m.txt", "old")
    write_notebook("b.ipynb", "open('m.txt', 'w').write('new');")
    checked("--incremental")
    write_notebook("c.ipynb", code("print(open('m' + '.txt').read())", 1, "old\n"))
    assert checked("--incremental") == checked() == {"b.ipynb": "passed", "c.ipynb": "failed"}


def test_a_cycle_is_an_error():
    put("x", "")
    put("y", "")
    write_notebook("a.ipynb", "open('y', 'w').write(open('x').read());")
    write_notebook("b.ipynb", "open('x', 'w').write(open('y').read());")
    done = flowbook("check")
    assert done.returncode == 2
    assert "a.ipynb reads x, which b.ipynb writes; b.ipynb reads y, which a.ipynb" in done.stderr
    put("pyproject.toml", NEEDS + '[tool.flowbook.per-file."b.ipynb"]\nneeds = { y = "a.ipynb" }')
    done = flowbook("check")
    assert (done.returncode, "`needs` in [tool.flowbook] has a cycle" in done.stderr) == (2, True)


def commit_all():
    git("init")
    git("add", ".")
    git("commit", "-m", "Start")


def test_since_takes_the_notebooks_that_a_change_concerns():
    put("rates.txt", "1")
    write_notebook("a.ipynb", "x = open('RATES.TXT'.lower()).read()")
    write_notebook("b.ipynb", "x = 1")
    write_notebook("unknown.ipynb", "import ctypes\nx = ctypes.c_int(1).value")
    checked("--cache")
    commit_all()
    assert list(checked("--since", "HEAD")) == []
    put("README.md", "")
    assert list(checked("--since", "HEAD")) == ["unknown.ipynb"]
    put("rates.txt", "2")
    write_notebook("c.ipynb", "x = 1")
    for _ in range(2):
        assert list(checked("--since", "HEAD")) == ["a.ipynb", "c.ipynb", "unknown.ipynb"]
    shutil.rmtree(".flowbook_cache")
    assert len(checked("--since", "HEAD")) == 4
    done = flowbook("check", "--since", "nowhere")
    assert (done.returncode, "git knows no commit 'nowhere'" in done.stderr) == (2, True)


def test_since_follows_files_between_notebooks():
    pipeline()
    write_notebook("c.ipynb", "x = 1")
    checked("--cache")
    commit_all()
    put("README.md", "")
    assert checked("--since", "HEAD") == {}
    pipeline("2")
    assert checked("--since", "HEAD") == {"a.ipynb": "failed", "b.ipynb": "passed"}


def test_a_hook_checks_the_notebooks_that_use_a_changed_or_removed_file():
    put("rates.py", "VAT = 1")
    put("data.txt", "")
    write_notebook("a.ipynb", code("import rates\nprint(rates.VAT)", 1, "1\n"))
    write_notebook("b.ipynb", "open('data.txt').close()")
    commit_all()
    write_notebook("scratch.ipynb", "1 / 0")
    hook = ("--incremental", "--affected-in=.")
    put("rates.py", "VAT = 2")
    assert checked(*hook, "rates.py") == {"a.ipynb": "failed", "b.ipynb": "passed"}  # no record yet
    assert checked.reports["a.ipynb"]["findings"][0]["evidence"] == "this change includes rates.py"
    put("rates.py", "VAT = 1")
    assert checked(*hook, "rates.py") == {"a.ipynb": "passed"}
    assert (flowbook("check", "--restore-files", *hook, "README.md").stdout, checked(*hook)) == (
        "",
        {},
    )
    os.remove("data.txt")
    assert checked(*hook) == {"b.ipynb": "failed"}


@pytest.mark.parametrize("new", ["images/dog/1.png", "images/ignored"])
def test_a_failure_does_not_pass_when_the_check_is_repeated(new):
    put("images/cat/1.png", "")
    put(".gitignore", "ignored")
    write_notebook("a.ipynb", code("import os\nprint(os.listdir('images'))", 1, "['cat']\n"))
    commit_all()
    assert checked("--cache") == {"a.ipynb": "passed"}
    put(new, "")
    put("README.md", "")
    for _ in range(2):
        assert checked("--since", "HEAD") == {"a.ipynb": "failed"}
