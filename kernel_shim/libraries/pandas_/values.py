"""Compares frames, series, indexes and their arrays without filling a cache."""

import sys
from typing import Any

from kernel_shim.libraries import numpy_
from kernel_shim.snapshots.adapter import STATELESS, Adapter, Restore, Scan, Table, made_of
from kernel_shim.snapshots.hashing import identity

INTERNALS = frozenset(
    "_mgr _item_cache _is_copy _cacher _flags _attrs _name str dt cat plot sparse list struct".split()
)
_NAMES = {str, int, type(None)}


def column_arrays(frame: Any) -> list[Any]:
    """Return the array behind each column, in order, as views."""
    manager = frame._mgr
    arrays: list[Any] = [None] * len(manager.axes[0])
    for block in manager.blocks:
        values = block.values
        for row, position in enumerate(block.mgr_locs.as_array.tolist()):
            arrays[position] = values[row] if values.ndim == 2 else values
    return arrays


def metadata(value: Any, scan: Scan) -> object:
    own = {k: v for k, v in vars(value).items() if k not in INTERNALS}
    return value._attrs, value._flags._allows_duplicate_labels, own


def is_bare(frame: Any) -> bool:
    members = vars(frame)
    has_flags = members["_attrs"] or not members["_flags"]._allows_duplicate_labels
    return not has_flags and INTERNALS.issuperset(members)


def text_labels(header: Any) -> list[Any] | None:
    arrow = getattr(vars(header).get("_data"), "_pa_array", None)
    is_text = arrow is not None and not arrow.null_count and "string" in str(arrow.type)
    return arrow.to_pylist() if arrow is not None and is_text and len(arrow) < 100 else None


def plain_rows(header: Any, index: Any) -> tuple[bytes, set[int]] | None:
    """Return a quick digest of the index that most frames have: a range, or plain numbers."""
    own, names = vars(index), (vars(header).get("_name", ()), vars(index).get("_name"))
    if "_codes" in vars(header) or not _NAMES.issuperset(map(type, names)):
        return None
    if "_range" in own:
        return ascii((own["_range"], names)).encode(), set()
    if "_codes" in own or not numpy_.holds_plain_numbers(data := own.get("_data", ())):
        return None
    (digest,), memory = numpy_.row_digests(data[None], [0])
    return digest + ascii(names).encode(), memory


def copies_on_write() -> bool:
    pandas = sys.modules["pandas"]
    if int(pandas.__version__.partition(".")[0]) >= 3:
        return True
    return sys.modules["pandas._config.config"]._global_config["mode"]["copy_on_write"] is True


def _data(arrays: list[Any], scan: Scan) -> list[Any]:
    """Return the arrays to look into. A snapshot needs none that copy-on-write protects."""
    if scan.is_saving and copies_on_write():
        numpy = sys.modules["numpy"]
        return [a for a in arrays if type(a) is not numpy.ndarray or a.dtype.hasobject]
    return arrays


def _frame(frame: Any, scan: Scan) -> object:
    return frame._mgr.axes, _data(column_arrays(frame), scan), metadata(frame, scan)


def _series(series: Any, scan: Scan) -> object:
    scan.shares(identity(series))
    manager = series._mgr
    values = _data([manager.blocks[0].values], scan)
    return manager.axes, values, series._name, metadata(series, scan)


def _save_manager(value: Any) -> Restore:
    saved = value._mgr.copy(deep=False)

    def restore() -> None:
        vars(value)["_mgr"] = saved.copy(deep=False)
        vars(value).get("_item_cache", {}).clear()

    return restore


def _index(index: Any, scan: Scan) -> object:
    scan.shares(identity(index))
    members = vars(index)
    if "_codes" in members:
        return list(index._names), list(index._levels), list(index._codes)
    data = members["_range"] if "_range" in members else index._data
    return index._name, data, members.get("_freq")


def _backed_array(array: Any, scan: Scan) -> object:
    return array._ndarray, array.dtype, str(getattr(array, "_freq", None))


def _dtype(dtype: Any, scan: Scan) -> object:
    if type(dtype).__name__ == "CategoricalDtype":
        return dtype._categories, dtype._ordered
    return repr(dtype)


def _instant(value: Any, scan: Scan) -> object:
    """Return the fields of a timestamp or a duration, which is ten times as fast as its `repr`."""
    return value._value, value._creso, str(getattr(value, "tzinfo", None))


def _styler(styler: Any, scan: Scan) -> object:
    formats = [_formats(vars(styler).get(name)) for name in _FORMATTERS]
    steps = [(arguments, keywords) for _, arguments, keywords in styler._todo]
    hidden = styler.hidden_rows, styler.hidden_columns, styler.hide_index_, styler.hide_columns_
    return styler.data, steps, styler.table_styles, styler.caption, hidden, formats


def _formats(table: Any) -> dict[Any, Any]:
    """Return the formatters that the user chose. Rendering gives every other cell the default one."""
    if table is None:
        return {}
    default = _call_of(table.default_factory())
    chosen = {cell: function for cell, function in table.items() if _call_of(function) != default}
    # pandas wraps each in a closure, of which a fingerprint takes only the code for certain.
    return {
        cell: (one, _call_of(one)[1], getattr(one, "__closure__", None))
        for cell, one in chosen.items()
    }


def _call_of(function: Any) -> tuple[Any, Any]:
    return getattr(function, "func", None), getattr(function, "keywords", None)


_FORMATTERS = tuple(
    f"_display_funcs{part}" for part in ("", "_index", "_columns", "_index_names", "_column_names")
)
_FILLED_BY_RENDERING = tuple(
    "ctx ctx_index ctx_columns cellstyle_map cellstyle_map_index cellstyle_map_columns".split()
)
_OF_A_STYLER = (*_FORMATTERS, *_FILLED_BY_RENDERING, "_todo", "data")
_OF_AN_INDEX = tuple(
    "_data _freq _name _range _names _levels _codes _cache _references _id _no_setting_name str".split()
)
_SCALAR = Adapter(
    lambda value, scan: repr(value), is_data=True, never_changes=True, is_complete=True
)

ADAPTERS: Table = {
    "pandas.DataFrame": Adapter(_frame, _save_manager, is_data=True, is_complete=True),
    "pandas.Series": Adapter(_series, _save_manager, is_data=True, is_complete=True),
    "pandas.Index": Adapter(_index, is_data=True, ignores=_OF_AN_INDEX),
    "pandas.NDArrayBacked": Adapter(_backed_array, is_data=True, is_complete=True),
    "pandas.BaseMaskedArray": made_of("_data", "_mask", is_data=True, ignore="_cache _readonly"),
    "pandas.ArrowExtensionArray": made_of(
        "_pa_array", is_data=True, ignore="_cache _dtype _readonly"
    ),
    "pandas.IntervalArray": made_of(
        "_left", "_right", "dtype", is_data=True, ignore="_cache _dtype _readonly"
    ),
    "pandas.ExtensionDtype": Adapter(_dtype, is_data=True, is_complete=True),
    "pandas.BaseGroupBy": made_of("obj", "keys", "_selection", ignore="_cache _grouper grouper"),
    "pandas.BaseWindow": made_of("obj", "window", "min_periods", ignore="_cache _on _grouper"),
    "pandas.Styler": Adapter(_styler, ignores=_OF_A_STYLER),
    "pandas.NDFrameIndexerBase": made_of("obj"),
    "pandas.DictWrapper": STATELESS,  # options are settings
    "pandas.ExcelFile": STATELESS,  # every parse starts afresh
    **dict.fromkeys(
        ("pandas.Timestamp", "pandas.Timedelta"),
        Adapter(_instant, is_data=True, never_changes=True, is_complete=True),
    ),
    **{f"pandas.{name}": _SCALAR for name in "Period Interval NAType NaTType BaseOffset".split()},
}
