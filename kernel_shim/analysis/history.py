"""Decides how the cell depends on what ran before it, through `_`, `Out` or an open figure."""

from typing import NamedTuple

from kernel_shim import events
from kernel_shim.analysis.result import Analysis
from kernel_shim.model import sources
from kernel_shim.model.locations import EVERY_RUN, LAST_RESULT, variable

_RESULTS_BEFORE_THE_LAST = ("__", "___")


class _Runs(NamedTuple):
    cells: tuple[str, ...] = ()  # that are not blank, in the order in which they ran
    last_result: str = "nothing"  # names the run whose result `_` holds


def run(analysis: Analysis) -> None:
    runs = analysis.recall(_Runs)
    has_result = False
    for event in analysis.trace.in_order(events.HistoryRead, events.ResultShown):
        if isinstance(event, events.HistoryRead):
            _read(analysis, event, runs, has_result=has_result)
        else:
            has_result = True
    if not sources.is_blank(analysis.trace.source):
        runs = runs._replace(cells=(*runs.cells, analysis.context.id))
    if has_result:
        now = f"run {len(runs.cells)}"
        analysis.change_setting(LAST_RESULT, runs.last_result, now, "it showed a result")
        runs = runs._replace(last_result=now)
        if LAST_RESULT in analysis.effects.settings_used:
            analysis.hidden_state("last-result", "_", analysis.effects.settings_used[LAST_RESULT])
    analysis.remember(runs)
    if analysis.trace.has_any(events.EarlierFigureChanged):
        analysis.hidden_state("open-figure", "plt.gcf()")


def _read(analysis: Analysis, event: events.HistoryRead, runs: _Runs, *, has_result: bool) -> None:
    if event.name == "_":
        if not has_result:
            analysis.use_setting(LAST_RESULT, event.line, "it read the last result")
        # Not `may_read`, since the cell may bind `_` itself afterwards.
        analysis.effects.possible_reads.add(variable("_"))
        return
    analysis.may_read(EVERY_RUN, f"it read `{event.name}`")
    cells = analysis.context.cells
    above = reversed(cells.above(analysis.context.cell, cells))
    in_order = tuple(cell.id for cell in above if not sources.is_blank(cell.source))
    if in_order != runs.cells or event.name in _RESULTS_BEFORE_THE_LAST:
        analysis.hidden_state("run-order", event.name, event.line)


def roll_back(analysis: Analysis) -> None:
    """Take back the cell's result, which the rollback has removed from `_`."""
    if change := analysis.effects.settings_changed.get(LAST_RESULT):
        analysis.remember(analysis.recall(_Runs)._replace(last_result=change.before))
