"""Expressions fill caches, but never change."""

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import IMMUTABLE

LIBRARY = Library(
    {
        "sympy.Basic": IMMUTABLE,
    },
    has_known_set_up=True,
    has_observed_paths=True,
)
