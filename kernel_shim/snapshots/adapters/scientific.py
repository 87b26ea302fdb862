"""scipy, scikit-learn, statsmodels and their kin, where reading changes attributes."""

from typing import Any

from kernel_shim.snapshots.adapter import STATELESS, Adapter, Scan, Table, ignoring, made_of
from kernel_shim.snapshots.hashing import identity


def _sparse(matrix: Any, scan: Scan) -> object:
    """Reads sort the indices and merge duplicates in place, so compare the canonical form."""
    scan.shares(identity(matrix))
    members = vars(matrix)
    if matrix.format not in ("csr", "csc", "bsr", "coo") or (scan.is_saving):
        return scan.attributes(matrix), dict(dict.items(matrix)) if isinstance(matrix, dict) else 0
    base = matrix.data if matrix.data.base is None else matrix.data.base
    if hasattr(base, "__array_interface__"):
        scan.shares(base.__array_interface__["data"][0])
    if not (members.get("_has_canonical_format") or members.get("has_canonical_format")):
        matrix = matrix.copy()
        matrix.sum_duplicates()
    places = matrix.coords if matrix.format == "coo" else (matrix.indices, matrix.indptr)
    return matrix.shape, matrix.data, [place.astype("i8", copy=False) for place in places]


def _estimator(estimator: Any, scan: Scan) -> object:
    # Unlike the general walk, a private attribute that appears counts: `fit` sets some.
    scan.shares(identity(estimator))
    return scan.attributes(estimator)


def _distribution(distribution: Any, scan: Scan) -> object:
    # Its other attributes are tables and scratch space.
    return identity(distribution), distribution._random_state


def _variable(variable: Any, scan: Scan) -> object:
    scan.shares(identity(variable))
    data = variable._data
    # Data in a file or behind an index is loaded when first read, and then can't be compared.
    lazy = type(data).__name__ in ("MemoryCachedArray", "CopyOnWriteArray")
    if lazy:
        scan.cannot_see("xarray data that is still in its file")
    return variable._dims, None if lazy else data, variable._attrs or {}, variable._encoding or {}


_IMMUTABLE = Adapter(lambda value, scan: identity(value))

ADAPTERS: Table = {
    "scipy._spbase": Adapter(_sparse),
    "scipy.rv_generic": Adapter(_distribution),
    "scipy.multi_rv_generic": Adapter(_distribution),
    "scipy.cKDTree": made_of("data"),
    "scipy.SuperLU": _IMMUTABLE,
    "sklearn.BaseEstimator": Adapter(_estimator),
    # Queries count their calls.
    **{f"sklearn.BinaryTree{bits}": _IMMUTABLE for bits in ("", "32", "64")},
    "sklearn.CyLossFunction": STATELESS,
    # Fitting leaves scratch values on the model, and `summary` leaves its statistics on the result.
    "statsmodels.Model": made_of("endog", "exog", "weights", "offset", "exposure", "family"),
    "statsmodels.Results": made_of(
        "params", "model", "cov_type", "_use_t", "normalized_cov_params"
    ),
    "statsmodels.ResultsWrapper": made_of("_results"),
    "statsmodels.Family": ignoring("n"),
    "patsy.EvalEnvironment": STATELESS,
    "formulaic.LayeredMapping": STATELESS,
    "sympy.Basic": _IMMUTABLE,
    "xarray.Variable": Adapter(_variable),
    "xarray.Dataset": Adapter(lambda data, scan: (data._variables, data._attrs or {})),
}
