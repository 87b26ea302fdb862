"""Graphs, whose nodes and edges lie in private attributes."""

from kernel_shim.snapshots.adapter import ignoring
from kernel_shim.tracking.library import Library

LIBRARY = Library({"networkx.Graph": ignoring("__networkx_cache__")})
