"""Declares that Dask's clusters compute in other processes."""

from kernel_shim.probes.library import Library

LIBRARY = Library(runs_workers=True, has_observed_paths=True)
