"""Declares the process pools of loky, when it is installed apart from joblib."""

from kernel_shim.probes.library import Library

LIBRARY = Library(
    runs_workers=True,
    spawners=["loky.backend.spawn"],
    has_observed_paths=True,
    has_known_inputs=True,
    starts_harmless_programs=True,
)
