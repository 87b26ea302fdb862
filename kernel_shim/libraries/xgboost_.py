"""Compares XGBoost's models, whose state is behind a native handle."""

from typing import Any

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
        owns_its_parts=True,
        can_be_copied=False,
    )


LIBRARY = Library(
    {
        "xgboost.Booster": Adapter(_xgboost, _save_xgboost, ignores=("handle",)),
        "xgboost.DMatrix": Adapter(_matrix, ignores=("handle",)),
    },
    has_observed_paths=True,
    has_no_public_caches=True,
    has_known_inputs=True,
    reductions={"xgboost.Booster": by_pickling, "xgboost.DMatrix": _reduce_matrix},
)
