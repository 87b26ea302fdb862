"""An exact digest of all that a value reaches. It keeps no reference to the value."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from kernel_shim.snapshots.hashing import identity, new_hasher
from kernel_shim.snapshots.walk import Reach, Walk
from kernel_shim.tracking.spy import Key

# Without a memo, a container that is shared many times over is written out each time.
_MOST_BYTES_WITHOUT_MEMO = 1 << 28
_MOST_ITEMS_TO_CALL_FLAT = 10_000
_SCALARS = frozenset({int, float, str, bool, type(None), complex})

FrameFinder = Callable[[Any], str | None]


@dataclass
class Fingerprint:
    digest: bytes
    reach: Reach = field(default_factory=Reach)
    frames: set[str] = field(default_factory=set)  # tracked apart, column by column
    is_outdated: bool = False  # a cache was filled and left out: take it again
    has_containers: bool = False  # it may share a list, dict or set with another value
    is_flat: bool = False  # it is one such container, of numbers and texts alone

    def has_moved(self, earlier: "Fingerprint") -> bool:
        """Between a GPU and host memory, so that the two digests say nothing about each other."""
        return bool(self.reach.on_device) != bool(earlier.reach.on_device)


_UNCHANGING = Fingerprint(b"")


class _NeedsCare(Exception):
    """The quick way can't take this value."""


class _Sink:
    def __init__(self, limit: float) -> None:
        self.hasher = new_hasher()
        self._room = limit

    def write(self, data: Any) -> None:
        self._room -= memoryview(data).nbytes
        if self._room < 0:
            raise _NeedsCare
        self.hasher.update(data)


class _QuickPickler(pickle.Pickler):
    """
    The C pickler runs through built-in containers far faster than Python could. Every other
    object is only numbered and queued, so none of its own pickling code runs and long chains
    don't recurse.
    """

    def __init__(self, sink: _Sink, walk: Walk, find_frame: FrameFinder) -> None:
        super().__init__(sink, 5)
        self.walk = walk
        self.frames: set[str] = set()
        self._find_frame = find_frame
        self._numbers: dict[int, int] = {}
        self._met: list[Any] = []

    def reducer_override(self, value: Any) -> Any:
        if value is int or value is str:
            return NotImplemented
        if isinstance(value, Key):
            return self._met_key(value)
        key = identity(value)
        number = self._numbers.get(key)
        if number is None:
            number = self._numbers[key] = len(self._met)
            self._met.append(value)
        return int, (number,)

    def _met_key(self, key: Key) -> Any:
        raise _NeedsCare  # we may have walked into the namespace itself

    def take(self, value: Any) -> None:
        self.walk.root = value
        self.dump(value)
        done = 0
        while done < len(self._met):
            batch, done = self._met[done:], len(self._met)
            self.dump([self._state(item) for item in batch])

    def _state(self, value: Any) -> object:
        frame = self._find_frame(value)
        if frame is None:
            return self.walk.state(value)
        self.frames.add(frame)
        return frame


class _CarefulPickler(_QuickPickler):
    """For cycles, heavy sharing and references to the namespace."""

    def persistent_id(self, value: Any) -> str | None:
        return "namespace" if value is self.walk.namespace else None

    def _met_key(self, key: Key) -> Any:
        return str, (str.__str__(key),)


def fingerprint(
    value: Any,
    namespace: dict[str, Any],
    find_frame: FrameFinder = lambda value: None,
    earlier: Fingerprint | None = None,
    may_be_lazy: Callable[[str], bool] = lambda attribute: False,
) -> Fingerprint:
    if type(value) in _SCALARS or value is namespace:
        return _UNCHANGING  # it can't change in place, or is tracked name by name
    for kind, limit in ((_QuickPickler, _MOST_BYTES_WITHOUT_MEMO), (_CarefulPickler, float("inf"))):
        walk, sink = Walk(namespace), _Sink(limit)
        if earlier is not None:
            walk.earlier_private, walk.may_be_lazy = earlier.reach.private, may_be_lazy
        pickler = kind(sink, walk, find_frame)
        pickler.fast = kind is _QuickPickler
        try:
            pickler.take(value)
        except (_NeedsCare, ValueError, RuntimeError, pickle.PicklingError):
            continue
        walk.shares(identity(value))
        return Fingerprint(
            sink.hasher.digest(),
            walk.reach,
            pickler.frames,
            is_outdated=walk.skipped_lazy_fill,
            has_containers=_may_hold_containers(value, walk),
            is_flat=_is_flat(value),
        )
    unseen = {"a value that is nested too deeply, or that another thread is changing": ""}
    return Fingerprint(b"", Reach(unseen=unseen, is_data=False))


def _may_hold_containers(value: Any, walk: Walk) -> bool:
    if type(value) in (list, dict, set, tuple, frozenset):
        return True
    return not walk.reach.is_data or walk.reach.has_object_arrays


def _is_flat(value: Any) -> bool:
    if type(value) not in (list, dict, set) or len(value) > _MOST_ITEMS_TO_CALL_FLAT:
        return False
    return set(map(type, value.values() if type(value) is dict else value)) <= _SCALARS


def token(value: Any, namespace: dict[str, Any]) -> str:
    """A short text that is equal for equal values."""
    return fingerprint([value], namespace).digest.hex()
