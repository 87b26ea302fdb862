"""Declares that progress bars read nothing, so that a cell which shows one can be stored."""

from kernel_shim.probes.library import Library

LIBRARY = Library(has_known_inputs=True, starts_harmless_programs=True)
