"""Models and their results, where reading changes attributes."""

from inspect import getattr_static
from typing import Any

from kernel_shim.probes.library import Library
from kernel_shim.snapshots.adapter import Adapter, Scan, ignoring, made_of
from kernel_shim.snapshots.hashing import identity


def _data(data: Any, scan: Scan) -> object:
    """The names are worked out on first use, and users assign to them."""
    scan.shares(identity(data))
    cache, names = vars(data).get("_cache", {}), ("xnames", "ynames")
    return [cache.get(name) or getattr_static(data, name).fget(data) for name in names]


# Fitting leaves scratch values on the model, and `summary` leaves its statistics on the result.
_FITTING = "_cache pinv_wexog wexog_singular_values normalized_cov_params rank _df_model _df_resid"
_MODEL = made_of(
    "endog", "exog", "weights", "offset", "exposure", "family", "data", ignore=_FITTING
)
_SHOWING = "_cache diagn _data_in_cache _data_attr _data_attr_model het_scale omni_normtest"

LIBRARY = Library(
    {
        "statsmodels.Model": _MODEL,
        "statsmodels.ModelData": Adapter(_data, ignores=("_cache",)),
        "statsmodels.Results": made_of(
            "params", "model", "cov_type", "_use_t", "normalized_cov_params", ignore=_SHOWING
        ),
        "statsmodels.ResultsWrapper": made_of("_results"),
        "statsmodels.Family": ignoring("n"),
    },
    has_known_set_up=True,
    has_observed_paths=True,
)
