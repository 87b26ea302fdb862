"""Decides what a rollback has left changed, from the trace of the rollback itself."""

from kernel_shim import events
from kernel_shim.analysis import failures, history, library_calls
from kernel_shim.analysis.result import Analysis
from kernel_shim.model.locations import FILE, TABLE, Location
from kernel_shim.trace import Trace


def run(analysis: Analysis, trace: Trace) -> None:
    """Add to the `analysis` of the run that was rolled back."""
    effects = analysis.effects
    failures.of_trace(analysis, trace)
    history.roll_back(analysis)
    library_calls.roll_back(analysis)
    effects.not_restored.update(event.location for event in trace.of(events.NotRestored))
    for (name,) in trace.of(events.FileNotRestored):
        tables = {at for at in effects.changes if at.kind == TABLE and at.owner == name}
        effects.not_restored |= tables or {Location(FILE, name)}
    for location in sorted(effects.not_restored):
        analysis.untracked("not-restored", effects.spell(location))
