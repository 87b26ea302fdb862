"""
Takes many objects of one class at once, as columns, so that no Python code runs for each. What a
difference says is the same as in `Walk.state`.
"""

import itertools
import marshal
import operator
import sys
import types
from collections.abc import Iterator
from itertools import chain, compress, repeat
from typing import Any

from kernel_shim.snapshots.adapter import Adapter
from kernel_shim.snapshots.hashing import identity, new_hasher
from kernel_shim.snapshots.layout import Layout, slot_values
from kernel_shim.snapshots.walk import PUBLIC, Walk

Column = list[Any]

BATCH_SIZE = 256  # more objects than this are worth taking together

_ABSENT = b"absent"
_MOST_NAMES = 200
_LONGEST_ROW = 64
_AT_ONCE = 4096
_HELD_ONCE = next(map(sys.getrefcount, [object()])) + 1  # by a column, and by one owner


def by_type(items: Column) -> tuple[object, list[Column]]:
    """Return which type stands at each position, and the items of each type."""
    kinds = list(map(type, items))
    if kinds.count(kinds[0]) == len(kinds):
        return None, [items]
    codes = dict(zip(dict.fromkeys(kinds), itertools.count()))
    places = list(map(codes.__getitem__, kinds))
    if len(codes) > 16:
        groups: list[Column] = [[] for _ in codes]
        for place, item in zip(places, items, strict=True):
            groups[place].append(item)
        return places, groups
    packed = bytes(places)
    masks = (packed.translate(bytes(code) + b"\1" + bytes(255 - code)) for code in codes.values())
    return packed, [list(compress(items, mask)) for mask in masks]


def shared_among(items: Column) -> Column:
    """Return the items that have several owners. No other can be in the column twice."""
    counts = list(map(sys.getrefcount, items))
    return list(compress(items, map(_HELD_ONCE.__lt__, counts))) if max(counts) > _HELD_ONCE else []


def without_repeats(items: Column, shared: Column) -> tuple[list[int] | None, Column]:
    """Return each item's position among the distinct ones, if any repeats, and those."""
    if len(set(map(identity, shared))) == len(shared):
        return None, items
    keys = list(map(identity, items))
    distinct = dict(zip(keys, items, strict=True))
    places = dict(zip(distinct, itertools.count()))
    return list(map(places.__getitem__, keys)), list(distinct.values())


def contents(builtin: Any, containers: Column) -> Iterator[Column]:
    """Yield the containers' lengths and then their items as columns, using `builtin`'s own methods."""
    is_exact = type(containers[0]) is builtin
    lengths = list(map(len if is_exact else builtin.__len__, containers))
    is_even = lengths.count(lengths[0]) == len(lengths)
    yield [len(lengths), lengths[0]] if is_even else [None, lengths]
    views = [None if is_exact else builtin.__iter__, *[dict.values] * (builtin is dict)]
    if (lengths[0] if is_even else max(lengths)) >= BATCH_SIZE:
        for view, large in itertools.product(
            views, compress(containers, map(BATCH_SIZE.__le__, lengths))
        ):
            yield list(view(large) if view else large)
        containers = list(compress(containers, map(BATCH_SIZE.__gt__, lengths)))
    # In rows of one length, each place mostly holds one type, or one and the same key.
    width = lengths[0] if is_even and lengths[0] <= _LONGEST_ROW else 1
    for view in views:
        flat = list(chain.from_iterable(map(view, containers) if view else containers))
        for column in (flat[start::width] for start in range(width)):
            is_one_key = builtin is dict and view is views[0] and _is_one_text(column)
            yield [column[0], len(column)] if is_one_key else column


def _is_one_text(column: Column) -> bool:
    first = column[0] if len(column) > 2 else None
    return type(first) is str and type(column[-1]) is str and column.count(first) == len(column)


def constants(adapter: Adapter, items: Column, walk: Walk) -> bytes:
    """Return the digest of immutable items. They are kept, to be recognised without hashing."""
    for known in walk.constants_earlier:
        if len(known[0]) == len(items) and all(map(operator.is_, known[0], items)):
            walk.reach.constants.append(known)
            return known[1]
    hasher = new_hasher()
    for start in range(0, len(items), _AT_ONCE):
        states = map(adapter.state, items[start : start + _AT_ONCE], repeat(walk))
        hasher.update(marshal.dumps(list(states), 2))  # later versions note what is shared
    walk.reach.constants.append((items, hasher.digest()))
    return hasher.digest()


def is_plain(kind: type, layout: Layout) -> bool:
    """Tell whether all its state lies in attributes and built-in containers, with no code in the way."""
    if layout.adapter is not None:
        return layout.adapter.many is not None and not layout.is_users
    if issubclass(kind, type) or (layout.is_native and _container_base(kind) is None):
        return False
    own = next((vars(base)["__dict__"] for base in kind.__mro__ if "__dict__" in vars(base)), None)
    is_direct = own is None or type(own) in (types.GetSetDescriptorType, types.MemberDescriptorType)
    return is_direct and type(kind.__getattribute__) is types.WrapperDescriptorType


def _container_base(kind: type) -> type | None:
    return next((builtin for builtin in (dict, list, tuple) if issubclass(kind, builtin)), None)


def columns(kind: type, layout: Layout, items: Column, walk: Walk) -> Iterator[Column]:
    """Yield the columns of attributes that count for certain, and queue the others for their tiers."""
    walk.reach.packages.add(layout.package)
    walk.reach.is_data = False
    yield [kind if layout.is_users else layout.name, len(items)]
    if layout.adapter is not None and layout.adapter.many is not None:
        yield from layout.adapter.many(items)
        return
    if base := _container_base(kind):
        yield from contents(base, items)
    members = list(map(vars, items)) if kind.__dictoffset__ else []
    slots = {name: _slot(name, slot, layout, items) for name, slot in layout.slots}
    if layout.is_users and layout.own_names is None and not layout.cached_properties:
        yield from (members, *slots.values())
        return
    names = set[Any]().union(*members)
    if layout.is_users and layout.cached_properties:
        walk.reach.cached_names |= layout.cached_properties
        yield _filled(layout, items, members, walk)
    public, private = _by_name(names - layout.cached_properties, members, slots, layout)
    if private:
        walk.uncertain(private)
    if layout.is_known:
        yield from (list(public), *public.values())
    else:
        walk.waiting[max(walk.tier, PUBLIC)].append(public)


def _slot(name: str, slot: Any, layout: Layout, items: Column) -> Column:
    try:
        return list(map(slot.__get__, items))
    except AttributeError:
        unset = None if name[:1] == "_" else _ABSENT
        return [slot_values(item, layout).get(name, unset) for item in items]


def _by_name(
    names: set[Any], members: Column, slots: dict[str, Column], layout: Layout
) -> tuple[dict[str, Column], dict[str, Column]]:
    """Return the public and the private columns. A private attribute that is None counts as unset."""
    unsure = {n for n in (*names, *slots) if layout.is_private(str(n)) or layout.is_cache(str(n))}
    if len(names) > _MOST_NAMES:  # each has attributes of its own
        rows = [
            [{k: v for k, v in m.items() if k in own} for m in members]
            for own in (names - unsure, unsure)
        ]
        return {"": rows[0], **slots}, {"": rows[1]}
    found = dict(slots)
    for name in sorted(names, key=str):
        unset = None if str(name)[:1] == "_" else _ABSENT
        found[str(name)] = list(map(dict.get, members, repeat(name), repeat(unset)))
    kept = {
        name: column
        for name, column in found.items()
        if name[:1] != "_" or any(map(operator.is_not, column, repeat(None)))
    }
    return {n: c for n, c in kept.items() if n not in unsure}, {
        n: kept[n] for n in kept if n in unsure
    }


def _filled(layout: Layout, items: Column, members: Column, walk: Walk) -> Column:
    cached, found = layout.cached_properties, []
    for place in compress(itertools.count(), map(operator.not_, map(cached.isdisjoint, members))):
        present = {name: members[place][name] for name in cached & members[place].keys()}
        if arrived := walk.arrivals(items[place], present, was_empty_unless_known=True):
            found.append((place, arrived))
    return found
