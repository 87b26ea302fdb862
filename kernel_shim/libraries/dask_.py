"""Declares that Dask may compute in other processes."""

from kernel_shim.probes.library import Library

LIBRARY = Library(runs_workers=True, has_observed_paths=True, only_passes_sql_on=True)
