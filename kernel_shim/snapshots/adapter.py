"""
Defines how to look into one kind of object. Other packages can add adapters through an entry point.
"""

import importlib
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from kernel_shim.snapshots.hashing import identity

ENTRY_POINT_GROUP = "flowbook.adapters"

Restore = Callable[[], object]


class Scan(Protocol):
    """What an adapter can tell the walk that called it."""

    is_saving: bool  # for a snapshot, rather than for a comparison
    is_portable: bool  # for a comparison with a copy, or with a value in another kernel

    def shares(self, key: int) -> None:
        """Note that the object's data lies in memory that others may share, such as at this address."""

    def is_on_device(self) -> None:
        """Note that the digest was taken on a GPU, and can't be compared with one from host memory."""

    def holds_objects(self) -> None:
        """Note that, though it is data, it may share a list or a dict with another value."""

    def cannot_see(self, what: str, unless: str = "") -> None:
        """Have each use give a warning, except in a cell that uses the name `unless`."""

    def is_opaque(self, what: str) -> None:
        """Note that a part of the state is out of reach, so that any use is an uncertain change."""

    def is_observed_through(self, *methods: str) -> None:
        """Note that it is opaque, but that hooks report all that these methods and all queries do."""

    def has_position(self, *readers: str) -> None:
        """Note that these methods advance it like a cursor, unless the cell first runs a query."""

    def uncertain(self, state: object) -> None:
        """Add state in which a difference may be no more than a filled cache."""

    def remembers(self) -> None:
        """Note that it keeps what the user's functions read when it first ran them."""

    def attributes(self, value: Any, ignore: frozenset[str] = ...) -> dict[str, Any]:
        """Return the object's `__dict__` and slots. Those named like caches count as uncertain."""

    def once_there(self, holder: Any, result: Any) -> object:
        """Return a result that arrives by itself, or None at the first look that finds it there."""

    def hash_bytes(self, data: Any) -> bytes:
        """Return a digest of a contiguous buffer."""


@dataclass(frozen=True)
class Adapter:
    """
    How to look into the objects of one class. It may only remove noise: an attribute that it doesn't
    list in `ignores` is compared too, as it would be with no adapter.

    `state` returns what makes up the object's value, as containers of plain data and other objects,
    which are then looked into in turn. Any difference there is a certain change. It must not change
    the object or fill a cache.

    `save` returns a function that puts back, in place, what isn't held in attributes or in the
    objects that `state` returns.
    """

    state: Callable[[Any, Scan], object]
    save: Callable[[Any], Restore] | None = None
    # Subscripts, arithmetic and methods such as `sum` are known to leave it unchanged.
    is_data: bool = False
    is_constant: bool = False  # binding an equal one again changes nothing
    never_changes: bool = False  # and `state` gives only numbers, texts and tuples of them
    # The states of many at once, as columns, where that can be had with no Python code for each.
    many: Callable[[list[Any]], list[list[Any]]] | None = None
    # The attributes that `state` stands for, and those that change without any change in value.
    ignores: tuple[str, ...] | None = None
    restores_attributes: bool = True  # on a rollback; not where they mirror something outside
    attaches_itself: bool = False  # to a function that it was given, which is no change to that
    is_complete: bool = False  # `state` stands for every attribute, so none is compared besides
    # Every other attribute counts for certain, in the classes of a library with no public caches.
    counts_private: bool = False


def _no_state(value: Any, scan: Scan) -> None:
    return None


STATELESS = Adapter(_no_state, is_complete=True)
IMMUTABLE = Adapter(lambda value, scan: identity(value), is_complete=True)


def made_of(*names: str, is_data: bool = False, ignore: str = "") -> Adapter:
    """Return an adapter for objects whose value lies in these attributes, and not in those to `ignore`."""

    def state(value: Any, scan: Scan) -> object:
        scan.shares(identity(value))
        return [getattr(value, name, None) for name in names]

    return Adapter(state, is_data=is_data, ignores=(*names, *ignore.split()))


def ignoring(*names: str) -> Adapter:
    """Return an adapter for objects whose value lies in all their attributes but these."""
    ignored = frozenset(names)

    def state(value: Any, scan: Scan) -> object:
        scan.shares(identity(value))
        return scan.attributes(value, ignored)

    return Adapter(state, is_complete=True)


Table = dict[str, Adapter]

# Their objects belong to the process rather than to the notebook, and change all the time.
_INFRASTRUCTURE = frozenset(
    "IPython ipykernel jupyter_client zmq tornado comm logging typing abc kernel_shim importlib "
    "_frozen_importlib _frozen_importlib_external __future__ _sitebuiltins matplotlib_inline".split()
)
# These classes of theirs are ordinary values, which a notebook makes and owns.
_VALUES = frozenset(
    "IPython.DisplayObject IPython.IFrame IPython.FileLink logging.LoggerAdapter".split()
)


class AdapterRegistry:
    """Finds the adapter for a class by `package.ClassName`, along the class's bases."""

    def __init__(self) -> None:
        self._table: Table = {}
        self._loaded: set[str] = set()
        self.built_in: Callable[[str], Table] = lambda package: {}
        # Tells of a package whether a change to any public attribute of its objects is certain.
        self.has_no_public_caches: Callable[[str], bool] = lambda package: False
        self._plugins: dict[str, list[Any]] | None = None

    def find(self, kind: type) -> Adapter | None:
        if not self._table:
            for module in ("containers", "functions", "streams"):
                self._table |= importlib.import_module(
                    f"kernel_shim.snapshots.standard.{module}"
                ).ADAPTERS
        for base in (
            *type.mro(type(kind))[:-2],
            *kind.__mro__,
        ):  # a proxy is known by its metaclass
            package = package_of(base)
            if package not in self._loaded:
                self._load(package)
            adapter = self._table.get(f"{package}.{base.__name__}")
            if adapter is not None:
                return adapter
        is_value = any(f"{package_of(base)}.{base.__name__}" in _VALUES for base in kind.__mro__)
        return STATELESS if is_infrastructure(package_of(kind)) and not is_value else None

    def _load(self, package: str) -> None:
        self._loaded.add(package)
        self._table = self.built_in(package) | self._table
        if package != "__main__" and package not in sys.stdlib_module_names:
            if self._plugins is None:
                self._plugins = _entry_points()
            for entry in self._plugins.get(package, ()):
                self._table.update(entry.load())


def _entry_points() -> dict[str, list[Any]]:
    from importlib.metadata import entry_points

    found: dict[str, list[Any]] = {}
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        found.setdefault(entry.name, []).append(entry)
    return found


def is_infrastructure(package: str) -> bool:
    return package in _INFRASTRUCTURE


def package_of(thing: Any) -> str:
    module = getattr(thing, "__module__", None)
    return module.partition(".")[0] if isinstance(module, str) else ""
