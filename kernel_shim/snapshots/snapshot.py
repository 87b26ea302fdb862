"""Copies all that a value reaches, so that it can be put back in place and aliases survive."""

import contextlib
import copy
import functools
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from kernel_shim import failures
from kernel_shim.snapshots.adapter import STATELESS, Restore
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.layout import Layout, instance_dict, layout_of, slot_values
from kernel_shim.snapshots.origins import is_users
from kernel_shim.snapshots.walk import Walk

_ATOMS = frozenset({int, float, str, bytes, bool, type(None), complex})


class _SavingWalk(Walk):
    is_saving = True

    def hash_bytes(self, data: Any) -> bytes:
        return b""  # only the objects that the state leads to matter here


class Snapshot:
    def __init__(self, value: Any, namespace: dict[str, Any]) -> None:
        self._containers: list[Any] = []
        self._contents: list[Any] = []
        self._restores: list[Restore] = []
        walk = _SavingWalk(namespace)
        met: dict[int, Any] = {identity(namespace): namespace}
        pending = [value]
        while pending:
            item = pending.pop()
            kind = type(item)
            if kind in _ATOMS or identity(item) in met:
                continue
            met[identity(item)] = item
            if kind is tuple or kind is frozenset:
                pending.extend(item)
            elif kind is list or kind is dict or kind is set:
                self._containers.append(item)
                self._contents.append(item.copy())
                pending.extend(item.values() if kind is dict else item)
            else:
                self._save(item)
                pending.append(walk.state(item))
                for waiting in walk.waiting:
                    pending += waiting
                    waiting.clear()

    def restore(self) -> None:
        """Put back all that can be. The caller compares fingerprints to learn what couldn't."""
        for restore in reversed(self._restores):  # attributes first, then the adapter
            with _ignoring_failures():
                restore()
        for container, contents in zip(self._containers, self._contents, strict=True):
            _refill(type(container), container, contents)

    def _save(self, value: Any) -> None:
        if issubclass(type(value), type):
            if is_users(getattr(value, "__module__", None)):
                self._restores.append(functools.partial(_restore_class, value, dict(vars(value))))
            return
        layout = layout_of(type(value))
        is_module = issubclass(type(value), ModuleType) and not layout.is_users
        if is_module or layout.adapter is STATELESS:
            return
        with _ignoring_failures():  # see `restore`
            if layout.adapter is not None and layout.adapter.save is not None:
                self._restores.append(layout.adapter.save(value))
            elif layout.adapter is None and layout.is_native:
                self._restores.append(_save_native(value))
        if layout.adapter is None or layout.adapter.restores_attributes:
            self._restores.append(_save_attributes(value, layout))


@contextlib.contextmanager
def _ignoring_failures() -> Iterator[None]:
    """Suppress whatever an object raises, but not a bug of ours."""
    try:
        yield
    except Exception as error:
        if failures.is_typo(error):
            raise


def _refill(builtin: Any, container: Any, contents: Any) -> None:
    if builtin is list:
        list.__setitem__(container, slice(None), contents)
    else:
        builtin.clear(container)
        builtin.update(container, contents)


def _save_attributes(value: Any, layout: Layout) -> Restore:
    members = instance_dict(value)
    saved, slots = dict(members or {}), slot_values(value, layout)

    def restore() -> None:
        if members is not None:
            _refill(dict, members, saved)
            if instance_dict(value) is not members:
                object.__setattr__(value, "__dict__", members)
        for name, slot in layout.slots:
            if name in slots:
                slot.__set__(value, slots[name])
            else:
                with contextlib.suppress(AttributeError):
                    slot.__delete__(value)

    return restore


def _save_native(value: Any) -> Restore:
    builtin: Any
    for builtin in (dict, list, set):
        if issubclass(type(value), builtin):
            contents = dict(dict.items(value)) if builtin is dict else builtin.copy(value)
            return functools.partial(_refill, builtin, value, contents)
    set_state, state = value.__setstate__, value.__reduce_ex__(4)[2]
    return functools.partial(set_state, copy.deepcopy(state))


def _restore_class(kind: type, members: dict[str, Any]) -> None:
    for name in vars(kind).keys() - members.keys():
        type.__delattr__(kind, name)
    for name, member in members.items():
        if name not in vars(kind) or vars(kind)[name] is not member:
            type.__setattr__(kind, name, member)
