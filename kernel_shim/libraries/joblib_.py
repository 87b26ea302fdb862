"""Declares joblib's process pools, which it reuses from call to call."""

from kernel_shim.probes.library import Library

LIBRARY = Library(
    runs_workers=True,
    spawners=["joblib.externals.loky.backend.spawn"],
    incidental_entropy=["joblib.externals"],
    has_observed_paths=True,
    has_known_inputs=True,
    starts_harmless_programs=True,
)
