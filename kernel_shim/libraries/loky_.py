"""joblib's pools, as a package of their own."""

from kernel_shim.tracking.library import Library

LIBRARY = Library(is_known_in_part=True, runs_workers=True, spawners=["loky.backend.spawn"])
