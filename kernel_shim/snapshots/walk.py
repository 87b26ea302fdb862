"""One step of looking into an object, shared by fingerprints and snapshots."""

import copyreg
import types
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from kernel_shim.snapshots import hashing
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.layout import Layout, instance_dict, layout_of, slot_values
from kernel_shim.snapshots.origins import is_users

_BUILTIN_VALUES: tuple[tuple[type, Callable[[Any], object]], ...] = (
    (dict, lambda value: list(dict.items(value))),
    (list, list.copy),
    (tuple, lambda value: list(tuple.__iter__(value))),
    (set, set.copy),
    (frozenset, lambda value: list(frozenset.__iter__(value))),
    (str, str.__str__),
    (int, int.__repr__),
    (float, float.hex),
    (bytes, bytes.hex),
)
_CLASS_BOOKKEEPING = frozenset(
    "__dict__ __weakref__ __slotnames__ _abc_impl __annotations__ __annotations_cache__ "
    "_value2member_map_ __abstractmethods__".split()
)
_NOTHING: frozenset[str] = frozenset()


@dataclass
class Reach:
    """What a walk met on its way."""

    shared: set[int] = field(default_factory=set)  # identities and buffer addresses
    packages: set[str] = field(default_factory=set)
    code: set[types.CodeType] = field(default_factory=set)  # of the user's functions
    memoised: list[weakref.ref[Any]] = field(default_factory=list)
    has_object_arrays: bool = False
    on_device: int = 0  # how many parts were digested on a GPU
    unseen: dict[str, str] = field(default_factory=dict)  # what, and the name that excuses it
    is_data: bool = True
    # The private attributes that each library object had filled.
    private: dict[int, frozenset[str]] = field(default_factory=dict)


class Walk:
    """Implements `adapter.Scan`."""

    is_saving = False

    def __init__(self, namespace: dict[str, Any]) -> None:
        self.namespace = namespace
        self.reach = Reach()
        self.root: object = None  # the value that the walk began with
        self.earlier_private: dict[int, frozenset[str]] = {}
        self.may_be_lazy: Callable[[str], bool] = lambda attribute: False
        self.skipped_lazy_fill = False

    def shares(self, key: int) -> None:
        self.reach.shared.add(key)

    def is_on_device(self) -> None:
        self.reach.on_device += 1

    def cannot_see(self, what: str, unless: str = "") -> None:
        self.reach.unseen[what] = unless

    def hash_bytes(self, data: Any) -> bytes:
        return hashing.digest(data)

    def attributes(self, value: Any, ignore: frozenset[str] = _NOTHING) -> dict[str, Any]:
        layout = layout_of(type(value))
        members = instance_dict(value) or {}
        if layout.slots:
            members = {**members, **slot_values(value, layout)}
        if layout.is_users and not layout.cached_properties and not ignore:
            return members
        return {
            str(name): member
            for name, member in members.items()
            if name not in ignore and not layout.is_cache(str(name))
        }

    def state(self, value: Any) -> object:
        """All that makes up the value, one level deep."""
        if issubclass(type(value), type):
            return self._class_state(value)
        layout = layout_of(type(value))
        self.reach.packages.add(layout.package)
        if layout.adapter is None or not layout.adapter.is_data or layout.is_users:
            self.reach.is_data = False
        if layout.package == "numpy" and getattr(getattr(value, "dtype", None), "hasobject", False):
            self.reach.has_object_arrays = True
        kind = type(value) if layout.is_users else layout.name
        try:
            if layout.adapter is not None:
                own = self.attributes(value) if layout.extends_standard_type else None
                return kind, layout.adapter.state(value, self), own
            return kind, self._general_state(value, layout)
        except Exception as error:  # the object's own code ran, and may raise anything
            self.cannot_see(f"{layout.name} ({type(error).__name__})")
            return kind

    def _class_state(self, kind: type) -> object:
        module = getattr(kind, "__module__", None)
        self.reach.is_data = False
        self.reach.packages.add(str(module).partition(".")[0])
        if not is_users(module):
            return identity(kind)
        self.shares(identity(kind))
        members = {k: v for k, v in vars(kind).items() if k not in _CLASS_BOOKKEEPING}
        return identity(kind), kind.__bases__, members

    def _general_state(self, value: Any, layout: Layout) -> object:
        self.shares(identity(value))
        members = self.attributes(value)
        if not layout.is_users:
            members = self._without_lazy_fills(value, members)
        return members, self._native_state(value, layout) if layout.is_native else None

    def _without_lazy_fills(self, value: Any, members: dict[str, Any]) -> dict[str, Any]:
        """A library's private attribute that was unset or None, and now isn't, is a cache."""
        members = {k: v for k, v in members.items() if v is not None or k[:1] != "_"}
        private = frozenset(name for name in members if name[:1] == "_")
        self.reach.private[identity(value)] = private
        for name in private - self.earlier_private.get(identity(value), private):
            if self.may_be_lazy(name):
                self.skipped_lazy_fill = True
                del members[name]
        return dict(sorted(members.items(), key=lambda item: item[0]))

    def _native_state(self, value: Any, layout: Layout) -> object:
        for builtin, contents in _BUILTIN_VALUES:
            if issubclass(type(value), builtin):
                return contents(value)
        try:
            return reduction(value)
        except Exception:  # each native type refuses pickling with its own error
            if not (callable(value) and hasattr(value, "__name__")):
                self.cannot_see(layout.name)
            return identity(value)


def reduction(value: Any) -> object:
    """The state that a native type would pickle."""
    reducer: Any = copyreg.dispatch_table.get(type(value))
    parts = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(parts, str):
        return parts
    return [*parts[1:3], *(list(items) for items in parts[3:5] if items is not None)]
