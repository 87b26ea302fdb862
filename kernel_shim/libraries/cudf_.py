"""
Tracks cuDF's frames, and the proxies of `cudf.pandas`, by the column. Data stays on the device: a
column is reduced there to one number, and a snapshot is a device copy. When the device is full,
both go through host memory.
"""

import sys
from collections.abc import Callable
from types import FrameType
from typing import Any

from kernel_shim.failures import inspects
from kernel_shim.libraries import pandas_
from kernel_shim.libraries.pandas_ import access
from kernel_shim.probes.frames.observer import FrameObserver
from kernel_shim.probes.library import FrameKind, FrameParts, Library
from kernel_shim.snapshots.adapter import Adapter, Restore, Scan, Table, made_of, package_of
from kernel_shim.snapshots.hashing import identity


def _proxy(proxy: Any, scan: Scan) -> object:
    # Not `_fsproxy_fast` or `_fsproxy_slow`, which move the data.
    scan.shares(identity(proxy))
    return None if callable(proxy) else vars(proxy).get("_fsproxy_wrapped")


def _column(column: Any, scan: Scan) -> object:
    scan.shares(identity(column))
    header = str(column.dtype), len(column), column.null_count
    if scan.is_saving:
        return None
    if type(column).__name__ == "CategoricalColumn":
        return header, column.codes, column.categories
    if _version() < (26, 2) and type(column).__name__ in ("ListColumn", "StructColumn"):
        return header, column.to_arrow()  # hashing those is undefined behaviour there
    try:
        digest = _device_digest(column)
    except (MemoryError, TypeError, RuntimeError):  # a full device, or a type that it can't hash
        return header, column.to_arrow()
    scan.is_on_device()
    return header, digest


def _version() -> tuple[int, ...]:
    return tuple(map(int, sys.modules["cudf"].__version__.split(".")[:2]))


def _device_digest(column: Any) -> int:
    """Return the sum of a hash of each value together with its position."""
    cudf = sys.modules["cudf"]
    positions = cudf.RangeIndex(len(column))._column
    table = cudf.DataFrame._from_data({"value": column, "position": positions})
    return int(table.hash_values(method="xxhash64").sum())


def _copy_of(column: Any) -> Callable[[], Any]:
    # Before 26.08 copy-on-write may be off, and a shallow copy is then no snapshot.
    shares = _version() >= (26, 8)
    try:
        saved = column.copy(deep=not shares)
    except MemoryError:
        on_host, dtype = column.to_arrow(), column.dtype
        return lambda: type(column).from_arrow(on_host).astype(dtype)
    return lambda: saved


def _save_column(column: Any) -> Restore:
    saved = _copy_of(column)
    return lambda: column._mimic_inplace(saved(), inplace=True)


def _columns(accessor: Any, scan: Scan) -> object:
    return accessor._data, accessor._level_names


def _index(index: Any, scan: Scan) -> object:
    members = vars(index)
    return list(index.names), members["_range"] if "_range" in members else index._data


_ADAPTERS: Table = {
    "cudf._FastSlowProxyMeta": Adapter(_proxy, is_complete=True),
    "cudf.ColumnBase": Adapter(_column, _save_column, is_complete=True),
    "cudf.ColumnAccessor": Adapter(_columns, is_complete=True),
    "cudf.IndexedFrame": made_of("_data", "_index", "_attrs"),
    "cudf.Index": Adapter(_index, is_complete=True),
    "cudf.GroupBy": made_of("obj"),
}


@inspects
def _classify(observer: FrameObserver, frame: FrameType) -> None:
    entry = access.entry_point(frame, access.library_folder("cudf"))
    method, arguments = _call(entry) if entry else ("", ())
    if (
        not arguments
        or arguments[0] is not observer.frame()
        or not _recognise(observer, method, arguments[1:])
    ):
        observer.read_everything()


def _call(entry: FrameType) -> tuple[str, tuple[Any, ...]]:
    """Return the method that the user called, and its arguments, starting with the receiver."""
    local, code = entry.f_locals, entry.f_code
    own: Any = local.get("self")
    if type(own).__name__ == "_FastSlowAttribute":  # a proxy's attribute is being looked up
        is_method = callable(own._attr)
        return ("method" if is_method else own._name), (local.get("instance"),)
    if type(own).__name__ == "_MethodProxy":
        return own._fsproxy_slow.__name__, tuple(local.get("args", ()))
    if "func" in local and "args" in local:  # cuDF's profiling decorator
        return getattr(local["func"], "__name__", ""), tuple(local["args"])
    return code.co_name, tuple(local.get(name) for name in code.co_varnames[: code.co_argcount])


def _recognise(observer: FrameObserver, method: str, arguments: tuple[Any, ...]) -> bool:
    if method in ("__getitem__", "__getattr__") and arguments:
        labels = (
            access.labels_in(observer, arguments[0])
            if type(arguments[0]) in (str, int, list)
            else None
        )
        observer.read_columns(labels or ())
        return labels is not None
    if method == "__setattr__" and arguments and observer.has_column(arguments[0]):
        return access.assigned(observer, "DataFrame", arguments[0])
    if method == "__setitem__" and arguments and type(arguments[0]) in (str, int, list):
        return access.assigned(observer, "DataFrame", arguments[0])
    if method in ("__len__", "index", "shape"):
        observer.read_rows()
    if method in ("columns", "shape", "__contains__"):
        observer.read_structure()
    return method in ("method", "__len__", "index", "shape", "columns", "__contains__")


def _is_frame_type(kind: type) -> bool:
    is_proxy = type(kind).__name__ == "_FastSlowProxyMeta"  # those give themselves pandas' names
    return kind.__name__ == "DataFrame" and (is_proxy or package_of(kind) == "cudf")


def _take_apart(frame: Any, namespace: dict[str, Any]) -> FrameParts:
    frame = vars(frame).get("_fsproxy_wrapped", frame)  # wherever it is now, with no transfer
    if "_mgr" in vars(frame):
        return pandas_.take_apart(frame, namespace)
    header = type(frame._data).to_pandas_index.func(frame._data)  # without filling its cache
    return FrameParts(
        header, frame._index, dict(enumerate(frame._columns)), frame._attrs, is_on_device=True
    )


_FRAMES = FrameKind(
    _is_frame_type,
    ("_data", "_index", "_fsproxy_wrapped"),
    _classify,
    _take_apart,
    packages=("pandas", "numpy"),
)

LIBRARY = Library(_ADAPTERS, frames=_FRAMES, has_known_set_up=True, has_observed_paths=True)
