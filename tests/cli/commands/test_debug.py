"""`--debug trace`, on the command's side."""

import json
from pathlib import Path

import pytest

from flowbook_cli.reports import progress, trace
from flowbook_cli.reuse import records
from flowbook_cli.session.runs import CellRun
from kernel_shim.protocol import Reply
from tests.support import flowbook, markdown, write_history, write_notebook


def headings(done):
    return [line for line in done.stderr.splitlines() if line.startswith("trace: ")]


def test_a_users_text_stays_text():
    block = trace.render(Path("a\nb.ipynb"), "cell 1", ["read \x1b[2J", "::error::x\ny"])
    assert block == "trace: a\\nb.ipynb, cell 1\n  read \\x1b[2J\n  :\\:error::x\\ny\n"


def test_a_block_is_written_between_erasing_and_redrawing_the_progress_line(capsys):
    shown = progress.TerminalProgress()
    shown.started(Path("a.ipynb"))
    line = capsys.readouterr().err
    shown.write("block\n")
    erased, redrawn = capsys.readouterr().err.split("block\n")
    assert (set(erased), redrawn) == ({"\r", " "}, line)


def test_a_record_holds_no_trace():
    run = CellRun(reply=Reply(trace=["read secret"]))
    assert "secret" not in json.dumps(records.encoded("c1", "x", run))


@pytest.mark.kernel
def test_each_cell_of_each_notebook_has_a_block_on_stderr():
    for name in "ab":
        write_notebook(f"{name}.ipynb", "x = 1", markdown("text"), "y = x")
    done = flowbook("check", "--debug", "trace", "--jobs", "2", "--format", "json")
    assert sorted(headings(done)) == [f"trace: {n}.ipynb, cell {c}" for n in "ab" for c in (1, 3)]
    assert [one["status"] for one in json.loads(done.stdout)["notebooks"]] == ["passed"] * 2


@pytest.mark.kernel
@pytest.mark.parametrize("option", ["--cache", "--incremental"])
def test_a_cached_verdict_does_not_hide_the_trace(option):
    write_notebook("a.ipynb", "x = 1")
    assert headings(flowbook("check", option)) == []
    assert headings(flowbook("check", option, "--debug=trace")) == ["trace: a.ipynb, cell 1"]
    afterwards = flowbook("check", option, "--format=json")
    assert json.loads(afterwards.stdout)["notebooks"][0]["cached"]


@pytest.mark.kernel
def test_a_replay_traces_every_kernel_and_names_a_deleted_cell_by_its_id():
    write_history("h.jsonl", ["x = 1", "y = 2"], ["run A B", "delete A"])
    assert headings(flowbook("replay", "h.jsonl", "--verify", "--debug", "trace")) == [
        f"trace: h.jsonl, cell {cell}" for cell in (1, "with id A", 1)
    ]
