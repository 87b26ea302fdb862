"""
Compares Keras 3 models on any backend. Compiled functions and running metrics are no part of a
model's value.
"""

import sys
from typing import Any

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import Adapter, Restore, Scan, Table, made_of
from kernel_shim.snapshots.hashing import identity

_RUNNING = tuple(
    "predict_function test_function train_function history _metrics _compile_metrics _loss_tracker "
    "_called stop_training stop_evaluating stop_predicting _tracker _inbound_nodes _outbound_nodes".split()
)


def _layer(layer: Any, scan: Scan) -> object:
    scan.shares(identity(layer))
    weights = layer._trainable_variables, layer._non_trainable_variables
    compiled = getattr(layer, "optimizer", None), getattr(layer, "loss", None)
    return layer._layers, weights, layer._seed_generators, layer._trainable, compiled


def _variable(variable: Any, scan: Scan) -> object:
    scan.shares(identity(variable))
    value = variable._value
    if value is None:
        return None
    if type(value).__module__.startswith("torch"):
        return value.detach()  # without the gradient, which the next step drops
    return sys.modules["keras"].ops.convert_to_numpy(value)


def _save_variable(variable: Any) -> Restore:
    saved = sys.modules["keras"].ops.copy(variable._value)
    return lambda: variable.assign(saved)


_ADAPTERS: Table = {
    "keras.Layer": Adapter(_layer, ignores=_RUNNING),
    "keras.Variable": Adapter(_variable, _save_variable, ignores=("_value",)),
    "keras.BaseOptimizer": made_of("_variables", "_learning_rate"),
    "keras.SeedGenerator": made_of("state"),
    "keras.History": made_of("history", "epoch"),
    "keras.KerasTensor": made_of("name"),
}


LIBRARY = Library(_ADAPTERS, has_observed_paths=True, has_no_public_caches=True)
