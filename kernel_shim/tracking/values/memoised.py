"""Functions behind `functools.cache`. A hit reads no global, yet its answer rests on them."""

import gc
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from types import CodeType
from typing import Any
from weakref import WeakKeyDictionary

from kernel_shim.model.locations import variable
from kernel_shim.snapshots.fingerprint import fingerprint, token
from kernel_shim.snapshots.hashing import identity
from kernel_shim.tracking.watcher import Scene, Watcher

_ACTING = frozenset({"print", "display", "open"})


@dataclass
class _Cache:
    hits: int
    inputs: str  # the globals that its entries were computed from
    results: dict[int, str]
    is_spoiled: bool = False


class Memoised(Watcher):
    def __init__(
        self, scene: Scene, names_used_by: Callable[[Iterable[CodeType]], set[str]]
    ) -> None:
        super().__init__(scene)
        self._names_used_by = names_used_by
        self._caches: WeakKeyDictionary[Any, _Cache] = WeakKeyDictionary()

    def finish_cell(self) -> None:
        effects, known, words = self._recorder.effects, self._scene.known, self._recorder.words
        for location, line in effects.variables.items():
            known_fingerprint = known.get(location.owner)
            for reference in known_fingerprint.reach.memoised if known_fingerprint else ():
                function = reference()
                if function is not None:
                    if "cache_clear" in words:
                        self._caches.pop(function, None)
                    self._check(function, location.owner, line)

    def _check(self, function: Any, name: str, line: int) -> None:
        code = fingerprint(function, self._namespace).reach.code
        info, before = function.cache_info(), self._caches.get(function)
        if not code or not info.currsize:
            self._caches.pop(function, None)
            return
        names = self._names_used_by(code)
        present = sorted(names & {str(key) for key in self._namespace})
        inputs = token([self._namespace[used] for used in present], self._namespace)
        now = _Cache(info.hits, inputs, self._results(function))
        self._caches[function] = now
        if before is None:
            return
        altered = any(now.results.get(key, old) != old for key, old in before.results.items())
        now.is_spoiled = before.is_spoiled or altered or inputs != before.inputs
        if info.hits > before.hits:
            for used in present:
                self._recorder.read(variable(used), line, optional=True)
            if now.is_spoiled or names & _ACTING:
                self._recorder.hidden_state("memoised", name, line)

    def _results(self, function: Any) -> dict[int, str]:
        held = gc.get_referents(function)
        tables = [item for item in held if type(item) is dict and item is not vars(function)]
        unbounded = function.cache_parameters()["maxsize"] is None
        results = [v for table in tables for v in table.values()] if unbounded else held
        table = None if unbounded else next(iter(reversed(tables)), None)
        return {
            identity(result): token(result, self._namespace)
            for result in results
            if result is not table
            and not callable(result)
            and type(result) not in (int, float, str)
        }
