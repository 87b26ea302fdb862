"""Tells when a cell leaves a name with what it had: the same object, or an equal constant."""

import itertools
from typing import Any

from kernel_shim.model.locations import VARIABLE
from kernel_shim.snapshots.fingerprint import token
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.layout import layout_of
from kernel_shim.tracking.watcher import Scene, Watcher

_CONSTANTS = frozenset({int, float, complex, str, bytes, bool, type(None), range})
_CONSTANT_MODULES = frozenset("datetime decimal fractions pathlib pathlib._local".split())
_MOST_ITEMS = 1000


class Bindings(Watcher):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._serials = itertools.count()
        self._last: dict[str, tuple[object, str]] = {}  # how each object looked, and its token

    def finish_cell(self) -> None:
        effects, known = self._recorder.effects, self._scene.known
        for location in (at for at in effects.writes if at.kind == VARIABLE):
            name = location.owner
            last = self._last.pop(name, None)
            if name not in self._namespace:
                effects.removed.add(location)
            elif _is_constant(value := self._namespace[name]):
                effects.bound[location] = token(value, self._namespace)
            elif name in known:
                # An address is soon used again, but hardly by an equal object under the same name.
                look = identity(value), known[name].digest, known[name].frames
                is_same = last is not None and last[0] == look
                effects.bound[location] = (
                    last[1] if last and is_same else f"object {next(self._serials)}"
                )
                self._last[name] = look, effects.bound[location]


def _is_constant(value: Any, depth: int = 0) -> bool:
    kind = type(value)
    if kind in (tuple, frozenset):
        return (
            depth < 4
            and len(value) <= _MOST_ITEMS
            and all(_is_constant(v, depth + 1) for v in value)
        )
    if kind in _CONSTANTS:
        return True
    layout = layout_of(kind)
    if layout.adapter is not None and layout.adapter.is_constant and not layout.is_users:
        return True
    return kind.__module__ in _CONSTANT_MODULES and kind.__name__ != "Context"
