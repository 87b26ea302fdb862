"""Sets a notebook's saved outputs and execution counts against a fresh run."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from flowbook_cli.findings import spans, verdicts
from flowbook_cli.findings.types import ERROR, WARNING, Finding, NotebookReport, Verified
from flowbook_cli.inputs.notebooks import Json, SavedCell
from flowbook_cli.outputs import causes, pictures, reading
from flowbook_cli.outputs.comparing import Comparer, OutputComparison
from flowbook_cli.outputs.figures import PICTURES
from flowbook_cli.session.runs import CellRun
from flowbook_cli.settings import Settings
from kernel_shim.model import sources, wording
from kernel_shim.model.nondeterminism import CLOCK, NondeterminismSource
from kernel_shim.model.notebook import Notebook

_HAS_SET = re.compile(r"\b(frozen)?set\b|\{[^:{}]{1,200}\bfor\b")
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


class SavedOutputs:
    """Sets each cell's against the fresh run, and keeps count of all that it does and doesn't."""

    def __init__(
        self,
        cells: list[SavedCell],
        runs: Mapping[str, CellRun],
        outdated: Mapping[str, Outdated],
        comparer: Comparer,
        report: NotebookReport,
        settings: Settings,
    ) -> None:
        self._cells, self._runs, self._outdated = cells, runs, outdated
        self._comparer, self._report, self._settings = comparer, report, settings
        self._chances = {cell: run.reply.nondeterminism for cell, run in runs.items()}
        # nbstripout may leave the counts, and the outputs of cells that ask for it.
        self._is_stripped = not any(cell.outputs for cell in cells if not cell.keeps_output)
        self._has_counts = any(cell.count for cell in cells)
        self._mocked = {cell.id for cell in cells if cell.mocks}
        self._verified = Verified()
        self._not_compared: Counter[tuple[str, str]] = Counter()
        self.makers: dict[str, str] = {}  # of the saved figures and the fresh, where they differ

    def findings(self) -> Iterator[Finding]:
        for cell in self._cells:
            if finding := self._of(cell):
                yield finding
        self._verified.not_compared = [
            {"what": what, "why": why, "count": count}
            for (what, why), count in self._not_compared.items()
        ]
        self._report.verified = self._verified

    def _of(self, cell: SavedCell) -> Finding | None:
        run, cause = self._runs.get(cell.id), self._outdated.get(cell.id)
        is_mocked = bool(self._mocked & self._report.by_id[cell.id].fed_by.keys())
        self._mocked |= {cell.id} if is_mocked else set()
        if run is None or run.error:
            self._pass_over(
                cell.outputs, "the cell did not run" if run is None else "the cell failed"
            )
            return None
        if sources.is_diagnostic(cell.source, cell.tags):
            self._pass_over(cell.outputs, "diagnostic")
            return None
        if sources.is_blank(cell.source) and not cell.outputs:
            return None
        if self._has_counts and not cell.count and not cell.outputs:
            self._pass_over(run.outputs, "none is saved")
            return Finding(
                "stale", WARNING, cell.id, "this cell was never run, though others were", _RERUN
            )
        wanted = cell.markers.compare_output
        if wanted is False:
            self._pass_over(cell.outputs, "marked to be ignored")
            return None
        is_stripped = self._is_stripped and not cell.outputs
        if is_stripped or not (self._settings.compare_outputs or wanted):
            self._pass_over(run.outputs, "none is saved" if is_stripped else "switched off")
            is_shown = cause is not None and reading.as_text(run.outputs, self._comparer.hide)
            return (
                _stale(cell, cause, WARNING, "its output was not compared")
                if cause and is_shown
                else None
            )
        if cell.outputs == run.outputs == []:
            return None
        found = self._comparer.compare(
            cell.outputs, run.outputs, lambda: causes.clock_of(cell.id, self._chances)
        )
        if found.differs and is_mocked:
            self._pass_over(cell.outputs, "it depends on a mock")
            return None
        self._count(cell, found)
        if found.differs:
            return self._differs(cell, cause, found)
        if cause is not None and any(
            what in ("figure", "output") for what, _ in found.not_compared
        ):
            return _stale(
                cell, cause, WARNING, "its figure can't be compared, and may be out of date"
            )
        return None

    def _pass_over(self, outputs: list[Json], why: str) -> None:
        if outputs:
            self._not_compared["output", why] += 1

    def _count(self, cell: SavedCell, found: OutputComparison) -> None:
        self._verified.matching += found.matching
        self._verified.differing += (found.diff is not None) + len(found.figures)
        self._not_compared += found.not_compared
        self.makers |= found.makers
        if self._settings.keep_outputs:
            self._report.by_id[cell.id].pictures = [
                pictures.side_by_side(changed.saved, changed.fresh)
                for changed in found.figures
                if changed.saved.kind in PICTURES and changed.fresh.kind in PICTURES
            ]

    def _differs(self, cell: SavedCell, cause: Outdated | None, found: OutputComparison) -> Finding:
        if source := causes.of_difference(found, self._chances[cell.id]):
            finding = self._varies(cell, source, found)
            # By the counts it is also out of date, which is what earlier baselines know it by.
            finding.location = cause.location if cause else None
        elif cause is not None:
            finding = _stale(cell, cause, ERROR, "its saved output is not what a fresh run gives")
        else:
            what = "figure" if found.diff is None else "output"
            message = f"the saved {what} is not what a fresh run gives"
            finding = Finding("output-differs", ERROR, cell.id, message, _RERUN)
            self._add_hints(finding, found)
        finding.detail, finding.differences = found.detail, sorted(found.kinds)
        if finding.cause:  # which lines differ is itself random
            finding.differences = ["chance"]
        return finding

    def _varies(
        self, cell: SavedCell, source: NondeterminismSource, found: OutputComparison
    ) -> Finding:
        where = f"{self._report.name_of(source.cell)}, line {source.line}"
        what = "figure" if found.diff is None else "output"
        return Finding(
            "output-differs",
            WARNING if found.diff is None else ERROR,
            cell.id,
            f"this {what} varies from run to run, since {where} {causes.what_it_does(source)}",
            causes.advice(source),
            other_cell=source.cell,
            other_line=source.line,
            cause=source.kind,
        )

    def _add_hints(self, finding: Finding, found: OutputComparison) -> None:
        if found.diff is None:
            return
        finding.help = f"{_RERUN}; if the output varies by nature, hide that part with `--mask`"
        cells = self._report.by_id
        near = (cells[cell].source for cell in (finding.cell, *cells[finding.cell].fed_by))
        if found.is_reordered and any(map(_HAS_SET.search, near)):
            finding.note = "only the order differs, and a set's order changes with each process"
            finding.help = "go through `sorted(...)` of the set; then save the notebook once more"
        elif clocks := [s for s in self._chances[finding.cell].sources if s.kind == CLOCK]:
            where = f"{self._report.name_of(clocks[0].cell)}, line {clocks[0].line}"
            finding.note = f"{where} reads the clock, but what differs doesn't look like a duration"


def versions_note(saved: str, fresh: str, makers: Mapping[str, str]) -> str | None:
    """`saved` and `fresh` are versions of Python."""
    pairs = dict(makers)
    if re.match(r"\d+\.\d", saved) and fresh and saved.split(".")[:2] != fresh.split(".")[:2]:
        pairs = {f"Python {saved}": f"Python {fresh}", **pairs}
    if not pairs:
        return None
    then, now = (wording.joined(list(dict.fromkeys(side))) for side in (pairs, pairs.values()))
    return f"saved with {then}; this run has {now}"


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
