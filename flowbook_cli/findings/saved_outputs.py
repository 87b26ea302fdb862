"""Sets a notebook's saved outputs and execution counts against a fresh run."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from flowbook_cli.findings import spans, verdicts
from flowbook_cli.findings.types import ERROR, WARNING, Finding, NotebookReport, Verified
from flowbook_cli.inputs.notebooks import Json, SavedCell
from flowbook_cli.outputs import causes, pictures, reading
from flowbook_cli.outputs.comparing import CHANCE, ONLY_FOR_BROWSERS, Comparer, OutputComparison
from flowbook_cli.outputs.figures import PICTURES
from flowbook_cli.session.runs import CellRun
from flowbook_cli.settings import Settings
from kernel_shim.model import sources, wording
from kernel_shim.model.nondeterminism import CLOCK, SET_ORDER, NondeterminismSource
from kernel_shim.model.notebook import Notebook

_NONE_SAVED = "none is saved"
_RERUN = "run the notebook top to bottom and save it, or use `flowbook check --update`"


class Outdated(NamedTuple):
    """Why a cell's saved output may be out of date."""

    message: str
    location: str | None = None
    other: str | None = None
    line: int = 0


@dataclass
class CellOutcome:
    """What came of the saved output of a cell that ran, and that no marker exempts."""

    cell: SavedCell
    comparison: OutputComparison | None = None
    difference: Finding | None = None  # the finding that the comparison gave
    is_unsaved: bool = False  # the notebook is stripped, or the cell was never run

    def not_compared(self, figures: Collection[int]) -> list[tuple[str, str]]:
        """Return under which reasons its text and these figures were counted as not compared."""
        found = self.comparison
        if found is None:
            return [("output", _NONE_SAVED)] if self.is_unsaved else []
        reasons = filter(None, map(found.unmatched_figures.get, figures))
        has_page = found.page_diff or any(position >= found.fresh_figures for position in figures)
        return [*reasons, *([ONLY_FOR_BROWSERS] if has_page else [])]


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
        self.outcomes: list[CellOutcome] = []
        self.makers: dict[str, str] = {}  # of the saved figures and the fresh, where they differ

    def findings(self) -> Iterator[Finding]:
        for cell in self._cells:
            if finding := self._of(cell):
                yield finding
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
            self._pass_over(run.outputs, _NONE_SAVED)
            if cell.markers.compare_output is not False and not is_mocked:
                self.outcomes.append(CellOutcome(cell, is_unsaved=True))
            return Finding(
                "stale", WARNING, cell.id, "this cell was never run, though others were", _RERUN
            )
        wanted = cell.markers.compare_output
        if wanted is False:
            self._pass_over(cell.outputs, "marked to be ignored")
            return None
        is_stripped = self._is_stripped and not cell.outputs
        if is_stripped or not (self._settings.compare_outputs or wanted):
            self._pass_over(run.outputs, _NONE_SAVED if is_stripped else "switched off")
            self.outcomes.append(CellOutcome(cell, is_unsaved=is_stripped))
            is_shown = cause is not None and reading.as_text(run.outputs, self._comparer.hide)
            return (
                _stale(cell, cause, WARNING, "its output was not compared")
                if cause and is_shown
                else None
            )
        found = self._comparer.compare(
            cell.outputs,
            run.outputs,
            lambda: causes.clock_of(cell.id, self._chances),
            observed=run.reply.nondeterminism,
        )
        if found.differs and is_mocked:
            self._pass_over(cell.outputs, "it depends on a mock")
            return None
        self._count(cell, found)
        self.outcomes.append(outcome := CellOutcome(cell, found))
        if found.differs:
            outcome.difference = self._differs(cell, cause, found)
            return outcome.difference
        if found.page_diff is not None:
            outcome.difference = _page_differs(cell, found.page_diff)
            return outcome.difference
        if cause is not None and any(
            what == "figure" or "browser" in why for what, why in found.not_compared
        ):
            return _stale(
                cell, cause, WARNING, "its figure can't be compared, and may be out of date"
            )
        return None

    def _pass_over(self, outputs: list[Json], why: str) -> None:
        if outputs:
            self._verified.count("output", why)

    def _count(self, cell: SavedCell, found: OutputComparison) -> None:
        self._verified.matching += found.matching
        self._verified.differing += (found.diff is not None) + len(found.figures)
        for what, why in found.not_compared.elements():
            self._verified.count(what, why)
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
        finding.detail = found.detail
        finding.kinds = sorted(found.kinds)
        finding.is_near_entropy = found.diff is None or bool(self._chances[cell.id].identifiers)
        # Where the cause is chance, which lines differ is itself random.
        finding.differences = [CHANCE] if finding.cause else finding.kinds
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
            sources = (one for figure in self._chances[finding.cell].figures for one in figure)
            if of_set := next((one for one in sources if one.subject == SET_ORDER), None):
                where = f"{self._report.name_of(of_set.cell)}, line {of_set.line}"
                finding.note = f"{where} {causes.what_it_does(of_set)}; `sorted(...)` would fix it"
            return
        finding.help = f"{_RERUN}; if the output varies by nature, hide that part with `--mask`"
        if found.is_reordered:
            finding.note = "only the order differs, as that of a set does in each process"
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


def _page_differs(cell: SavedCell, diff: str) -> Finding:
    message = "the source of the saved page is not what a fresh run gives"
    note = "only a browser can draw it, and another version of its library may explain the change"
    return Finding("output-differs", WARNING, cell.id, message, _RERUN, note=note, detail=diff)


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
