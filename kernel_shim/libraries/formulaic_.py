"""A formula holds on to the namespace."""

from kernel_shim.snapshots.adapter import STATELESS
from kernel_shim.tracking.library import Library

LIBRARY = Library(
    {
        "formulaic.LayeredMapping": STATELESS,
    }
)
