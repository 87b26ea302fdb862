"""Declares that sympy's expressions never change, though they fill caches."""

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import IMMUTABLE, Adapter
from kernel_shim.snapshots.hashing import identity

LIBRARY = Library(
    {
        "sympy.Basic": IMMUTABLE,
        "sympy.Symbol": Adapter(
            lambda symbol, scan: (identity(symbol), symbol.name), is_complete=True
        ),
    },
    has_observed_paths=True,
    has_known_inputs=True,
    why_not_storable=lambda sympy: "it uses sympy, which numbers its symbols as it goes",
)
