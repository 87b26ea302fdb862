"""Declares that PyYAML's native parser reads only the streams that Python hands it."""

from kernel_shim.probes.library import Library

LIBRARY = Library(has_known_inputs=True)
