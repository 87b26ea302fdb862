"""Compares statsmodels' models and results, whose attributes change when they are read."""

from inspect import getattr_static
from typing import Any

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import Adapter, Scan, made_of
from kernel_shim.snapshots.hashing import identity


def _data(data: Any, scan: Scan) -> object:
    """Return the names, which are worked out on first use and which users assign to."""
    scan.shares(identity(data))
    cache, names = vars(data).get("_cache", {}), ("xnames", "ynames")
    return [cache.get(name) or getattr_static(data, name).fget(data) for name in names]


# Fitting leaves scratch values on the model, and `summary` leaves its statistics on the result.
_FITTING = "_cache pinv_wexog wexog_singular_values normalized_cov_params rank _df_model _df_resid"
_MODEL = made_of(
    "endog", "exog", "weights", "offset", "exposure", "family", "data", ignore=_FITTING
)
# Iterative fitting works out the weights, which for other models are an input.
_GLM = made_of(
    "endog", "exog", "offset", "exposure", "family", "data", ignore=f"{_FITTING} weights scale mu"
)
_ROBUST_MODEL = made_of("endog", "exog", "data", ignore=_FITTING)
_SHOWING = (
    "_cache _summary_cache _nobs_int diagn _data_in_cache _data_attr _data_attr_model het_scale "
    "omni_normtest"
)
_RESULTS = made_of(
    "params", "model", "cov_type", "_use_t", "normalized_cov_params", ignore=_SHOWING
)


def _results(results: Any, scan: Scan) -> object:
    """Return the state with the scale, which is worked out on first use and which users assign to."""
    scale = vars(results).get("_cache", {}).get("scale")
    return _RESULTS.state(results, scan), scan.once_there(results, scale)


LIBRARY = Library(
    {
        "statsmodels.Model": _MODEL,
        "statsmodels.GLM": _GLM,
        "statsmodels.RLM": _ROBUST_MODEL,
        "statsmodels.ModelData": Adapter(_data, ignores=("_cache",)),
        "statsmodels.Results": Adapter(_results, ignores=_RESULTS.ignores),
        "statsmodels.ResultsWrapper": made_of("_results"),
        "statsmodels.Family": Adapter(lambda family, scan: family.link, ignores=("n", "_link")),
    },
    has_observed_paths=True,
    has_known_inputs=True,
)
