"""Decides what follows where the probes could not observe: a warning, or the end of the command."""

from typing import NamedTuple

from kernel_shim import events
from kernel_shim.analysis.result import Analysis
from kernel_shim.trace import Trace


def run(analysis: Analysis) -> None:
    trace = analysis.trace
    of_trace(analysis, trace)
    for package, detail in trace.of(events.HookFailed):
        if package in analysis.packages:
            analysis.untracked("library-changed", package, 0, detail)
    _warn_of_python(analysis)


def of_trace(analysis: Analysis, trace: Trace) -> None:
    """Take in the failures in any trace, also in that of a rollback."""
    for event in trace.of(events.Unobservable):
        analysis.untracked(*event)
    for line, detail in trace.of(events.InspectionFailed):
        analysis.untracked("failed", "this cell", line, detail)
    for bug in trace.of(events.ProbeFailed):
        analysis.reply.fault = analysis.reply.fault or bug.traceback


class _WarnedCell(NamedTuple):
    id: str | None = None


def _warn_of_python(analysis: Analysis) -> None:
    """Warn of a Python that is too new, on the first cell that ran and is still there."""
    context = analysis.context
    for event in analysis.trace.of(events.UnsupportedPython):
        if analysis.recall(_WarnedCell).id not in context.cells:
            analysis.remember(_WarnedCell(context.id))
        if analysis.recall(_WarnedCell).id == context.id:
            analysis.untracked("new-python", f"Python {event.version}")
