"""Checks a notebook with every cell as a candidate for loading, and against a full check."""

from itertools import count

from tests import support
from tests.support import check, write_notebook

_edits = count()


def incremental(*cells, **options):
    """Check with a new last line, so that the notebook is never skipped whole."""
    write_notebook("a.ipynb", *cells[:-1], f"{cells[-1]}\n# edit {next(_edits)}")
    options = {"restore_files": True, "slow_cell": 0, "verbose": True, **options}
    return check("a.ipynb", incremental=True, **options)


def told(report):
    """Return all that a report says of the cells, and what they showed."""
    findings = [
        (f.cell, f.rule, f.location, f.line, f.other_cell, f.message) for f in report.findings
    ]
    cells = [(cell.status, cell.reads, cell.writes, cell.uncertain) for cell in report.cells]
    return findings, cells, [support.as_text(cell.outputs) for cell in report.cells]


def assert_as_in_full(report, *, varying=(), **options):
    """The outputs of the `varying` cells, by number, hold times."""
    mine, full = told(report), told(check("a.ipynb", restore_files=True, **options))
    for number in varying:
        mine[2][number - 1] = full[2][number - 1]
    assert not [f for f in report.findings if f.rule == "cell-error"], report.findings
    assert mine == full


def why_run(report, number):
    """Return why the cell ran, or None if it was loaded."""
    if f"c{number}" in report.loaded:
        return None
    notes = [note for note in report.notes if note.startswith(f"cell {number} ran for ")]
    assert notes, report.notes
    return notes[0].partition(": ")[2]
