"""Takes an exact digest of all that a value reaches. It keeps nothing alive that could change."""

from dataclasses import dataclass, field
from typing import Any

from kernel_shim.failures import is_typo
from kernel_shim.snapshots.digesting import Digester, FrameFinder
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.walk import Reach, Walk

_MOST_ITEMS_TO_CALL_FLAT = 10_000
_SCALARS = frozenset({int, float, str, bool, type(None), complex})


@dataclass(slots=True)
class Fingerprint:
    """The digests of a value, one for each degree of certainty, and what was met inside it."""

    digest: bytes  # of data, the user's objects, and what adapters vouch for
    reach: Reach = field(default_factory=Reach)
    frames: set[str] = field(default_factory=set)  # tracked apart, column by column
    is_outdated: bool = False  # a cache was filled and left out: take it again
    has_containers: bool = False  # it may share a list, dict or set with another value
    is_flat: bool = False  # it is one such container, of numbers and texts alone
    public: bytes = b""  # of the public attributes of other libraries' objects
    private: bytes = b""  # of all the rest

    @property
    def visible(self) -> bytes:
        return self.digest + self.public

    @property
    def everything(self) -> bytes:
        return self.digest + self.public + self.private

    def altered_attributes(self, earlier: "Fingerprint") -> frozenset[str]:
        """Return the public attributes that held a number or a text, and now hold something else."""
        now = self.reach.plain
        return frozenset(name for name, was in earlier.reach.plain.items() if now.get(name) != was)

    def has_moved(self, earlier: "Fingerprint") -> bool:
        """Tell whether it moved between a GPU and host memory, whose digests can't be compared."""
        return bool(self.reach.on_device) != bool(earlier.reach.on_device)


_UNCHANGING = Fingerprint(b"")


def fingerprint(
    value: Any,
    namespace: dict[str, Any],
    find_frame: FrameFinder = lambda value: None,
    earlier: Fingerprint | None = None,
    kind_of_walk: type[Walk] = Walk,
) -> Fingerprint:
    if is_scalar(value) or value is namespace:
        return _UNCHANGING  # it can't change in place, or is tracked name by name
    for is_careful in (False, True):
        walk = kind_of_walk(namespace, earlier.reach if earlier else None)
        digester = Digester(walk, find_frame, is_careful=is_careful)
        try:
            certain, public, private = digester.take(value)
        except Exception as error:  # too deep, changed by another thread, or an unhashable class
            if is_typo(error):
                raise
            continue
        walk.shares(identity(value))
        return Fingerprint(
            certain,
            walk.reach,
            digester.frames,
            is_outdated=walk.skipped_lazy_fill,
            has_containers=_may_hold_containers(value, walk),
            is_flat=_is_flat(value),
            public=public,
            private=private,
        )
    unobservable = {"a value that is nested too deeply, or that another thread is changing": ""}
    return Fingerprint(b"", Reach(unobservable=unobservable, is_data=False, has_failed=True))


def is_scalar(value: Any) -> bool:
    return type(type(value)) is type and type(value) in _SCALARS  # a metaclass may refuse a hash


def _may_hold_containers(value: Any, walk: Walk) -> bool:
    if type(value) in (list, dict, set, tuple, frozenset):
        return True
    return not walk.reach.is_data or walk.reach.has_object_arrays


def _is_flat(value: Any) -> bool:
    if type(value) not in (list, dict, set) or len(value) > _MOST_ITEMS_TO_CALL_FLAT:
        return False
    return set(map(type, value.values() if type(value) is dict else value)) <= _SCALARS


def token(value: Any, namespace: dict[str, Any]) -> str:
    """Return a short text that is equal for equal values."""
    return fingerprint([value], namespace).visible.hex()
