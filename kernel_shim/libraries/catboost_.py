"""Compares CatBoost's models and pools, whose state is behind a native handle."""

import os
import pickle
import weakref
from typing import Any

from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import Adapter, Restore, Scan
from kernel_shim.snapshots.hashing import identity

# A pool's groups, pairs and times can be set but not read. So each pool's setters are counted.
_setter_calls: dict[int, int] = {}


def _catboost(model: Any, scan: Scan) -> object:
    scan.shares(identity(model))
    # No copy has the results on the test data, and a rollback can't put them back.
    has_test_results = not scan.is_portable and any(map(any, model._object._get_test_evals()))
    return model._init_params, _fitted_state(model), has_test_results


def _fitted_state(model: Any) -> object:
    if not model.is_fitted():
        return None
    # The serialised model won't do: loading it reorders its metadata.
    leaves = model.get_leaf_values(), model.get_leaf_weights(), model.get_scale_and_bias()
    return leaves, model.feature_names_, sorted(model.get_metadata().items())


def _save_catboost(model: Any) -> Restore:
    saved = model._serialize_model() if model.is_fitted() else None
    state = pickle.dumps(_fitted_state(model))

    def restore() -> None:
        # Loading drops the results on the test data, so it is kept for a model that really changed.
        if pickle.dumps(_fitted_state(model)) == state:
            return
        model._object = type(model._object)()
        if saved is not None:
            model._deserialize_model(saved)

    return restore


def _pool(pool: Any, scan: Scan) -> object:
    scan.uncertain((pool.is_quantized(), _setter_calls.get(identity(pool))))
    return identity(pool), pool.get_weight(), pool.get_baseline(), pool.get_feature_names()


def _count_setter_call(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
    key = identity(arguments[0])
    if key not in _setter_calls:
        weakref.finalize(arguments[0], _setter_calls.pop, key, None)
    _setter_calls[key] = _setter_calls.get(key, 0) + 1


def _install(context: TrackingContext, catboost: Any) -> None:
    def training(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
        context.signals.will_write(os.path.realpath("catboost_info"))

    context.hooks.before_library_call(catboost.CatBoost, "_train", training)
    for name in dir(catboost.Pool):
        if name.startswith("set_"):
            context.hooks.before_library_call(catboost.Pool, name, _count_setter_call)


LIBRARY = Library(
    {
        "catboost._CatBoostBase": Adapter(
            _catboost, _save_catboost, ignores=("_object", "_init_params")
        ),
        "catboost.Pool": Adapter(_pool, ignores=()),
    },
    native_calls=["CatBoost.save_model", "CatBoost.load_model", "Pool.__init__"],
    install=_install,
    has_observed_paths=True,
    has_no_public_caches=True,
)
