"""A fingerprint for each part of a frame."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

from kernel_shim.snapshots.fingerprint import Fingerprint, fingerprint
from kernel_shim.snapshots.walk import Walk
from kernel_shim.tracking.frame_watch import spelled


@dataclass
class Contents:
    labels: dict[Hashable, str]
    columns: dict[str, Fingerprint]
    dtypes: dict[str, str]
    rows: Fingerprint  # the index, and all else that every column shows
    length: int
    is_simple: bool
    has_plain_rows: bool

    def digest_of(self, text: str) -> bytes | None:
        return self.columns[text].digest if text in self.columns else None

    def parts(self) -> list[Fingerprint]:
        return [self.rows, *self.columns.values()]


def take(
    frame: Any,
    namespace: dict[str, Any],
    earlier: Contents | None = None,
    only: Collection[str] | None = None,
    *,
    keep_rows: bool = False,
) -> Contents:
    """With `only`, the other columns keep their earlier fingerprints."""
    header, index, arrays, extras = _take_apart(frame, namespace)
    if earlier and bool(earlier.rows.reach.on_device) != _is_on_device(index):
        earlier = None
    labels: dict[Hashable, str] = {}
    grouped: dict[str, list[Any]] = {}
    for label, array in zip(header.tolist(), arrays, strict=True):
        grouped.setdefault(labels.setdefault(label, spelled(label)), []).append(array)
    columns = {}
    for text, group in grouped.items():
        if earlier and only is not None and text not in only and text in earlier.columns:
            columns[text] = earlier.columns[text]
        else:
            columns[text] = fingerprint(group[0] if len(group) == 1 else group, namespace)
    if earlier and keep_rows and earlier.length == len(index):
        rows = earlier.rows
    else:
        rows = fingerprint((index, list(header.names), extras), namespace)
        rows.has_containers, rows.reach.on_device = False, _is_on_device(index)
    return Contents(
        labels,
        columns,
        dtypes={text: str(group[0].dtype) for text, group in grouped.items()},
        rows=rows,
        length=len(index),
        is_simple=header.nlevels == 1 and len(labels) == len(arrays),
        has_plain_rows=index.nlevels == 1,
    )


def _is_on_device(index: Any) -> bool:
    return type(index).__module__.startswith("cudf.")


def _take_apart(frame: Any, namespace: dict[str, Any]) -> tuple[Any, Any, list[Any], object]:
    from kernel_shim.snapshots.adapters import pandas_

    frame = vars(frame).get("_fsproxy_wrapped", frame)  # wherever it is now, with no transfer
    if "_mgr" not in vars(frame):
        header = type(frame._data).to_pandas_index.func(frame._data)  # without filling its cache
        return header, frame._index, list(frame._columns), frame._attrs
    header, index = frame._mgr.axes
    return header, index, pandas_.column_arrays(frame), pandas_.metadata(frame, Walk(namespace))
