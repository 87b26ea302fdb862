"""Takes frames and series apart for stored results, whatever their layout and their caches."""

import sys
from typing import Any

from kernel_shim.libraries.pandas_ import values
from kernel_shim.snapshots.reduction import Budget, Reducer, Reduction, by_pickling

_INTERNALS = values.INTERNALS | {"_typ"}  # which unpickling copies from the class


def _metadata(value: Any) -> tuple[Any, ...]:
    own = [item for item in vars(value).items() if item[0] not in _INTERNALS]
    return value._attrs, value._flags._allows_duplicate_labels, tuple(sorted(own))


def _of_frame(frame: Any, budget: Budget) -> Reduction:
    header, index = frame._mgr.axes
    budget.spend(objects=len(header))
    return Reduction(
        (type(frame), index, _metadata(frame)),
        (header, tuple(values.column_arrays(frame))),
        fill=_assign_columns,
        owns_its_parts=True,
    )


def _assign_columns(frame: Any, state: tuple[Any, ...]) -> None:
    """Assign the columns that are new or differ. The others keep what memory they share."""
    series = sys.modules["pandas"].Series
    present = dict(zip(frame._mgr.axes[0], values.column_arrays(frame), strict=True))
    for label, array in zip(*state, strict=True):
        new = series(array, frame._mgr.axes[1], array.dtype, copy=False)
        old = present.get(label)
        if old is None or not new.equals(series(old, new.index, old.dtype, copy=False)):
            frame[label] = new


def _of_series(series: Any, budget: Budget) -> Reduction:
    manager = series._mgr
    parts = manager.axes[0], manager.blocks[0].values, series._name, _metadata(series)
    return Reduction((type(series),), parts, owns_its_parts=True)


def _of_index(index: Any, budget: Budget) -> Reduction:
    members = vars(index)
    if "_codes" in members:
        parts: tuple[Any, ...] = tuple(index._levels), tuple(index._codes), index.sortorder
    else:
        parts = members["_range"] if "_range" in members else index._data, str(members.get("_freq"))
    return Reduction((type(index), parts), tuple(index.names), owns_its_parts=True)


def _of_backed_array(array: Any, budget: Budget) -> Reduction:
    arguments = type(array), array.dtype, str(getattr(array, "_freq", None))
    return Reduction(arguments, (array._ndarray,), owns_its_parts=True)


def _of_masked_array(array: Any, budget: Budget) -> Reduction:
    return Reduction((type(array),), (array._data, array._mask), owns_its_parts=True)


def _of_arrow_array(array: Any, budget: Budget) -> Reduction:
    """Reduce it to its items, since its buffers depend on how it was sliced."""
    budget.spend(items=2 * len(array))
    items = tuple(array._pa_array.to_pylist())
    return Reduction((type(array), array.dtype), items, owns_its_parts=True)


def _of_other_array(array: Any, budget: Budget) -> Reduction:
    members = [item for item in vars(array).items() if item[0] not in ("_cache", "_readonly")]
    if not members:
        return by_pickling(array, budget)
    return Reduction((type(array),), tuple(sorted(members)), owns_its_parts=True)


def _of_dtype(dtype: Any, budget: Budget) -> Reduction:
    is_categorical = type(dtype).__name__ == "CategoricalDtype"
    parts = (dtype._categories, dtype._ordered) if is_categorical else repr(dtype)
    return Reduction((type(dtype), parts), owns_its_parts=True, has_identity=False)


def _of_scalar(value: Any, budget: Budget) -> Reduction:
    return Reduction((repr(value), getattr(value, "unit", None)), has_identity=False)


REDUCERS: dict[str, Reducer] = {
    "pandas.DataFrame": _of_frame,
    "pandas.Series": _of_series,
    "pandas.Index": _of_index,
    "pandas.NDArrayBacked": _of_backed_array,
    "pandas.BaseMaskedArray": _of_masked_array,
    "pandas.ArrowExtensionArray": _of_arrow_array,
    "pandas.ExtensionArray": _of_other_array,
    "pandas.ExtensionDtype": _of_dtype,
    "pandas.Timestamp": _of_scalar,
    "pandas.Timedelta": _of_scalar,
}
