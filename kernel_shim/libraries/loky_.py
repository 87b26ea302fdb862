"""joblib's pools, as a package of their own."""

from kernel_shim.probes.library import Library

LIBRARY = Library(runs_workers=True, spawners=["loky.backend.spawn"], has_observed_paths=True)
