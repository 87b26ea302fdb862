"""Sets a notebook's saved outputs and execution counts against a fresh run."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from flowbook_cli.findings import outputs, spans, verdicts
from flowbook_cli.findings.masks import Masks
from flowbook_cli.findings.types import ERROR, WARNING, Finding, NotebookReport
from flowbook_cli.inputs.notebooks import SavedCell
from flowbook_cli.session.runs import CellRun
from kernel_shim.model import sources
from kernel_shim.model.notebook import Notebook

_RERUN = "run the notebook top to bottom and save it, or use `flowbook check --update`"


class Outdated(NamedTuple):
    """Why a cell's saved output may be out of date."""

    message: str
    location: str | None = None
    other: str | None = None
    line: int = 0


def outdated_by_counts(
    cells: list[SavedCell], notebook: Notebook, report: NotebookReport
) -> dict[str, Outdated]:
    """The cells that ran before the last run of a cell that they depend on, directly or not."""
    counts = {cell.id: cell.count or 0 for cell in cells}
    latest: dict[str, tuple[int, str]] = {}  # among a cell and all that it depends on
    found = {}
    for cell in notebook.cells:
        latest[cell.id] = (counts[cell.id], cell.id)
        for location, writer in verdicts.feeders(notebook, cell):
            # Importing again binds the very same object.
            count, culprit = (0, "") if location in writer.effects.imports else latest[writer.id]
            if count > latest[cell.id][0]:
                latest[cell.id] = (count, culprit)
                label, name = cell.effects.spell(location), report.name_of(culprit)
                how = "was modified by" if culprit == writer.id else "depends on"
                message = f"`{label}` {how} {name}, which ran after this cell"
                if counts[cell.id]:
                    found[cell.id] = Outdated(
                        message, label, culprit, cell.effects.reads.get(location, 0)
                    )
    return found


def findings_of(
    cells: list[SavedCell],
    runs: Mapping[str, CellRun],
    outdated: Mapping[str, Outdated],
    hide: Masks,
    *,
    compare: bool,
) -> Iterator[Finding]:
    is_stripped = not any(cell.outputs or cell.count for cell in cells)
    has_counts = any(cell.count for cell in cells)
    for cell in cells:
        run, cause = runs.get(cell.id), outdated.get(cell.id)
        if run is None or run.error or sources.is_diagnostic(cell.source, cell.tags):
            continue
        if sources.is_blank(cell.source) and not cell.outputs:
            continue
        if has_counts and not cell.count and not cell.outputs:
            yield Finding(
                "stale", WARNING, cell.id, "this cell was never run, though others were", _RERUN
            )
            continue
        wanted = cell.markers.compare_output
        if wanted is False or (is_stripped and cause is None):
            continue
        fresh = outputs.as_text(run.outputs, hide)
        if is_stripped or not (compare or wanted):
            if cause is not None and fresh:
                yield _stale(cell, cause, WARNING, "its output was not compared")
            continue
        saved = outputs.as_text(cell.outputs, hide)
        if not outputs.are_same(saved, fresh):
            yield _differs(cell, cause, outputs.diff(saved, fresh))
        elif cause is not None and outputs.IMAGE in fresh:
            yield _stale(
                cell, cause, WARNING, "images aren't compared, so this one may be out of date"
            )


def _differs(cell: SavedCell, cause: Outdated | None, diff: str) -> Finding:
    if cause is not None:
        finding = _stale(cell, cause, ERROR, "its saved output is not what a fresh run gives")
    else:
        advice = f"{_RERUN}; if the output varies by nature, hide that part with `--mask`"
        message = "the saved output is not what a fresh run gives"
        finding = Finding("output-differs", ERROR, cell.id, message, advice)
    finding.detail = diff
    return finding


def _stale(cell: SavedCell, cause: Outdated, severity: str, note: str) -> Finding:
    line = spans.line_of(cell.source, cause.location, cause.line) if cause.location else None
    return Finding(
        "stale",
        severity,
        cell.id,
        cause.message,
        _RERUN,
        line=line,
        location=cause.location,
        other_cell=cause.other,
        note=note,
    )
