"""
Tracks polars' values, whose buffers are immutable, so that a snapshot can share them. Most of its
options are environment variables.
"""

import functools
from typing import Any

from kernel_shim.model.locations import ENVIRONMENT
from kernel_shim.probes.library import Library, SettingGroup, SettingsByKey
from kernel_shim.probes.settings.standard import name_in, prefixed
from kernel_shim.snapshots.adapter import (
    STATELESS,
    Adapter,
    Restore,
    Scan,
    made_of,
)
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.reduction import Budget, Reduction, by_pickling, refusing


def _polars_frame(frame: Any, scan: Scan) -> object:
    scan.shares(identity(frame))
    return [_polars_values(column, scan) for column in frame.get_columns()]


def _polars_series(series: Any, scan: Scan) -> object:
    scan.shares(identity(series))
    return _polars_values(series, scan)


def _polars_values(series: Any, scan: Scan) -> object:
    series = series.clone()
    dtype = str(series.dtype)
    if series.dtype.is_nested() or dtype in ("Object", "Null"):
        return series.name, dtype, series.to_list()
    # polars hashes 0.0 and -0.0 alike.
    parts = [series.fill_null(0), series.is_null()] if series.dtype.is_float() else [series.hash()]
    try:
        digests = [scan.hash_bytes(part.to_numpy().copy()) for part in parts]
    except ImportError:
        digests = [part.to_list() for part in parts]
    return series.name, dtype, digests


def _save_clone(attribute: str, value: Any) -> Restore:
    saved = getattr(value, attribute).clone()
    return lambda: setattr(value, attribute, saved.clone())


def _native_options(module: Any) -> SettingsByKey:
    """Return the options that are no environment variables, each by the name of its setter."""
    state = module.Config.state()
    return prefixed("pl.Config.state()", {k: v for k, v in state.items() if k.startswith("set_")})


def _reduction(value: Any, budget: Budget) -> Reduction:
    budget.spend(size=2 * value.estimated_size())
    return by_pickling(value, budget)


_REDUCERS = {
    "polars.DataFrame": _reduction,
    "polars.Series": _reduction,
    "polars.Expr": by_pickling,
    "polars.LazyFrame": refusing("a `LazyFrame`, which reads its files later"),
}
_OPTIONS = SettingGroup(
    "polars",
    "polars",
    _native_options,
    lambda m, key, value: getattr(m.Config, name_in(key))(value),
    users=("polars",),
)
_UNCHANGING = Adapter(lambda value, scan: identity(value), is_data=True)

LIBRARY = Library(
    {
        "polars.DataFrame": Adapter(
            _polars_frame, functools.partial(_save_clone, "_df"), True, ignores=("_df",)
        ),
        "polars.Series": Adapter(
            _polars_series, functools.partial(_save_clone, "_s"), True, ignores=("_s",)
        ),
        "polars.LazyFrame": _UNCHANGING,
        "polars.Expr": _UNCHANGING,
        "polars.Config": STATELESS,
        "polars.GroupBy": made_of("df"),
    },
    [_OPTIONS],
    reads_settings=[ENVIRONMENT],
    has_plain_methods=True,
    has_known_set_up=True,
    has_observed_paths=True,
    only_passes_sql_on=True,
    has_known_inputs=True,
    reductions=_REDUCERS,
)
