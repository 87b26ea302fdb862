"""Graphs, whose nodes and edges lie in private attributes."""

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import ignoring

LIBRARY = Library(
    {"networkx.Graph": ignoring("__networkx_cache__")},
    has_known_set_up=True,
    has_observed_paths=True,
)
