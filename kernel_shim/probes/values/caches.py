"""
Observes the user's functions behind any kind of cache: `cached_property`, a library's decorator or a
compiler. What one read when it ran is reported for each later cell that may get the cached answer.
"""

from types import CodeType
from typing import ClassVar

from kernel_shim import events
from kernel_shim.analysis import usage, values
from kernel_shim.model.locations import VARIABLE, Location, variable
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.probe import Probe
from kernel_shim.probes.values.memoised import MemoisedProbe
from kernel_shim.probes.values.probe import ValuesProbe
from kernel_shim.snapshots.fingerprint import token
from kernel_shim.snapshots.walk import Reach


class CachesProbe(Probe):
    runs_after: ClassVar = {
        ValuesProbe: "a change to an object's private state suggests that it holds a cache",
        MemoisedProbe: "it adds the globals behind `functools.cache` to the cell's reads",
    }

    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        # For each variable, the state of each input when its function first read it.
        self._inputs: dict[str, dict[Location, object]] = {}
        context.read_inputs_with(VARIABLE, self._token_of)

    def finish_cell(self) -> None:
        trace = self._recorder.trace
        words = trace.words()
        for name, line in trace.variables_used().items():
            if (last := self._context.fingerprints.get(name)) is None:
                continue
            if self._recorder.has_written(variable(name)) or "cache_clear" in words:
                self._inputs.pop(name, None)
            if code := self._cached_code(name, last.reach, words):
                self._compare_inputs(name, last.reach, code, line)

    def _cached_code(self, name: str, reach: Reach, words: set[str]) -> set[CodeType]:
        """Return the user's functions whose results the variable may have cached."""
        if reach.memoised or reach.remembers:
            return reach.code
        if used := reach.cached_names & words:
            return {code for code in reach.code if code.co_name in used}
        if reach.wrapped_code and self._may_hold_a_cache(name):
            return reach.wrapped_code
        return set()

    def _may_hold_a_cache(self, name: str) -> bool:
        if name in self._inputs or callable(self._namespace.get(name)):
            return True
        trace = self._recorder.trace
        compared = (one for one in trace.of(events.ValueCompared) if one.name == name)
        return any(
            values.grade(one, usage.of(trace), self._context.cell).possible_mutation
            for one in compared
        )

    def _compare_inputs(self, name: str, reach: Reach, code: set[CodeType], line: int) -> None:
        statements = self._recorder.trace.statements
        read_now = {
            used.location
            for part in statements
            if part.has_any(events.InputUsed) and name in part.statement.loads
            for used in part.of(events.InputUsed)
        }
        if not reach.memoised:  # `MemoisedProbe` knows more about the globals behind those
            named = map(variable, self._context.statements.names_used_by(code) - {name})
            read_now.update(filter(self._recorder.line_of_read, named))
        is_sure = bool(reach.remembers or reach.cached_names)
        # That the cell's own text reads a global doesn't show that the function did.
        own_loads = {n for part in statements for n in part.statement.own.first_loads if is_sure}
        known = self._inputs.setdefault(name, {})
        skipped = tuple(at for at in known if at not in read_now or at.owner in own_loads)
        state_of = self._context.state_of_input
        has_changed = any(state_of(location) != known[location] for location in skipped)
        self._recorder.add(events.CacheUsed(name, line, skipped, has_changed))
        known.update({location: state_of(location) for location in read_now - known.keys()})

    def _token_of(self, location: Location) -> str:
        return token(self._namespace.get(location.owner), self._namespace)
