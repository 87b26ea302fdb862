"""PyTables opens its files in C."""

from kernel_shim.tracking.library import Library

LIBRARY = Library(native_calls=["File.__init__"])
