"""Observes functions behind `functools.cache`. A hit reads no global, yet its answer depends on them."""

import gc
from dataclasses import dataclass
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

from kernel_shim import events
from kernel_shim.failures import inspects
from kernel_shim.model.locations import variable
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.probe import Probe
from kernel_shim.probes.values.probe import ValuesProbe
from kernel_shim.snapshots.fingerprint import fingerprint, token
from kernel_shim.snapshots.hashing import identity

_HAVE_SIDE_EFFECTS = frozenset({"print", "display", "open"})


@dataclass
class _CacheState:
    hits: int
    inputs: str  # a token of the globals that its entries were computed from
    results: dict[int, str]  # a token of each, by its identity
    is_outdated: bool = False


class MemoisedProbe(Probe):
    runs_after: ClassVar = {ValuesProbe: "its fingerprints tell which variables reach a cache"}

    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        self._caches: WeakKeyDictionary[Any, _CacheState] = WeakKeyDictionary()

    def finish_cell(self) -> None:
        trace = self._recorder.trace
        for name, line in trace.variables_used().items():
            last = self._context.fingerprints.get(name)
            for reference in last.reach.memoised if last else ():
                if (function := reference()) is not None:
                    if "cache_clear" in trace.words():
                        self._caches.pop(function, None)
                    self._compare(function, name, line)

    def _compare(self, function: Any, name: str, line: int) -> None:
        code = fingerprint(function, self._namespace).reach.code
        info = function.cache_info()
        if not code or not info.currsize:
            self._caches.pop(function, None)
            return
        names = self._context.statements.names_used_by(code)
        present = sorted(name for name in names if name in self._namespace)
        inputs = token([self._namespace[used] for used in present], self._namespace)
        before = self._caches.get(function)
        now = self._caches[function] = _CacheState(info.hits, inputs, self._results(function))
        if before is None:
            return
        is_altered = any(now.results.get(key, old) != old for key, old in before.results.items())
        now.is_outdated = before.is_outdated or is_altered or inputs != before.inputs
        if info.hits > before.hits:
            for used in present:
                self._recorder.read(variable(used), line, is_optional=True)
            has_side_effects = not names.isdisjoint(_HAVE_SIDE_EFFECTS)
            self._recorder.add(events.MemoisedCall(name, line, now.is_outdated, has_side_effects))

    @inspects
    def _results(self, function: Any) -> dict[int, str]:
        """Return a token of each stored result that can change. Only the collector shows them."""
        held = gc.get_referents(function)
        tables = [item for item in held if type(item) is dict and item is not vars(function)]
        is_unbounded = function.cache_parameters()["maxsize"] is None
        results = [v for table in tables for v in table.values()] if is_unbounded else held
        table = None if is_unbounded else next(iter(reversed(tables)), None)
        return {
            identity(result): token(result, self._namespace)
            for result in results
            if result is not table
            and not callable(result)
            and type(result) not in (int, float, str)
        }
