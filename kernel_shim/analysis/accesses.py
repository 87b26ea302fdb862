"""Decides which plain accesses count: a read does only if the cell hasn't written there before."""

from itertools import filterfalse, repeat

from kernel_shim import events
from kernel_shim.analysis.result import Analysis


def run(analysis: Analysis) -> None:
    analysis.effects.failed = analysis.trace.has_any(events.CellFailed)
    kinds = (events.Read, events.Write, events.PossibleRead, events.ReadMany)
    for event in analysis.trace.in_order(*kinds):
        if isinstance(event, events.Read):
            reason = "it got the value from before the cell"
            analysis.read(event.location, event.line, reason, is_optional=event.is_optional)
        elif isinstance(event, events.Write):
            analysis.write(event.location, event.line, "it replaced the value")
        elif isinstance(event, events.PossibleRead):
            analysis.may_read(event.location, "its code suggests so, and no hook would show it")
        elif isinstance(event, events.ReadMany):
            _read_many(analysis, event)


def _read_many(analysis: Analysis, event: events.ReadMany) -> None:
    """Do what `Analysis.read` does with no Python code for each, since there may be thousands."""
    effects = analysis.effects
    unread = filterfalse(effects.reads.__contains__, event.locations)
    added = list(filterfalse(effects.writes.__contains__, unread))
    effects.reads.update(zip(added, repeat(event.line)))
    for location in added if analysis.explains else ():
        analysis.explain("reads", location, "it used the whole frame")
