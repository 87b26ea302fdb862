"""Decides what the cell did to each variable's binding."""

from kernel_shim import events
from kernel_shim.analysis.result import Analysis
from kernel_shim.model.locations import variable


def run(analysis: Analysis) -> None:
    trace = analysis.trace
    effects = analysis.effects
    for listing in trace.of(events.NamespaceListed):
        for location in filter(effects.writes.__contains__, map(variable, listing.names)):
            analysis.drop_read(
                location, "a loop over `globals()` only meets its own variable again"
            )
    for name, identity, was_bound_to_it in trace.of(events.Imported):
        effects.imports[variable(name)] = identity
        if was_bound_to_it:
            effects.reimports.add(variable(name))
            analysis.explain("imports again", name, "the variable already held that object")
    effects.bound.update((variable(name), token) for name, token in trace.of(events.Bound))
    for (name,) in trace.of(events.Unbound):
        effects.removed.add(variable(name))
        analysis.explain("deletes", name, "the variable is gone")
