"""A formula holds on to the namespace."""

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import STATELESS

LIBRARY = Library(
    {
        "formulaic.LayeredMapping": STATELESS,
    },
    has_known_set_up=True,
    has_observed_paths=True,
)
