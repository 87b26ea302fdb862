"""Its pools, which it reuses."""

from kernel_shim.tracking.library import Library

LIBRARY = Library(
    is_known_in_part=True,
    runs_workers=True,
    spawners=["joblib.externals.loky.backend.spawn"],
    entropy_plumbing=["joblib.externals"],
)
