"""Declares that PyTables opens its files in native code."""

from kernel_shim.probes.library import Library

LIBRARY = Library(native_calls=["File.__init__"], has_observed_paths=True)
