"""Compares networkx's graphs, whose nodes and edges are in private attributes."""

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import made_of

LIBRARY = Library(
    {
        "networkx.Graph": made_of(
            "graph", "_node", "_adj", "_pred", ignore="_succ __networkx_cache__"
        )
    },
    has_observed_paths=True,
    has_known_inputs=True,
)
