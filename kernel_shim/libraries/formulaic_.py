"""Keeps the namespace that a formulaic formula refers to out of the formula's value."""

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import made_of

LIBRARY = Library(
    {
        "formulaic.LayeredMapping": made_of(ignore="_layers"),
    },
    has_observed_paths=True,
    has_known_inputs=True,
)
