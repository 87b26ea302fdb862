"""Compares XGBoost's models, whose state is behind a native handle."""

import importlib
import os
import weakref
from typing import Any

from kernel_shim import events
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import Adapter, Restore, Scan
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.reduction import Budget, Reduction, by_pickling

_FIELDS = "label weight base_margin label_lower_bound label_upper_bound feature_weights".split()


def _xgboost(booster: Any, scan: Scan) -> object:
    scan.shares(identity(booster))
    scan.uncertain(booster.save_config())
    if not booster.num_boosted_rounds():
        return booster.attributes()
    return scan.hash_bytes(booster.save_raw())


def _save_xgboost(booster: Any) -> Restore:
    model, config = booster.save_raw(), booster.save_config()
    return lambda: (booster.load_model(model), booster.load_config(config))


def _matrix(matrix: Any, scan: Scan | None) -> tuple[Any, ...]:
    """Return all that can be set. The features themselves can't."""
    fields = [matrix.get_float_info(name) for name in _FIELDS]
    names = matrix.feature_names, matrix.feature_types
    return identity(matrix), fields, matrix.get_uint_info("group_ptr"), names


def _reduce_matrix(matrix: Any, budget: Budget) -> Reduction:
    budget.spend(size=24 * matrix.num_nonmissing())
    table = matrix.get_data()
    features = table.shape, table.data, table.indices, table.indptr
    is_quantised = type(matrix).__name__ != "DMatrix"
    return Reduction(
        (type(matrix), features, matrix.get_quantile_cut() if is_quantised else None),
        _matrix(matrix, None)[1:],
        _make_matrix,
        _fill_matrix,
        owns_its_parts=True,
        can_be_copied=not is_quantised and "c" not in (matrix.feature_types or ()),
    )


def _make_matrix(kind: Any, features: tuple[Any, ...], cuts: None) -> Any:
    shape, *arrays = features
    return kind(importlib.import_module("scipy.sparse").csr_matrix(tuple(arrays), shape=shape))


def _fill_matrix(matrix: Any, state: tuple[Any, ...]) -> None:
    fields, groups, (matrix.feature_names, matrix.feature_types) = state
    info = {name: values for name, values in zip(_FIELDS, fields, strict=True) if len(values)}
    for name in ("label", "base_margin"):  # these have a column for each target
        if len(info.get(name, ())) > matrix.num_row():
            info[name] = info[name].reshape(matrix.num_row(), -1)
    matrix.set_info(**info, group=groups[1:] - groups[:-1] if len(groups) else None)


def _install(context: TrackingContext, xgboost: Any) -> None:
    """
    Report what stored results have to know of. A new booster seeds XGBoost's generator, while any
    other draws from where earlier training left that.
    """
    new_in_run: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()
    recorder = context.recorder

    def on_booster(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        if keywords.get("model_file", arguments[3] if len(arguments) > 3 else None) is None:
            new_in_run[arguments[0]] = recorder.run_number

    def on_load(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        new_in_run.pop(arguments[0], None)

    def on_training(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        if new_in_run.get(arguments[0]) != recorder.run_number:
            recorder.add_once(events.NativeStateUsed("xgboost", "XGBoost's random generator"))

    def on_matrix(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        data = arguments[1] if len(arguments) > 1 else keywords.get("data")
        if isinstance(data, str | os.PathLike):
            recorder.add_once(events.UnknownInput("it has XGBoost's native code read a data set"))

    for holder, name, handler in [
        (xgboost.Booster, "__init__", on_booster),
        (xgboost.Booster, "load_model", on_load),
        (xgboost.Booster, "update", on_training),
        (xgboost.Booster, "boost", on_training),
        (xgboost.DMatrix, "__init__", on_matrix),
    ]:
        if context.tracks_inputs:
            context.hooks.before_library_call(holder, name, handler)


LIBRARY = Library(
    {
        "xgboost.Booster": Adapter(_xgboost, _save_xgboost, ignores=("handle",)),
        "xgboost.DMatrix": Adapter(_matrix, ignores=("handle",)),
    },
    install=_install,
    has_observed_paths=True,
    has_no_public_caches=True,
    has_known_inputs=True,
    reductions={"xgboost.Booster": by_pickling, "xgboost.DMatrix": _reduce_matrix},
)
