"""Compares XGBoost's models, whose state is behind a native handle."""

from typing import Any

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import Adapter, Restore, Scan
from kernel_shim.snapshots.hashing import identity


def _xgboost(booster: Any, scan: Scan) -> object:
    scan.shares(identity(booster))
    scan.uncertain(booster.save_config())
    if not booster.num_boosted_rounds():
        return booster.attributes()
    return scan.hash_bytes(booster.save_raw())


def _save_xgboost(booster: Any) -> Restore:
    model, config = booster.save_raw(), booster.save_config()
    return lambda: (booster.load_model(model), booster.load_config(config))


def _matrix(matrix: Any, scan: Scan) -> object:
    return identity(matrix), matrix.get_label(), matrix.get_weight(), matrix.get_base_margin()


LIBRARY = Library(
    {
        "xgboost.Booster": Adapter(_xgboost, _save_xgboost, ignores=("handle",)),
        "xgboost.DMatrix": Adapter(_matrix),
    },
    has_observed_paths=True,
    has_no_public_caches=True,
)
