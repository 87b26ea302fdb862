"""
Computes the digests of a value.

The C pickler runs through built-in containers far faster than Python could. Every other object is
only numbered and queued, so none of its own pickling code runs and long chains don't recurse. Where
there are many such objects, the containers are taken apart, level by level, to hash them as a
batch.
"""

import itertools
import pickle
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from kernel_shim.snapshots import batch_hashing
from kernel_shim.snapshots.batch_hashing import BATCH_SIZE, Column
from kernel_shim.snapshots.hashing import identity, new_hasher
from kernel_shim.snapshots.keys import Key
from kernel_shim.snapshots.layout import layout_of
from kernel_shim.snapshots.walk import CERTAIN, Walk

FrameFinder = Callable[[Any], str | None]

# Without a memo, a container that is shared many times over is written out each time.
_MOST_BYTES_WITHOUT_MEMO = 1 << 28
_DEEPEST = 100
_SAMPLES, _MOST_SAMPLES = 16, 512
_CONTAINERS = (list, tuple, dict, set, frozenset)


class _NeedsCare(Exception):
    """The quick way can't take this value."""


class _NeedsBatching(Exception):
    pass


class _Pickler(pickle.Pickler):
    reducer_override: Any
    persistent_id: Any
    memo: Any


class _Sink:
    def __init__(self, room: float) -> None:
        self.hasher, self.room = new_hasher(), room

    def write(self, data: Any) -> None:
        self.room -= memoryview(data).nbytes
        if self.room < 0:
            raise _NeedsCare
        self.hasher.update(data)


class Digester:
    def __init__(self, walk: Walk, find_frame: FrameFinder, *, is_careful: bool) -> None:
        """
        Prepare to digest one value.

        A careful digester is slower, but copes with cycles, heavy sharing and the namespace.
        """
        self.frames: set[str] = set()
        self._walk, self._find_frame, self._is_careful = walk, find_frame, is_careful
        self._sink = _Sink(float("inf") if is_careful else _MOST_BYTES_WITHOUT_MEMO)
        self._numbers: dict[int, int] = {}
        self._queued: list[Any] = []
        self._kept: list[Column] = []  # so that no number's address is used again
        self._pools: dict[type, Column] = {}  # for each class that is hashed in batches
        self._samples: dict[type, dict[int, Any] | None] = {}  # None once its objects are numbered
        self._meetings = 0

    def take(self, value: Any) -> list[bytes]:
        """Return a digest for each tier."""
        walk, digests = self._walk, []
        walk.root = value
        self._pickler = self._new_pickler()
        try:
            self._put([value])
            for tier, waiting in enumerate(walk.waiting):
                walk.tier, is_empty = tier, tier != CERTAIN and not waiting
                while waiting or self._queued:
                    batch, self._queued, states = self._queued, [], [*waiting]
                    self._kept.append(batch)
                    waiting.clear()
                    self._put(states + [self._state(item) for item in batch])
                digests.append(b"" if is_empty else self._sink.hasher.digest())
                self._sink.hasher = new_hasher()
        finally:
            del self._pickler  # it refers back to us, and so would keep the value alive
        return digests

    def _new_pickler(self) -> _Pickler:
        pickler = (_CarefulPickler if self._is_careful else _Pickler)(self._sink, 5)
        pickler.fast, pickler.reducer_override = not self._is_careful, self._meet
        # Each number is written as a call of `int`, which would be looked up by its name each time.
        pickler.memo = {identity(int): (0, int)}
        if isinstance(pickler, _CarefulPickler):
            pickler.namespace = self._walk.namespace
        return pickler

    def _meet(self, value: Any) -> Any:
        if value is int or value is str:
            return NotImplemented
        if issubclass(type(value), Key):  # `isinstance` would ask a proxy
            if not self._is_careful:
                raise _NeedsCare  # we may have walked into the namespace itself
            return str, (str.__str__(value),)
        self._meetings += 1
        if (self._meetings > BATCH_SIZE and not self._is_careful) or type(value) in self._pools:
            raise _NeedsBatching
        number = self._numbers.setdefault(identity(value), count := len(self._numbers))
        if number == count:
            self._queued.append(value)
        return int, (number,)

    def _state(self, value: Any) -> object:
        frame = self._find_frame(value)
        if frame is None:
            return self._walk.state(value)
        self.frames.add(frame)
        return frame

    def _put(self, column: Column) -> None:
        if self._dump(column):
            return
        pending = deque(self._take_apart(column, 0))
        while pending or any(self._pools.values()):
            if not pending:  # all that were met on this level are taken together
                pending += (
                    (inner, 0) for kind in list(self._pools) for inner in self._expand(kind)
                )
                continue
            column, depth = pending.popleft()
            if column and not self._dump(column):
                pending += self._take_apart(column, depth)
            del column  # else its items would seem to be shared

    def _dump(self, data: object) -> bool:
        """Hash the data, or change nothing and return False if it holds objects that need a batch."""
        before, queued, self._meetings = self._sink.hasher.copy(), len(self._queued), 0
        try:
            self._pickler.dump(data)
        except _NeedsBatching:
            for value in self._queued[queued:]:
                del self._numbers[identity(value)]
            if self._meetings > BATCH_SIZE and self._queued[queued:]:
                self._may_pool(self._queued[-1])  # else its pieces might each be too few to count
            del self._queued[queued:]
            self._sink.hasher, self._pickler = before, self._new_pickler()
            return False
        return True

    def _take_apart(self, column: Column, depth: int) -> Iterator[tuple[Column, int]]:
        """Yield the column's parts, each with how many containers lie between it and the last object."""
        self._sink.room -= len(column)
        if depth > _DEEPEST or self._sink.room < 0:
            raise _NeedsCare
        places, groups = batch_hashing.by_type(column)
        kind = type(column[0])
        if places is not None:
            self._dump(("mixed", places))
            yield from ((group, depth) for group in groups)
        elif any(kind is builtin for builtin in _CONTAINERS):
            places, distinct = batch_hashing.without_repeats(
                column, batch_hashing.shared_among(column)
            )
            self._dump((kind.__name__, places))
            yield from ((inner, depth + 1) for inner in batch_hashing.contents(kind, distinct))
        else:
            self._take_objects(kind, column)

    def _take_objects(self, kind: type, items: Column) -> None:
        if issubclass(kind, Key):
            raise _NeedsCare
        layout, walk = layout_of(kind), self._walk
        if layout.adapter is not None and layout.adapter.never_changes and not layout.is_users:
            walk.state(items[0])  # for what it tells of them all
            self._dump((layout.name, batch_hashing.constants(layout.adapter, items, walk)))
        elif self._may_pool(items[0]):
            self._dump((layout.name, len(items)))
            self._pools[kind] += items
        else:
            self._queued += self._number(items)

    def _may_pool(self, sample: Any) -> bool:
        kind = type(sample)
        if kind not in self._pools and batch_hashing.is_plain(kind, layout_of(kind)):
            self._pools.update({} if self._find_frame(sample) else {kind: []})
        return kind in self._pools

    def _expand(self, kind: type) -> Iterator[Column]:
        """Yield a batch's columns. Its objects are numbered only if some samples show a cycle."""
        items, self._pools[kind] = self._pools[kind], []
        if items and (samples := self._samples.setdefault(kind, {})) is not None:
            shared = batch_hashing.shared_among(items)
            if len(samples) < _MOST_SAMPLES and samples.keys().isdisjoint(map(identity, shared)):
                places, items = batch_hashing.without_repeats(items, shared)
                self._dump(places)
                picked = items[:: -(-len(items) // _SAMPLES)]
                samples.update(zip(map(identity, picked), picked, strict=True))
            else:
                self._samples[kind] = None
        if items and self._samples[kind] is None:
            items = self._number(items)
        yield from batch_hashing.columns(kind, layout_of(kind), items, self._walk) if items else ()

    def _number(self, items: Column) -> Column:
        """Give each item a number, and return those that are new."""
        numbers, keys = self._numbers, list(map(identity, items))
        first = len(numbers)
        given = list(map(numbers.setdefault, keys, map(len, itertools.repeat(numbers))))
        self._kept.append(items)
        if len(numbers) - first == len(items):
            self._dump(("new", len(items)))
            return items
        self._dump(given)
        by_number = dict(zip(given, items, strict=True))
        return list(map(by_number.__getitem__, range(first, len(numbers))))


class _CarefulPickler(_Pickler):
    namespace: object

    def persistent_id(self, value: Any) -> str | None:
        return "namespace" if value is self.namespace else None
