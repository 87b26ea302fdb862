"""
Compares scipy's sparse matrices and distributions, whose attributes change when they are read.
"""

from typing import Any

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import IMMUTABLE, Adapter, Scan, made_of
from kernel_shim.snapshots.hashing import identity

_OF_A_SPARSE_MATRIX = tuple(
    "data indices indptr coords _shape has_canonical_format _has_canonical_format "
    "_has_sorted_indices".split()
)
_SCRATCH = ("_size", "_stats_has_moments")


def _sparse(matrix: Any, scan: Scan) -> object:
    """Return the canonical form, since reads sort the indices and merge duplicates in place."""
    scan.shares(identity(matrix))
    members = vars(matrix)
    if matrix.format not in ("csr", "csc", "bsr", "coo") or (scan.is_saving):
        return scan.attributes(matrix), dict(dict.items(matrix)) if isinstance(matrix, dict) else 0
    base = matrix.data if matrix.data.base is None else matrix.data.base
    if hasattr(base, "__array_interface__"):
        scan.shares(base.__array_interface__["data"][0])
    if not (members.get("_has_canonical_format") or members.get("has_canonical_format")):
        stored = len(matrix.data)
        matrix = matrix.copy()
        matrix.sum_duplicates()
        if duplicates := stored - len(matrix.data):
            scan.uncertain(duplicates)  # they show in `nnz`
    places = matrix.coords if matrix.format == "coo" else (matrix.indices, matrix.indptr)
    return matrix.shape, matrix.data, [place.astype("i8", copy=False) for place in places]


def _distribution(distribution: Any, scan: Scan) -> object:
    return identity(distribution), distribution._random_state


LIBRARY = Library(
    {
        "scipy._spbase": Adapter(_sparse, ignores=_OF_A_SPARSE_MATRIX),
        "scipy.rv_generic": Adapter(_distribution, ignores=("_random_state", *_SCRATCH)),
        "scipy.multi_rv_generic": Adapter(_distribution, ignores=("_random_state", *_SCRATCH)),
        "scipy.cKDTree": made_of("data"),
        "scipy.Delaunay": made_of(
            "_points", ignore="_transform _vertex_to_simplex _vertex_neighbor_vertices"
        ),
        "scipy.SuperLU": IMMUTABLE,
    },
    has_known_set_up=True,
    has_observed_paths=True,
    has_known_inputs=True,
)
