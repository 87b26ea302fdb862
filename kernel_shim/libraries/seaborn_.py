"""Declares that seaborn keeps no state of its own, so that a cell which uses it can be stored."""

from kernel_shim.probes.library import Library

LIBRARY = Library(has_known_inputs=True)
