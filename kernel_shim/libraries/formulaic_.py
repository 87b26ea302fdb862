"""A formula holds on to the namespace."""

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import made_of

LIBRARY = Library(
    {
        "formulaic.LayeredMapping": made_of(ignore="_layers"),
    },
    has_observed_paths=True,
)
