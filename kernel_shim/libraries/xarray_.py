"""Compares xarray's labelled arrays, whose data may still be in a file."""

from typing import Any

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import Adapter, Scan
from kernel_shim.snapshots.hashing import identity


def _variable(variable: Any, scan: Scan) -> object:
    scan.shares(identity(variable))
    data = variable._data
    # Data in a file or behind an index is loaded when first read, and then can't be compared.
    lazy = type(data).__name__ in ("MemoryCachedArray", "CopyOnWriteArray")
    if lazy:
        scan.is_opaque("xarray data that is still in its file")
    return variable._dims, None if lazy else data, variable._attrs or {}, variable._encoding or {}


LIBRARY = Library(
    {
        "xarray.Variable": Adapter(_variable, ignores=("_dims", "_data", "_attrs", "_encoding")),
        "xarray.Dataset": Adapter(
            lambda data, scan: (data._variables, data._attrs or {}, data._encoding or {}),
            ignores=("_variables", "_attrs", "_cache", "_close", "_indexes", "_encoding"),
        ),
        "xarray.DataArray": Adapter(
            lambda array, scan: (array._variable, array._coords, array._name),
            ignores=("_coords", "_cache", "_close", "_indexes"),
        ),
    },
    has_observed_paths=True,
)
