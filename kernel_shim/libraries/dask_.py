"""It may compute in other processes."""

from kernel_shim.tracking.library import Library

LIBRARY = Library(is_known_in_part=True, runs_workers=True)
