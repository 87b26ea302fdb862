"""Implements one step of looking into an object, shared by fingerprints and snapshots."""

import copyreg
import types
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from kernel_shim.failures import is_typo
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
    "_value2member_map_ __abstractmethods__ __annotate__ __annotate_func__".split()
)
_CONTAINERS = (dict, list, set, tuple)
_NOTHING: frozenset[str] = frozenset()
_SCALARS = frozenset({int, float, str, bool, type(None)})
_MOST_PLAIN_ITEMS = 1000

# How much a difference says, by the way on which the walk came to it.
CERTAIN, PUBLIC, PRIVATE = range(3)


@dataclass(slots=True)
class Reach:
    """What a walk met on its way."""

    shared: set[int] = field(default_factory=set)  # identities and buffer addresses
    packages: set[str] = field(default_factory=set)
    code: set[types.CodeType] = field(default_factory=set)  # of the user's functions
    memoised: list[weakref.ref[Any]] = field(default_factory=list)
    has_object_arrays: bool = False
    on_device: int = 0  # how many parts were digested on a GPU
    unobservable: dict[str, str] = field(default_factory=dict)  # what, and the name that excuses it
    is_data: bool = True
    opaque: set[str] = field(default_factory=set)
    observed_methods: set[str] = field(default_factory=set)  # see `Scan.is_observed_through`
    cursor_methods: set[str] = field(default_factory=set)  # see `Scan.has_position`
    arrived: dict[int, frozenset[str]] = field(default_factory=dict)  # by holder: see `once_there`
    plain: dict[str, str] = field(default_factory=dict)  # the value's own public numbers and texts
    wrapped_code: set[types.CodeType] = field(default_factory=set)  # inside libraries' objects
    cached_names: set[str] = field(default_factory=set)  # the user's cached properties
    has_failed: bool = False  # to look into some object
    remembers: bool = False
    constants: list[tuple[list[Any], bytes]] = field(
        default_factory=list
    )  # see `batch_hashing.constants`

    @property
    def is_complete(self) -> bool:
        """Tell whether the fingerprint covers all of the value's state."""
        return not (
            self.opaque or self.observed_methods or self.cursor_methods or self.unobservable
        )


class Walk:
    """Implements `adapter.Scan`."""

    is_saving = is_portable = False

    def __init__(self, namespace: dict[str, Any], earlier: Reach | None = None) -> None:
        self.namespace, self._earlier = namespace, earlier
        self.reach = Reach()
        self.root: object = None  # the value that the walk began with
        self.tier = CERTAIN
        self.waiting: list[list[object]] = [[], [], []]  # for each tier
        self.constants_earlier = earlier.constants if earlier else []
        self.skipped_lazy_fill = False

    def shares(self, key: int) -> None:
        self.reach.shared.add(key)

    def is_on_device(self) -> None:
        self.reach.on_device += 1

    def holds_objects(self) -> None:
        self.reach.has_object_arrays = True

    def cannot_see(self, what: str, unless: str = "") -> None:
        if self.tier == CERTAIN:
            self.reach.unobservable[what] = unless
        else:  # a library that keeps a socket or a thread may well not show it
            self.is_opaque(what)

    def is_opaque(self, what: str) -> None:
        self.reach.opaque.add(what)

    def is_observed_through(self, *methods: str) -> None:
        self.reach.observed_methods.update(methods)

    hears = is_observed_through  # the name that released adapters may use

    def has_position(self, *readers: str) -> None:
        self.reach.cursor_methods.update(readers)

    def remembers(self) -> None:
        self.reach.remembers = True

    def uncertain(self, state: object) -> None:
        self.waiting[PRIVATE].append(state)

    def hash_bytes(self, data: Any) -> bytes:
        return hashing.digest(data)

    def once_there(self, holder: Any, result: Any) -> object:
        return self.arrivals(holder, {} if result is None else {"result": result}).get("result")

    def arrivals(
        self, holder: Any, present: dict[str, Any], *, was_empty_unless_known: bool = False
    ) -> dict[str, Any]:
        """Return those of the `present` attributes that were also there at the earlier look."""
        self.reach.arrived[identity(holder)] = names = frozenset(present)
        default = _NOTHING if was_empty_unless_known else names
        earlier = self._earlier.arrived.get(identity(holder), default) if self._earlier else names
        self.skipped_lazy_fill |= not names <= earlier
        return {name: present[name] for name in sorted(names & earlier)}

    def attributes(self, value: Any, ignore: frozenset[str] = _NOTHING) -> dict[str, Any]:
        layout = layout_of(type(value))
        members = instance_dict(value) or {}
        if layout.slots:
            members = {**members, **slot_values(value, layout)}
        if layout.is_users and not layout.cached_properties and not ignore:
            return members
        found, skipped = {}, ignore | layout.cached_properties  # those follow from the rest
        for name, member in members.items():
            if name in skipped:
                continue
            if not layout.is_cache(name := str(name)):
                found[name] = member
            elif member is not None:
                self.uncertain(member)
        if layout.is_users and layout.cached_properties:
            self.reach.cached_names |= layout.cached_properties
            filled = {name: members[name] for name in layout.cached_properties if name in members}
            found |= self.arrivals(value, filled)
        return found

    def state(self, value: Any) -> object:
        """Return what makes up the value, one level deep, and queue what is less certain for its tier."""
        try:
            return self._class_state(value) if issubclass(type(value), type) else self._state(value)
        except Exception as error:  # the object's own code ran, and may raise anything
            if is_typo(error):
                raise
            self.reach.is_data, self.reach.has_failed = False, True
            self.reach.unobservable[f"{type(value).__name__} ({type(error).__name__})"] = ""
            return None

    def _state(self, value: Any) -> object:
        layout = layout_of(type(value))
        adapter = layout.adapter
        self.reach.packages.add(layout.package)
        if adapter is None or not adapter.is_data or layout.is_users:
            self.reach.is_data = False
        kind = type(value) if layout.is_users else layout.name
        if adapter is None:
            return kind, self._general_state(value, layout)
        own = None
        if layout.compares_other_attributes:
            # Most objects have no others, and a value may hold thousands of them.
            has_others = layout.slots or not layout.ignored.issuperset(instance_dict(value) or ())
            if has_others and (others := self.attributes(value, layout.ignored)):
                own = self._certain_attributes(value, layout, others)
        elif layout.extends_standard_type:
            own = self.attributes(value)
        return kind, adapter.state(value, self), own or None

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
        if layout.is_users and layout.own_names is None:
            return members, self._native_state(value, layout) if layout.is_native else None
        native = self._native_state(value, layout) if layout.is_native else None
        if native is not None and not layout.is_known and not issubclass(type(value), _CONTAINERS):
            self.waiting[max(self.tier, PUBLIC)].append(native)
            native = None
        return self._certain_attributes(value, layout, members), native

    def _certain_attributes(self, value: Any, layout: Layout, members: dict[str, Any]) -> object:
        """Return the attributes in which a change is certain, and queue the others for their tiers."""
        public = _in_order({k: v for k, v in members.items() if not layout.is_private(k)})
        if private := _in_order({k: v for k, v in members.items() if k not in public}):
            self.uncertain(private)
        if layout.is_known:
            return public
        if value is self.root:
            self.reach.plain = {
                k: repr(v) for k, v in public.items() if k[:1] != "_" and _is_plain(v)
            }
        if public or layout.adapter is None:
            self.waiting[max(self.tier, PUBLIC)].append(public)
        return None

    def _native_state(self, value: Any, layout: Layout) -> object:
        for builtin, contents in _BUILTIN_VALUES:
            if issubclass(type(value), builtin):
                return contents(value)
        try:
            return reduction(value)
        except Exception:  # each native type refuses pickling with its own error
            if not (callable(value) and hasattr(value, "__name__")):
                self.is_opaque(layout.name)
            return identity(value)


def _in_order(members: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes sorted by name. A private one that is None counts as unset."""
    return {k: members[k] for k in sorted(members) if members[k] is not None or k[:1] != "_"}


def _is_plain(value: Any) -> bool:
    if type(value) in (list, tuple, dict) and 0 < len(value) <= _MOST_PLAIN_ITEMS:
        items = [*value, *value.values()] if type(value) is dict else value
        return set(map(type, items)) <= _SCALARS
    return value is not None and type(value) in _SCALARS


def reduction(value: Any) -> object:
    """Return the state that a native type would pickle."""
    reducer: Any = copyreg.dispatch_table.get(type(value))
    parts = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(parts, str):
        return parts
    return [*parts[1:3], *(list(items) for items in parts[3:5] if items is not None)]
