"""Declares that threadpoolctl, which scikit-learn uses, only asks about the loaded libraries."""

from kernel_shim.probes.library import Library

LIBRARY = Library(has_known_inputs=True, starts_harmless_programs=True)
