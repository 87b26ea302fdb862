"""Compares pyarrow's values, whose buffers are immutable, so that a snapshot can share them."""

from typing import Any

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import Adapter, Scan
from kernel_shim.snapshots.hashing import identity


def _arrow_array(array: Any, scan: Scan) -> object:
    buffers = [scan.hash_bytes(buffer) for buffer in array.buffers() if buffer is not None]
    return str(array.type), array.offset, len(array), buffers


_UNCHANGING = Adapter(lambda value, scan: identity(value), is_data=True)

LIBRARY = Library(
    {
        "pyarrow.Array": Adapter(_arrow_array, is_data=True),
        "pyarrow.ChunkedArray": Adapter(lambda array, scan: array.chunks, is_data=True),
        **{
            f"pyarrow.{name}": _UNCHANGING
            for name in "_Tabular Schema Field DataType Scalar".split()
        },
    },
    has_plain_methods=True,
    has_known_set_up=True,
    has_observed_paths=True,
    backs_other_values=True,
)
