"""Decides what a cell depends on when it may have got an answer from a cache of the user's function."""

from kernel_shim import events
from kernel_shim.analysis.result import Analysis
from kernel_shim.model.locations import SETTING


def run(analysis: Analysis) -> None:
    for call in analysis.trace.of(events.MemoisedCall):
        if call.is_outdated or call.has_side_effects:
            analysis.hidden_state("memoised", call.name, call.line)
    for cache in analysis.trace.of(events.CacheUsed):
        for location in cache.skipped_inputs:
            if location.kind != SETTING:
                analysis.may_read(location, f"the cache behind `{cache.name}` was filled from it")
        if cache.has_changed_inputs:
            analysis.hidden_state("memoised", cache.name, cache.line)
