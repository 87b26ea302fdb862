"""Decides what, beyond its locations, the cache must know before it may reuse the cell's result."""

from kernel_shim import events
from kernel_shim.analysis.result import Analysis
from kernel_shim.model.locations import ENVIRONMENT


def run(analysis: Analysis) -> None:
    trace = analysis.trace
    reply = analysis.reply
    for (what,) in trace.of(events.ExternalInput):
        reply.used_outside_world = True
        analysis.explain("can't be reused for", what, "it may answer differently next time")
    for (reason,) in trace.of(events.UnknownInput):
        reply.has_unseen_inputs = True
        analysis.explain("can't be reused for", "an unknown input", reason)
    examined = trace.of(events.PathsExamined)
    reply.paths_read = sorted(frozenset[str]().union(*(event.paths for event in examined)))
    reply.links = {spelled: real for event in examined for spelled, real in event.links.items()}
    used = analysis.effects.settings_used
    reply.environment_read = [location.part for location in used if location.owner == ENVIRONMENT]
    for name, seconds in trace.of(events.TimeSpent):
        reply.costs[name] = reply.costs.get(name, 0) + seconds
