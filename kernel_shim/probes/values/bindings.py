"""Observes whether a cell leaves a name with what it had: the same object, or an equal constant."""

import itertools
from typing import Any, ClassVar

from kernel_shim import events
from kernel_shim.failures import inspects
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.probe import Probe
from kernel_shim.probes.values.probe import ValuesProbe
from kernel_shim.snapshots.fingerprint import token
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.layout import layout_of

_CONSTANTS = frozenset({int, float, complex, str, bytes, bool, type(None), range})
_CONSTANT_MODULES = frozenset("datetime decimal fractions pathlib pathlib._local".split())
_MOST_ITEMS = 1000
_DEEPEST = 4


class BindingsProbe(Probe):
    runs_after: ClassVar = {ValuesProbe: "it takes the fingerprints of the new values"}

    def __init__(self, context: TrackingContext) -> None:
        super().__init__(context)
        self._serials = itertools.count()
        self._last: dict[str, tuple[object, str]] = {}  # how each object looked, and its token

    def finish_cell(self) -> None:
        fingerprints = self._context.fingerprints
        for name in self._recorder.trace.variables_written():
            last_look, last_token = self._last.pop(name, (None, ""))
            if name not in self._namespace:
                self._recorder.add(events.Unbound(name))
            elif _is_constant(value := self._namespace[name]):
                self._recorder.add(events.Bound(name, token(value, self._namespace)))
            elif name in fingerprints:
                # An address is soon used again, but hardly by an equal object under the same name.
                look = identity(value), fingerprints[name].digest, fingerprints[name].frames
                now = last_token if look == last_look else f"object {next(self._serials)}"
                self._last[name] = look, now
                self._recorder.add(events.Bound(name, now))


@inspects
def _is_constant(value: Any, depth: int = 0) -> bool:
    kind = type(value)
    if kind is tuple or kind is frozenset:
        is_small = depth < _DEEPEST and len(value) <= _MOST_ITEMS
        return is_small and all(_is_constant(item, depth + 1) for item in value)
    if kind in _CONSTANTS:
        return True
    layout = layout_of(kind)
    if layout.adapter is not None and layout.adapter.is_constant and not layout.is_users:
        return True
    return kind.__module__ in _CONSTANT_MODULES and kind.__name__ != "Context"
