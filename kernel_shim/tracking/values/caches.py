"""
The user's functions behind any kind of cache: `cached_property`, a library's decorator, a compiler.
What one read when it ran is charged to each later cell that may get the answer from the cache.
"""

from collections.abc import Callable, Iterable
from types import CodeType
from typing import Any

from kernel_shim.model.locations import SETTING, Location, variable
from kernel_shim.snapshots.fingerprint import Fingerprint, token
from kernel_shim.tracking.code.statements import Statement
from kernel_shim.tracking.recorder import Stamp
from kernel_shim.tracking.watcher import Scene, Watcher


class Caches(Watcher):
    def __init__(
        self, scene: Scene, names_used_by: Callable[[Iterable[CodeType]], set[str]]
    ) -> None:
        super().__init__(scene)
        self._names_used_by = names_used_by
        self._inputs: dict[str, dict[Location, tuple[Stamp, object]]] = {}  # by variable
        self.begin_cell()

    def begin_cell(self) -> None:
        self._ran: list[tuple[set[str], dict[Location, Stamp]]] = []
        self._own_loads: set[str] = set()

    def after_statement(self, statement: Statement) -> None:
        self._own_loads |= statement.own.first_loads.keys()
        if self._recorder.inputs:
            self._ran.append((statement.union("loads"), self._recorder.inputs))

    def finish_cell(self) -> None:
        effects = self._recorder.effects
        for location, line in effects.variables.items():
            name = location.owner
            known_fingerprint = self._scene.known.get(name)
            if known_fingerprint is None:
                continue
            if location in effects.writes or "cache_clear" in self._recorder.words:
                self._inputs.pop(name, None)
            if code := self._cached_code(location, known_fingerprint):
                self._charge(name, known_fingerprint, code, line)
        self._ran = []

    def _cached_code(self, location: Location, known_fingerprint: Fingerprint) -> set[CodeType]:
        reach, name = known_fingerprint.reach, location.owner
        if reach.memoised or reach.remembers:
            return reach.code
        if used := reach.cached_names & self._recorder.words:
            return {code for code in reach.code if code.co_name in used}
        may_cache = name in self._inputs or location in self._recorder.effects.possible_mutations
        return reach.wrapped_code if may_cache or callable(self._namespace.get(name)) else set()

    def _charge(
        self, name: str, known_fingerprint: Fingerprint, code: set[CodeType], line: int
    ) -> None:
        recorder, reach = self._recorder, known_fingerprint.reach
        now = {
            at: stamp
            for loads, inputs in self._ran
            if name in loads
            for at, stamp in inputs.items()
        }
        # `Memoised` knows more about the globals behind `functools.cache`.
        for used in () if reach.memoised else self._names_used_by(code) - {name}:
            if variable(used) in recorder.effects.reads:
                now[variable(used)] = self._stamp
        is_sure = bool(reach.remembers or reach.cached_names)
        if is_sure or reach.memoised:
            recorder.effects.filled.add(variable(name))
        known = self._inputs.setdefault(name, {})
        for location, (stamp, then) in known.items():
            if location in now and not (is_sure and location.owner in self._own_loads):
                continue
            if location.kind != SETTING:
                recorder.guess(location)
            if stamp(location) != then:
                recorder.hidden_state("memoised", name, line)
        known.update({at: (stamp, stamp(at)) for at, stamp in now.items() if at not in known})

    def _stamp(self, location: Location) -> Any:
        return token(self._namespace.get(location.owner), self._namespace)
