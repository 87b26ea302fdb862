"""Digests that are equal in two kernels for equal values, also for a value and its copy."""

import types
from typing import Any

from kernel_shim.snapshots.digesting import FrameFinder
from kernel_shim.snapshots.fingerprint import fingerprint
from kernel_shim.snapshots.hashing import digest, identity
from kernel_shim.snapshots.layout import Layout
from kernel_shim.snapshots.origins import is_users
from kernel_shim.snapshots.walk import Walk


class _PortableWalk(Walk):
    """Where a walk would give an address, it gives a name or nothing."""

    is_portable = True

    def _class_state(self, kind: type) -> object:
        module = getattr(kind, "__module__", None)
        if not is_users(module):
            return str(module), kind.__qualname__
        _, bases, members = super()._class_state(kind)  # type: ignore[misc]
        return bases, {k: v for k, v in members.items() if k != "__firstlineno__"}  # type: ignore[has-type]

    def _state(self, value: Any) -> object:
        state, addresses = super()._state(value), {identity(value)}
        if type(value) is not types.FunctionType:
            return _without(state, addresses)
        is_own = value.__globals__ is self.namespace  # whose name and text a repair may change
        return is_own or value.__qualname__, _without(state, {*addresses, identity(value.__code__)})

    def _native_state(self, value: Any, layout: Layout) -> object:
        return _without(super()._native_state(value, layout), {identity(value)})


def _without(state: object, addresses: set[int], depth: int = 2) -> object:
    if type(state) is tuple and depth:
        return tuple(_without(part, addresses, depth - 1) for part in state)
    return None if type(state) is int and state in addresses else state


def digest_of(value: Any, namespace: dict[str, Any], find_frame: FrameFinder) -> str:
    """Return the digest, without libraries' private state, since a copy starts with empty caches."""
    found = fingerprint([value], namespace, find_frame, kind_of_walk=_PortableWalk)
    return digest(found.visible).hex()
