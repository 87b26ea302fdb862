"""
cuDF, and the proxies of `cudf.pandas`. Data stays on the device: a column is reduced there to one
number, and a snapshot is a device copy. When the device is full, both go through host memory.
"""

import sys
from collections.abc import Callable
from typing import Any

from kernel_shim.snapshots.adapter import Adapter, Restore, Scan, Table, made_of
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
    try:
        digest = _device_digest(column)
    except (MemoryError, TypeError, RuntimeError):  # a full device, or a type that it can't hash
        return header, column.to_arrow()
    scan.is_on_device()
    return header, digest


def _device_digest(column: Any) -> int:
    """The sum of a hash of each value together with its position."""
    cudf = sys.modules["cudf"]
    positions = cudf.RangeIndex(len(column))._column
    table = cudf.DataFrame._from_data({"value": column, "position": positions})
    return int(table.hash_values(method="xxhash64").sum())


def _copy_of(column: Any) -> Callable[[], Any]:
    # Before 26.08 copy-on-write may be off, and a shallow copy is then no snapshot.
    shares = tuple(map(int, sys.modules["cudf"].__version__.split(".")[:2])) >= (26, 8)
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


ADAPTERS: Table = {
    "cudf._FastSlowProxy": Adapter(_proxy),
    "cudf.ColumnBase": Adapter(_column, _save_column),
    "cudf.ColumnAccessor": Adapter(_columns),
    "cudf.IndexedFrame": made_of("_data", "_index", "_attrs"),
    "cudf.Index": Adapter(_index),
    "cudf.GroupBy": made_of("obj"),
}
