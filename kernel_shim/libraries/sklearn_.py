"""Tracks scikit-learn's estimators, its options, and the draws that it takes and never uses."""

import functools
from collections.abc import Callable
from typing import Any

from kernel_shim.libraries import numpy_
from kernel_shim.probes.context import TrackingContext
from kernel_shim.probes.hooks import caller_of_wrapper
from kernel_shim.probes.library import Library, SettingGroup
from kernel_shim.probes.settings.standard import name_in, prefixed
from kernel_shim.snapshots.adapter import (
    IMMUTABLE,
    STATELESS,
    Adapter,
    Scan,
    made_of,
)
from kernel_shim.snapshots.hashing import identity

_DISPLAYS = (
    "Calibration ConfusionMatrix DecisionBoundary DetCurve LearningCurve PartialDependence "
    "PrecisionRecall PredictionError RocCurve ValidationCurve".split()
)


def _estimator(estimator: Any, scan: Scan) -> object:
    scan.shares(identity(estimator))
    return None  # it lies in the attributes, of which `fit` also sets private ones


def _is_plain_svm(local: dict[str, Any]) -> bool:
    if "penalty" in local:  # liblinear, whose primal solvers for L2 go through the rows in order
        return (
            local["penalty"] == "l2"
            and not local["dual"]
            and local.get("multi_class") != "crammer_singer"
        )
    return "self" in local and getattr(local["self"], "probability", True) is not True


def _means_global_draws(random_state: object) -> bool:
    """Tell whether this `random_state` stands for numpy's global generator."""
    return random_state is None or numpy_.is_global_generator(random_state)


def _install(context: TrackingContext, sklearn: Any) -> None:
    def wrap(is_unused: Callable[[dict[str, Any]], bool], module: Any) -> None:
        def notice(arguments: tuple[Any, ...], keywords: dict[str, Any]) -> None:
            if any(map(_means_global_draws, arguments)) and is_unused(caller_of_wrapper().f_locals):
                context.signals.unused_draw(numpy_.GENERATOR, numpy_.state_after_one_draw())

        context.hooks.before_library_call(module, "check_random_state", notice)

    for name, is_unused in {
        "sklearn.svm._base": _is_plain_svm,
        "sklearn.linear_model._coordinate_descent": lambda local: (
            local.get("selection") == "cyclic"
        ),
    }.items():
        context.hooks.when_imported(name, functools.partial(wrap, is_unused))


_OPTIONS = SettingGroup(
    "sklearn",
    "sklearn",
    lambda m: prefixed("sklearn.get_config()", m.get_config()),
    lambda m, key, value: m.set_config(**{name_in(key): value}),
    users=("sklearn",),
)

LIBRARY = Library(
    {
        "sklearn.BaseEstimator": Adapter(_estimator, counts_private=True),
        # Queries count their calls.
        **{f"sklearn.BinaryTree{bits}": IMMUTABLE for bits in ("", "32", "64")},
        "sklearn.CyLossFunction": STATELESS,
        # Plotting leaves its artists in public attributes.
        **{f"sklearn.{name}Display": made_of() for name in _DISPLAYS},
    },
    [_OPTIONS],
    install=_install,
    has_known_set_up=True,
    has_observed_paths=True,
    has_no_public_caches=True,
    has_known_inputs=True,
)
