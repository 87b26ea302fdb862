"""Decides what, beyond its locations, a cache must know before it may reuse the cell's result."""

from kernel_shim import events
from kernel_shim.analysis.result import Analysis


def run(analysis: Analysis) -> None:
    trace = analysis.trace
    reply = analysis.reply
    reasons = [f"it uses {what}" for (what,) in trace.of(events.ExternalInput)]
    reply.used_outside_world = bool(reasons)
    reasons += [reason for (reason,) in trace.of(events.UnknownInput)]
    reply.unknown_inputs = list(dict.fromkeys(reasons))
    for reason in reply.unknown_inputs:
        analysis.explain("can't be reused for", "an unknown input", reason)
    examined = trace.of(events.PathsExamined)
    reply.paths_read = sorted(frozenset[str]().union(*(event.paths for event in examined)))
    reply.links = {spelled: real for event in examined for spelled, real in event.links.items()}
    changes = trace.of(events.PathChanged)
    reply.folders_made = [one.name for one in changes if one.is_folder and not one.existed]
    reply.environment_read = sorted({pattern for (pattern,) in trace.of(events.EnvironmentRead)})
    reply.modules_loaded = [path for (paths,) in trace.of(events.ModulesLoaded) for path in paths]
    for name, seconds in trace.of(events.TimeSpent):
        reply.costs[name] = reply.costs.get(name, 0) + seconds
