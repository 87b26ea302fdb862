"""
Works out which part of a frame an access needs. Whatever isn't recognised here reads all of it.

An access is known by the outermost pandas call on the stack. Nothing wraps `__setitem__`, since
pandas tells chained assignment by counting references.
"""

import os
import sys
from collections.abc import Hashable
from types import FrameType
from typing import Any

from kernel_shim.failures import inspects
from kernel_shim.probes.frames.observer import FrameObserver
from kernel_shim.static_analysis.bytecode import attribute_being_loaded, takes_first_item_next

_NEED_ONLY_ROWS = frozenset(
    "__getitem__ __getattr__ __len__ size ngroup ngroups cumcount groups indices".split()
)


def library_folder(name: str = "pandas") -> str:
    return os.path.dirname(sys.modules[name].__file__ or "") + os.sep


def entry_point(frame: FrameType | None, folder: str) -> FrameType | None:
    entry = None
    while frame is not None and frame.f_code.co_filename.startswith(folder):
        entry, frame = frame, frame.f_back
    return entry


def labels_in(observer: FrameObserver, key: Any) -> list[Hashable] | None:
    """Return the existing columns that `key` names, if it is a label or a list of labels."""
    if observer.has_column(key):
        return [key]
    if type(key) is list or type(key).__name__ in ("Index", "ndarray"):
        items = key if type(key) is list else key.tolist()
        if isinstance(items, list) and all(map(observer.has_column, items)):
            return items
    return None


def selects_rows(key: Any) -> bool:
    if type(key) is list:
        return bool(key) and all(type(item).__name__ in ("bool", "bool_") for item in key)
    if type(key).__name__ in ("Series", "ndarray"):
        return bool(key.ndim == 1 and key.dtype.kind == "b")
    return type(key) is slice


def is_assigning(observer: FrameObserver, frame: FrameType | None) -> bool:
    """Tell whether pandas is only reading a column on its way to replacing it."""
    entry = entry_point(frame, library_folder())
    if entry is None or entry.f_code.co_name not in ("__setitem__", "__setattr__"):
        return False
    return _subject(entry.f_locals.get("self")) is observer.frame()


@inspects
def classify(observer: FrameObserver, frame: FrameType) -> None:
    """Report the part of the DataFrame that this stack frame's access to its data needs."""
    entry = entry_point(frame, library_folder())
    if observer.has_read_everything and (
        entry is None or not entry.f_code.co_name.startswith("__set")
    ):
        return
    if entry is not None and _recognise_call(observer, entry):
        return
    attribute, function = attribute_being_loaded(frame), frame.f_code.co_name
    if attribute == "index":
        observer.read_rows()
    elif attribute == "columns" or (entry is not None and function == "_info_axis"):
        observer.read_structure()
    elif entry is not None and function == "dtypes":
        observer.read_dtypes()
    else:
        observer.read_everything()


def _subject(receiver: Any) -> Any:
    """Return the DataFrame behind an indexer or a grouping."""
    name = type(receiver).__name__
    if name.endswith("Indexer"):
        return receiver.obj
    return vars(receiver).get("obj") if name == "DataFrameGroupBy" else receiver


def _recognise_call(observer: FrameObserver, entry: FrameType) -> bool:
    method, arguments = entry.f_code.co_name, entry.f_locals
    receiver = arguments.get("self")
    if receiver is None:  # a decorator's wrapper
        receiver = next(iter(arguments.get("args") or ()), None)
    if receiver is None or _subject(receiver) is not observer.frame():
        return False
    kind = type(receiver).__name__
    if kind == "DataFrameGroupBy":
        return _grouped(observer, receiver, method, arguments)
    if method == "__setitem__":
        return observer.source is None and assigned(
            observer, kind, arguments.get("key"), arguments.get("value")
        )
    if method == "__setattr__" and arguments.get("name") not in ("index", "columns"):
        if observer.has_column(arguments.get("name")):
            return observer.source is None and assigned(observer, kind, arguments["name"])
        return True
    if method == "__getattr__":
        if not arguments["name"].startswith("_") and not observer.has_column(arguments["name"]):
            observer.read_presence(arguments["name"], is_certain=False)
        return True
    if method == "__contains__" and isinstance(arguments["key"], Hashable):
        observer.read_presence(arguments["key"])
        return True
    if method == "shape" and entry.f_back is not None:
        observer.read_rows()
        return takes_first_item_next(entry.f_back.f_code, entry.f_back.f_lasti)
    if method == "empty":
        observer.read_rows()
        return bool(observer.labels)
    return _is_plain_groupby(observer, entry)


def _is_plain_groupby(observer: FrameObserver, entry: FrameType) -> bool:
    """Tell whether this is a `groupby` that fetches its keys with `df[key]`, which reports itself."""
    arguments = entry.f_locals
    if entry.f_code.co_name == "groupby":
        by = arguments.get("by")
    elif getattr(arguments.get("func"), "__name__", "") == "groupby":
        by = (*arguments["args"], arguments["kwargs"].get("by"))[1]
    else:
        return False
    keys = by if type(by) is list else [by]
    observer.read_rows()
    return all(
        observer.has_column(k) or k is None or type(k).__name__ in ("Series", "ndarray")
        for k in keys
    )


def _grouped(
    observer: FrameObserver, grouping: Any, method: str, arguments: dict[str, Any]
) -> bool:
    observer.read_rows()
    wanted = getattr(grouping, "_selection", None)
    if wanted is None and method == "aggregate":
        plan: Any = arguments.get("func")
        if type(plan) is dict or type(plan).__name__ == "defaultdict":
            wanted = list(plan)
        elif plan is None and arguments.get("kwargs"):
            wanted = [getattr(p, "column", None) or p[0] for p in arguments["kwargs"].values()]
    labels = None if wanted is None else labels_in(observer, wanted)
    if labels is not None:
        observer.read_columns(labels)
    return labels is not None or method in _NEED_ONLY_ROWS


def assigned(observer: FrameObserver, receiver: str, key: Any, value: Any = None) -> bool:
    whole = True
    if receiver.endswith("Indexer"):
        if type(key) is not tuple or len(key) != 2:
            return False
        rows, key = key
        whole = receiver == "_LocIndexer" and type(rows) is slice and rows == slice(None)
        observer.may_be_changed_in_place = True  # it writes into the old column's memory
        if receiver.startswith("_i"):
            if type(key) is not int or not -len(observer.labels) <= key < len(observer.labels):
                return False
            key = list(observer.labels)[key]
    labels = key if type(key) is list else key.tolist() if type(key).__name__ == "Index" else [key]
    if not observer.is_simple or not all(map(_is_label, labels)):
        return False
    for label in labels:
        if whole and receiver.endswith("Indexer") and observer.has_column(label):
            observer.refilled[observer.labels[label]] = _dtype_of(value)
        if whole:
            observer.assign(label)
        else:
            observer.assign_elements(label)
    return True


def _dtype_of(value: Any) -> str | None:
    scalars = {int: "int64", float: "float64", bool: "bool"}
    dtype = getattr(value, "dtype", None) if type(value).__name__ in ("Series", "ndarray") else None
    return scalars.get(type(value)) if dtype is None else str(dtype)


def _is_label(key: Any) -> bool:
    if type(key).__name__ in ("bool", "bool_", "slice") or callable(key):
        return False
    return isinstance(key, Hashable)
