import json
import shutil
import sqlite3
from pathlib import Path

import pytest

from flowbook_cli import api
from flowbook_cli.inputs import histories
from tests import support
from tests.support import (
    FIXTURES,
    check,
    code,
    flowbook,
    found,
    replay,
    write_history,
    write_notebook,
)

pytestmark = pytest.mark.kernel


def test_the_healthcare_story():
    report = api.replay(FIXTURES / "healthcare.history.jsonl")
    assert [cell.status for cell in report.cells] == [
        "clean",
        "clean",
        "clean",
        "violation",
        "stale",
        "clean",
    ]
    shown = api.render([report])
    assert "   7  run     cell 2    stale: cells 3, 5, 6\n" in shown
    assert "plan: rerun cell 5\n" in shown


def test_a_version_1_history_opens_whole():
    path = support.ROOT / "tests" / "formats" / "history-v1.jsonl"
    records = [json.loads(line) for line in path.read_text().splitlines()]
    rewritten = [json.loads(line) for line in histories.render(histories.read(path)).splitlines()]
    assert rewritten == [{k: v for k, v in record.items() if k != "unknown"} for record in records]
    report = replay(shutil.copy(path, "h.jsonl"))
    assert [(cell.id, cell.status) for cell in report.cells] == [
        ("A", "clean"),
        ("C", "diagnostic"),
        ("B", "violation"),
    ]
    assert support.printed(report.by_id["C"]) == "2"


def test_only_the_end_is_judged():
    write_history("h.jsonl", ["x = 1", "x += 1"], ["run A B", "edit B: y = x", "run B A B"])
    done = flowbook("replay", "h.jsonl")
    assert (done.returncode, "read-and-write on `x`" in done.stdout) == (0, True)


def test_a_history_goes_on_after_the_kernel_dies():
    report = replay(
        write_history("h.jsonl", ["x = 1", "import os\nos._exit(1)", "print(x)"], ["run A B A C"])
    )
    assert [cell.status for cell in report.cells] == ["clean", "error", "clean"]


@pytest.mark.parametrize(
    ("cells", "steps", "reruns", "restarts"),
    [
        (["x = 1", "y = 2", "print(x)", "print(y)"], ["run A B C D", "edit A: x = 5"], "AC", False),
        (["y = 0", "xs = []", "xs.append(1)", "print(xs)"], ["run A B C C D"], "BCD", False),
        (["x = 1", "print(x)", "x = 2", "print(x)"], ["run A C B D"], "ABCD", False),
        (["print('z' in globals())", "z = 1"], ["run B A"], "A", False),
        (
            ["y = 0", "open('log', 'a').write('x');", "print(open('log').read())"],
            ["run A B B C"],
            "BC",
            False,
        ),
        (
            ["import random", "random.seed(0)", "print(random.random())"],
            ["run A B C C"],
            "BC",
            False,
        ),
        (
            ["import os", "os.environ['M'] = 'a'", "print(os.getenv('M'))"],
            ["run A B", "delete B", "run C"],
            "AC",
            True,
        ),
        (["x = 1", "x += 1", "print(x)"], ["run A B C"], "", False),
    ],
)
def test_settle_ends_in_a_fresh_runs_outputs_by_the_fewest_reruns(cells, steps, reruns, restarts):
    report = replay(write_history("h.jsonl", cells, steps), settle=True, verify=True)
    assert ("".join(report.plan.cells), report.plan.restart) == (reruns, restarts)
    assert not {"output-differs", "stale"} & {finding.rule for finding in report.findings}


def test_settle_removes_the_database_of_a_deleted_cell():
    making = "import sqlite3\ndb = sqlite3.connect('d.db')\ndb.execute('create table t(n)');"
    report = replay(write_history("h.jsonl", [making, "1"], ["run A B", "delete A"]), settle=True)
    assert (report.plan.undo_files, Path("d.db").exists()) == (["d.db"], False)


def test_settle_still_reports_violations_and_is_stuck_only_when_enforcing():
    path = write_history("h.jsonl", ["x = 1", "x += 1", "print(x)"], [])
    assert [cell.status for cell in replay(path, settle=True).cells] == [
        "clean",
        "violation",
        "clean",
    ]
    assert [cell.status for cell in replay(path, settle=True, enforce=True).cells] == [
        "clean",
        "violation",
        "stale",
    ]


def test_verify_shows_the_difference():
    report = replay(
        write_history("h.jsonl", ["x = 1", "x += 1", "print(x)"], ["run A B B C"]), verify=True
    )
    assert report.findings[-1].detail == "--- history\n+++ fresh\n- 3\n+ 2"


def test_confirm_reruns_the_victim_and_tells_why_an_output_differs():
    path = write_notebook(
        "a.ipynb",
        code("import os\nx, same = 1, [1]\nxs = []", 1),
        code("print(x)", 2, "1\n"),
        code("print(same)", 3, "[1]\n"),
        code("x = 2\nsame = [1]", 4),
        code("xs.append(1)\nopen('log', 'w').close()", 5),
        code("print(os.getpid())", 6, "0\n"),
        code("print('new')", 7, "old\n"),
    )
    evidence = {f.location or f.cell: f.evidence for f in check(path, confirm=True).findings}
    assert evidence["x"].endswith("- 1\n+ 2")
    assert "no difference showed" in evidence["same"]
    assert evidence["xs"].endswith("- [1]\n+ [1, 1]")
    assert "nondeterministic" in evidence["c6"]
    assert "out of date" in evidence["c7"]


def test_a_notebook_replays_in_its_saved_order_or_the_one_given():
    write_notebook(
        "a.ipynb", support.markdown("text"), code("x = 1", 1), code("print(x)", 5), code("x = 2", 3)
    )
    report = api.replay("a.ipynb")
    assert found(report) == [("c3", "read-from-below")]
    assert "2 runs are missing" in report.notes[0]
    assert "write-below-read" in flowbook("replay", "a.ipynb", "--order", "2,3,4").stdout
    done = flowbook("replay", "a.ipynb", "--order", "1,2")
    assert (done.returncode, "not the number of a code cell" in done.stderr) == (2, True)


def test_import_and_show():
    write_notebook("a.ipynb", code("x = 1", 2), code("print(x)", 1))
    assert [flowbook("history", "import", "a.ipynb").returncode for _ in range(2)] == [0, 2]
    assert flowbook("history", "show", "a.history.jsonl").stdout.splitlines() == [
        "   1  insert c1 at the top",
        "      | x = 1",
        "   2  insert c2 after c1",
        "      | print(x)",
        "   3  run c2",
        "   4  run c1",
    ]


def test_check_takes_staleness_from_a_history():
    path = write_notebook("a.ipynb", code("x = 2", 1), code("print(x)", 2, "1\n"))
    assert found(check(path)) == [("c2", "output-differs")]
    history = write_history("a.history.jsonl", ["x = 1", "print(x)"], ["run A B", "edit A: x = 2"])
    assert (
        found(check(path, history=history))
        == found(check(path, use_history=True))
        == [("c2", "stale")]
    )
    write_history(history, ["x = 3", "print(x)"])
    assert "doesn't end in this notebook (cell 1 differs)" in check(path, history=history).notes[0]


@pytest.fixture
def database(tmp_path):
    """Two sessions of a stock kernel: ours, in which a cell was edited, and another."""
    path = tmp_path / "history.sqlite"
    support.run_stock(
        ["import os", "rate = 1", "print(rate * 2)", "open('ran', 'w').close()", "rate = 5"],
        tmp_path,
        path,
    )
    support.run_stock(["import os", "unrelated = 1"], tmp_path, path)
    Path("ran").unlink()
    write_notebook("a.ipynb", code("import os", 1), code("rate = 5", 5), code("print(rate * 2)", 3))
    return path


def test_ipythons_history_runs_only_with_consent(database):
    before = database.read_bytes()
    refused = flowbook("replay", "a.ipynb", database)
    assert (refused.returncode, Path("ran").exists()) == (2, False)
    assert "| open('ran', 'w').close()" in refused.stderr
    with sqlite3.connect(database) as live_kernel:
        live_kernel.execute("BEGIN IMMEDIATE")
        done = flowbook("replay", database, "a.ipynb", "--yes", "--format=json")
    (report,) = json.loads(done.stdout)["notebooks"]
    assert [cell["status"] for cell in report["cells"]] == ["clean", "clean", "stale"]
    assert "session 1 of" in report["notes"][0]
    assert "high confidence" in report["notes"][0]
    assert database.read_bytes() == before


def test_a_notebook_that_no_session_matches_is_refused(database):
    write_notebook("b.ipynb", code("import os", 1), code("other = 1", 2))
    for arguments, message in [
        (["b.ipynb", database], "no session in"),
        (["a.ipynb", database, "--session", "9"], "has no session 9"),
        (["a.ipynb", "missing.sqlite"], "no such file"),
    ]:
        done = flowbook("history", "import", *arguments)
        assert (done.returncode, message in done.stderr) == (2, True)
