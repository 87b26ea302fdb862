"""Works out where the instances of a class keep their state. That is done once for each class."""

import re
import struct
import sys
import types
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

from kernel_shim.snapshots.adapter import Adapter, AdapterRegistry, package_of
from kernel_shim.snapshots.origins import is_users

_CACHE_NAME = re.compile(r"cache|^_+(mhash|hash|lazy|memo)", re.IGNORECASE)
_CACHE_DESCRIPTOR = re.compile(r"cache|lazy|reify|memoiz", re.IGNORECASE)
_BASIC_PACKAGES = ("builtins", "collections", "functools", "types")
_POINTER = struct.calcsize("P")


@dataclass(frozen=True)
class Layout:
    """Where the instances of one class keep their state, and how far a change there is certain."""

    adapter: Adapter | None
    compares_other_attributes: bool  # beside the adapter's state
    ignored: frozenset[str]  # the attributes that the adapter names
    name: str
    package: str
    is_users: bool
    extends_standard_type: bool  # with attributes of the user's, which no adapter knows of
    slots: tuple[tuple[str, Any], ...]
    cached_properties: frozenset[str]
    is_native: bool  # it has state in C, beyond its attributes
    is_known: bool  # its public attributes hold no caches
    behind_properties: frozenset[str]  # `_size`, where the class has a property `size`
    own_names: frozenset[str] | None  # if it extends a library's class: those in the user's methods

    def is_cache(self, attribute: str) -> bool:
        return attribute[:1] == "_" and not self.is_users and bool(_CACHE_NAME.search(attribute))

    def is_private(self, attribute: str) -> bool:
        """Tell whether the attribute is a library's private one, in which a change is uncertain."""
        if self.is_users and (self.own_names is None or attribute in self.own_names):
            return False
        if self.is_known and self.adapter is not None and self.adapter.counts_private:
            return False
        return attribute[:1] == "_" and (self.is_known or attribute not in self.behind_properties)


registry = AdapterRegistry()
_layouts: WeakKeyDictionary[type, Layout] = WeakKeyDictionary()


def layout_of(kind: type) -> Layout:
    try:
        return _layouts[kind]
    except KeyError:
        layout = _layouts[kind] = _examine(kind)
        return layout
    except TypeError:  # a metaclass made it unhashable
        return _examine(kind)


def _examine(kind: type) -> Layout:
    slots, cached = [], set()
    for base in kind.__mro__:
        for name, member in vars(base).items():
            if type(member) is types.MemberDescriptorType and "__slots__" in vars(base):
                slots.append((name, member))
            elif (
                hasattr(type(member), "__get__")
                and not callable(member)
                and _CACHE_DESCRIPTOR.search(type(member).__name__)
            ):
                cached.add(name)
    by_user = [is_users(getattr(base, "__module__", None)) for base in kind.__mro__]
    pointers = len(slots) + (kind.__dictoffset__ > 0) + (kind.__weakrefoffset__ > 0)
    bases = list(zip(kind.__mro__, by_user, strict=True))
    is_all_plain = all(own or package_of(base) in sys.stdlib_module_names for base, own in bases)
    members = (member for base, own in bases if own for member in vars(base).values())
    functions = (getattr(m, "fset", None) if type(m) is property else m for m in members)
    names = (f.__code__.co_names for f in functions if type(f) is types.FunctionType)
    package = package_of(kind)
    adapter = registry.find(kind)
    has_attributes = kind.__dictoffset__ or slots
    # The adapters for the standard library are complete, and its users' subclasses are taken whole.
    is_covered = adapter is not None and (
        adapter.is_complete or (is_all_plain and not adapter.ignores)
    )
    is_vouched_for = registry.has_no_public_caches(package) and (
        adapter is None or adapter.counts_private
    )
    is_known = by_user[0] or package in _BASIC_PACKAGES or is_vouched_for
    return Layout(
        adapter=adapter,
        compares_other_attributes=bool(adapter and has_attributes and not is_covered),
        ignored=frozenset(adapter.ignores or ()) if adapter else frozenset(),
        name=f"{package}.{kind.__name__}".removeprefix("builtins."),
        package=package,
        is_users=by_user[0],
        extends_standard_type=by_user[0] and is_all_plain,
        slots=tuple(slots),
        cached_properties=frozenset(cached),
        is_native=kind.__basicsize__ > object.__basicsize__ + pointers * _POINTER,
        is_known=is_known,
        behind_properties=frozenset(
            f"_{name}"
            for base in kind.__mro__
            for name, m in vars(base).items()
            if type(m) is property
        ),
        own_names=None if is_all_plain else frozenset().union(*names),
    )


def instance_dict(value: Any) -> dict[str, Any] | None:
    """Return the real `__dict__`, without running a `__getattribute__` of the class."""
    try:
        found = object.__getattribute__(value, "__dict__")
    except (AttributeError, TypeError):
        return None
    return found if isinstance(found, dict) else None


def slot_values(value: Any, layout: Layout) -> dict[str, Any]:
    found = {}
    for name, slot in layout.slots:
        try:
            found[name] = slot.__get__(value)
        except AttributeError:
            continue
    return found
