"""Expressions fill caches, but never change."""

from kernel_shim.snapshots.adapter import IMMUTABLE
from kernel_shim.tracking.library import Library

LIBRARY = Library(
    {
        "sympy.Basic": IMMUTABLE,
    }
)
