"""Compares LightGBM's models, whose state is behind a native handle."""

import os
from typing import Any

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import Adapter, Restore, Scan
from kernel_shim.snapshots.hashing import identity
from kernel_shim.snapshots.reduction import Budget, Reduction, Unstorable, by_pickling


def _lightgbm(booster: Any, scan: Scan) -> object:
    scan.shares(identity(booster))
    scan.uncertain(repr(vars(booster).get("valid_sets")))
    return booster.model_to_string(num_iteration=-1), booster.best_iteration


def _save_lightgbm(booster: Any) -> Restore:
    model = booster.model_to_string(num_iteration=-1)

    def restore() -> None:
        # Loading drops the training data, so it is kept for a model that really changed.
        if booster.model_to_string(num_iteration=-1) != model:
            booster.model_from_string(model)

    return restore


def _dataset(dataset: Any, scan: Scan) -> object:
    """Return the labels and weights as float32, as training leaves them. It changes all the rest."""
    import numpy

    scan.shares(identity(dataset))
    scan.uncertain(scan.attributes(dataset, frozenset({"label", "weight"})))
    fields = (dataset.label, dataset.weight)
    return [None if f is None else numpy.asarray(f, dtype="f4").ravel() for f in fields]


def _reduce_booster(booster: Any, budget: Budget) -> Reduction:
    if "train_set" in vars(booster):  # which its pickle lacks
        raise Unstorable("a `Booster` that keeps its training data")
    return by_pickling(booster, budget)


def _reduce_dataset(dataset: Any, budget: Budget) -> Reduction:
    """Reduce a data set that no training has used yet. After that, it lies in native code."""
    members = vars(dataset)
    if members.get("_handle") is not None or isinstance(dataset.data, str | os.PathLike):
        raise Unstorable("a `Dataset` whose data is in native code or in a file")
    return Reduction((type(dataset),), tuple(members.items()), can_be_copied=False)


LIBRARY = Library(
    {
        "lightgbm.Booster": Adapter(
            _lightgbm, _save_lightgbm, ignores=("_handle", "train_set", "valid_sets")
        ),
        "lightgbm.Dataset": Adapter(_dataset, is_complete=True),
    },
    native_calls="Booster.save_model Booster.__init__ Dataset.save_binary Dataset.__init__".split(),
    has_observed_paths=True,
    has_no_public_caches=True,
    has_known_inputs=True,
    reductions={"lightgbm.Booster": _reduce_booster, "lightgbm.Dataset": _reduce_dataset},
)
