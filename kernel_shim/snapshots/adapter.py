"""How to look into one kind of object. Other packages can add adapters through an entry point."""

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

    def shares(self, key: int) -> None:
        """The object's data lies in memory that others may share, such as a buffer's address."""

    def is_on_device(self) -> None:
        """The digest was taken on a GPU, and can't be compared with one taken in host memory."""

    def cannot_see(self, what: str, unless: str = "") -> None:
        """Part of the state is out of reach; harmless in a cell that uses the name `unless`."""

    def attributes(self, value: Any, ignore: frozenset[str] = ...) -> dict[str, Any]:
        """The object's `__dict__` and slots, without its caches."""

    def hash_bytes(self, data: Any) -> bytes:
        """A digest of a contiguous buffer."""


@dataclass(frozen=True)
class Adapter:
    """
    `state` returns all that makes up the object's value, as containers of plain data and other
    objects, which are then looked into in turn. It must not change the object or fill a cache.

    `save` returns a function that puts back, in place, what isn't held in attributes or in the
    objects that `state` returns.
    """

    state: Callable[[Any, Scan], object]
    save: Callable[[Any], Restore] | None = None
    # Subscripts, arithmetic and methods such as `sum` are known to leave it unchanged.
    is_data: bool = False


def _no_state(value: Any, scan: Scan) -> None:
    return None


STATELESS = Adapter(_no_state)


def made_of(*names: str, is_data: bool = False) -> Adapter:
    """An adapter for objects whose value lies in just these attributes."""

    def state(value: Any, scan: Scan) -> object:
        scan.shares(identity(value))
        return [getattr(value, name, None) for name in names]

    return Adapter(state, is_data=is_data)


def ignoring(*names: str) -> Adapter:
    """An adapter for objects whose value lies in all their attributes but these."""
    ignored = frozenset(names)

    def state(value: Any, scan: Scan) -> object:
        scan.shares(identity(value))
        return scan.attributes(value, ignored)

    return Adapter(state)


Table = dict[str, Adapter]

# The module under `adapters` for each library. It is imported when an object of theirs shows up.
_BUILT_IN = {
    "numpy": "numpy_",
    "pandas": "pandas_",
    "pyarrow": "arrow",
    "polars": "arrow",
    "scipy": "scientific",
    "sklearn": "scientific",
    "statsmodels": "scientific",
    "patsy": "scientific",
    "formulaic": "scientific",
    "sympy": "scientific",
    "xarray": "scientific",
    "xgboost": "boosting",
    "lightgbm": "boosting",
    "catboost": "boosting",
    "_catboost": "boosting",
    "torch": "torch_",
    "keras": "keras_",
    "matplotlib": "matplotlib_",
    "plotly": "display",
    "ipywidgets": "display",
    "PIL": "display",
    "cudf": "cudf_",
}
# Their objects belong to the process rather than to the notebook, and change all the time.
_INFRASTRUCTURE = frozenset(
    "IPython ipykernel jupyter_client zmq tornado comm logging typing abc kernel_shim importlib "
    "_frozen_importlib _frozen_importlib_external __future__ _sitebuiltins matplotlib_inline".split()
)


class Registry:
    """Finds the adapter for a class by `package.ClassName`, along the class's bases."""

    def __init__(self) -> None:
        self._table: Table = {}
        self._awake: set[str] = set()
        self._plugins: dict[str, list[Any]] | None = None

    def find(self, kind: type) -> Adapter | None:
        if not self._table:
            for module in ("standard", "functions", "streams"):
                self._load(module)
        if is_cudf_proxy(kind):
            self._load("cudf_")
            return self._table["cudf._FastSlowProxy"]
        for base in kind.__mro__:
            package = package_of(base)
            if package not in self._awake:
                self._wake(package)
            adapter = self._table.get(f"{package}.{base.__name__}")
            if adapter is not None:
                return adapter
        return STATELESS if package_of(kind) in _INFRASTRUCTURE else None

    def _wake(self, package: str) -> None:
        self._awake.add(package)
        if package in _BUILT_IN:
            self._load(_BUILT_IN[package])
        if package != "__main__" and package not in sys.stdlib_module_names:
            if self._plugins is None:
                self._plugins = _entry_points()
            for entry in self._plugins.get(package, ()):
                self._table.update(entry.load())

    def _load(self, module: str) -> None:
        built_in = importlib.import_module(f"kernel_shim.snapshots.adapters.{module}").ADAPTERS
        self._table = built_in | self._table


def _entry_points() -> dict[str, list[Any]]:
    from importlib.metadata import entry_points

    found: dict[str, list[Any]] = {}
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        found.setdefault(entry.name, []).append(entry)
    return found


def is_cudf_proxy(kind: type) -> bool:
    """The classes of `cudf.pandas` give themselves pandas' names."""
    return type(kind).__name__ == "_FastSlowProxyMeta"


def package_of(thing: Any) -> str:
    module = getattr(thing, "__module__", None)
    return module.partition(".")[0] if isinstance(module, str) else ""
