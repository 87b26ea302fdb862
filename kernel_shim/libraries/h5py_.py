"""
Tracks HDF5 files, which h5py opens in native code. What is open only for reading can't change.
"""

from typing import Any

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import Adapter, Scan
from kernel_shim.snapshots.hashing import identity


def _node(node: Any, scan: Scan) -> object:
    if not node.id.valid:
        return "closed"
    if node.file.mode != "r":
        scan.is_opaque("an HDF5 file")
    return identity(node)


LIBRARY = Library(
    {"h5py.HLObject": Adapter(_node, is_complete=True)},
    native_calls=["File.__init__"],
    has_observed_paths=True,
)
