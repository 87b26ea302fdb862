"""Reduces the standard containers, and instances that keep their state in attributes."""

import _thread
import itertools
import threading
import types
import weakref
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from kernel_shim.snapshots.layout import instance_dict, layout_of, slot_values
from kernel_shim.snapshots.reduction import Budget, Reducer, Reduction, Unstorable


class _Base(NamedTuple):
    """How to read and to replace the contents of a built-in type, past a subclass's own methods."""

    read: Callable[[Any], Iterable[Any]]
    write: Callable[[Any, tuple[Any, ...]], object] | None = None  # None if it is immutable


def _mapping(kind: Any) -> _Base:
    def write(mapping: Any, flat: tuple[Any, ...]) -> None:
        kind.clear(mapping)
        for key, value in zip(flat[::2], flat[1::2], strict=True):
            kind.__setitem__(mapping, key, value)

    return _Base(lambda mapping: itertools.chain.from_iterable(kind.items(mapping)), write)


def _write_default_dict(mapping: Any, contents: tuple[Any, ...]) -> None:
    mapping.default_factory = contents[0]
    _BASES[dict].write(mapping, contents[1:])  # type: ignore[misc]


# A subclass comes before its base.
_BASES: dict[Any, _Base] = {
    OrderedDict: _mapping(OrderedDict),
    defaultdict: _Base(lambda d: (d.default_factory, *_BASES[dict].read(d)), _write_default_dict),
    dict: _mapping(dict),
    list: _Base(list.__iter__, lambda value, items: list.__init__(value, items)),
    set: _Base(set.__iter__, lambda value, items: set.__init__(value, items)),
    deque: _Base(
        lambda value: (value.maxlen, *deque.__iter__(value)),
        lambda value, contents: deque.__init__(value, contents[1:], contents[0]),
    ),
    bytearray: _Base(
        lambda value: [bytes(value)],
        lambda value, contents: bytearray.__init__(value, contents[0]),
    ),
    tuple: _Base(lambda value: [tuple(tuple.__iter__(value))]),
    frozenset: _Base(lambda value: [tuple(frozenset.__iter__(value))]),
    str: _Base(lambda value: [str.__str__(value)]),
    int: _Base(lambda value: [int.__index__(value) + 0]),
    float: _Base(lambda value: [float.__float__(value) + 0]),
    types.SimpleNamespace: _Base(lambda value: (), lambda value, contents: None),
    object: _Base(lambda value: (), lambda value, contents: None),
}
_PICKLED_QUICKLY = (dict, list, set, bytearray)  # by the pickler's own code


def base_of(kind: type) -> type | None:
    """Return the built-in type that holds all the native state of the class, if there is one."""
    for base in kind.__mro__:
        if base in _BASES:
            return None if base is object and layout_of(kind).is_native else base
        if type(vars(base).get("__new__")) is types.BuiltinFunctionType:
            return None
    return None


def of_instance(value: Any, budget: Budget) -> Reduction:
    """Reduce an object whose class has a `base_of`. None of the class's own code runs."""
    kind = type(value)
    base: Any = base_of(kind)
    if hasattr(base, "__len__"):
        budget.spend(items=base.__len__(value))
    contents = tuple(_BASES[base].read(value))
    if kind in _PICKLED_QUICKLY:
        return Reduction((kind.__name__,), (contents, (), ()), None, _fill)
    is_mutable = _BASES[base].write is not None
    return Reduction(
        (kind, () if is_mutable else contents),
        (contents if is_mutable else (), *attributes_of(value)),
        _make,
        _fill,
        # A library may know its own `object()` by identity.
        can_be_copied=kind is not object,
    )


def attributes_of(value: Any) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """Return the names and values, in turn, in the object's `__dict__` and in its slots."""
    tables = instance_dict(value) or {}, slot_values(value, layout_of(type(value)))
    own, slots = (tuple(itertools.chain.from_iterable(table.items())) for table in tables)
    return own, slots


def _make(kind: type, contents: tuple[Any, ...]) -> Any:
    base: Any = base_of(kind)
    return base.__new__(kind, *contents)


def _fill(value: Any, state: tuple[Any, ...]) -> None:
    contents, own, slots = state
    if (write := _BASES[base_of(type(value))].write) is not None:
        write(value, contents)
    if (members := instance_dict(value)) is not None:
        members.clear()
        members.update(zip(own[::2], own[1::2], strict=True))
    descriptors = dict(layout_of(type(value)).slots)
    for name in slot_values(value, layout_of(type(value))):
        descriptors[name].__delete__(value)
    for name, member in zip(slots[::2], slots[1::2], strict=True):
        descriptors[name].__set__(value, member)


def _of_lock(lock: Any, budget: Budget) -> Reduction:
    if not repr(lock).startswith("<unlocked"):
        raise Unstorable("a lock that is held")
    return Reduction(make=threading.RLock if isinstance(lock, _thread.RLock) else _make_lock)


def _make_lock() -> Any:
    return threading.Lock()


def _of_weak_reference(reference: Any, budget: Budget) -> Reduction:
    target = reference()
    is_plain = type(reference) is weakref.ref and reference.__callback__ is None
    return Reduction((target,), make=weakref.ref, can_be_copied=is_plain and target is not None)


def _make_proxy(pairs: tuple[Any, ...]) -> Any:
    return types.MappingProxyType(dict(pairs))


REDUCERS: dict[str, Reducer] = {
    "_thread.lock": _of_lock,
    "_thread.RLock": _of_lock,
    "weakref.ReferenceType": _of_weak_reference,
    "builtins.weakref": _of_weak_reference,
    "builtins.mappingproxy": lambda value, budget: Reduction(
        (tuple(value.items()),), make=_make_proxy, has_identity=False
    ),
}
