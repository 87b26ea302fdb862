"""XGBoost, LightGBM and CatBoost, whose models live behind a native handle."""

from typing import Any

from kernel_shim.snapshots.adapter import Adapter, Restore, Scan, Table
from kernel_shim.snapshots.hashing import identity


def _xgboost(booster: Any, scan: Scan) -> object:
    scan.shares(identity(booster))
    if not booster.num_boosted_rounds():
        return booster.attributes()
    return scan.hash_bytes(booster.save_raw())


def _save_xgboost(booster: Any) -> Restore:
    model, config = booster.save_raw(), booster.save_config()
    return lambda: (booster.load_model(model), booster.load_config(config))


def _matrix(matrix: Any, scan: Scan) -> object:
    return identity(matrix), matrix.get_label(), matrix.get_weight(), matrix.get_base_margin()


def _lightgbm(booster: Any, scan: Scan) -> object:
    scan.shares(identity(booster))
    return booster.model_to_string(num_iteration=-1), booster.best_iteration


def _save_lightgbm(booster: Any) -> Restore:
    model = booster.model_to_string(num_iteration=-1)

    def restore() -> None:
        # Loading drops the training data, so it is kept for a model that really changed.
        if booster.model_to_string(num_iteration=-1) != model:
            booster.model_from_string(model)

    return restore


def _dataset(dataset: Any, scan: Scan) -> object:
    """Training builds it on first use, which turns the labels into float32 and frees the data."""
    import numpy

    scan.shares(identity(dataset))
    fields = (dataset.label, dataset.weight)
    return [None if f is None else numpy.asarray(f, dtype="f4").ravel() for f in fields]


def _catboost(model: Any, scan: Scan) -> object:
    scan.shares(identity(model))
    if not model.is_fitted():
        return model._init_params
    # The serialised model won't do: loading it reorders its metadata.
    leaves = model.get_leaf_values(), model.get_leaf_weights(), model.get_scale_and_bias()
    return (
        model._init_params,
        leaves,
        model.feature_names_,
        dict(model.get_metadata()).get("model_guid"),
    )


def _save_catboost(model: Any) -> Restore:
    saved = model._serialize_model() if model.is_fitted() else None

    def restore() -> None:
        model._object = type(model._object)()
        if saved is not None:
            model._deserialize_model(saved)

    return restore


ADAPTERS: Table = {
    "xgboost.Booster": Adapter(_xgboost, _save_xgboost),
    "xgboost.DMatrix": Adapter(_matrix),
    "lightgbm.Booster": Adapter(_lightgbm, _save_lightgbm),
    "lightgbm.Dataset": Adapter(_dataset),
    "catboost._CatBoostBase": Adapter(_catboost, _save_catboost),
    "catboost.Pool": Adapter(lambda pool, scan: (identity(pool), pool.get_weight())),
}
