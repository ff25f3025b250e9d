"""Econometrics on plain series. Each function takes pandas objects or arrays, and stands alone."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fcix_dask.analysis.cofractional.estimate import Fcvar
    from fcix_dask.analysis.cofractional.fitting import fcvar
    from fcix_dask.analysis.cofractional.process import FcvarProcess
    from fcix_dask.analysis.cofractional.rank_distribution import fcvar_rank_p_value
    from fcix_dask.analysis.cofractional.responses import impulse_responses
    from fcix_dask.analysis.cofractional.selection import fcvar_lag_table, fcvar_rank_table
    from fcix_dask.analysis.correlation import autocorrelation, cross_correlation, spectrum
    from fcix_dask.analysis.dynamics import information_dynamics
    from fcix_dask.analysis.entropy import approximate_entropy, regularity_class, self_entropy
    from fcix_dask.analysis.forecasting import forecast_test
    from fcix_dask.analysis.granger import granger_test
    from fcix_dask.analysis.matrices import comparison_matrix
    from fcix_dask.analysis.memory import fractional_difference, local_whittle
    from fcix_dask.analysis.projections import local_projections
    from fcix_dask.analysis.regimes import period_means, segment
    from fcix_dask.analysis.rivals import rival_measures
    from fcix_dask.analysis.transfer import transfer_entropy
    from fcix_dask.analysis.unit_roots import stationarity

__all__ = [
    "Fcvar",
    "FcvarProcess",
    "approximate_entropy",
    "autocorrelation",
    "comparison_matrix",
    "cross_correlation",
    "fcvar",
    "fcvar_lag_table",
    "fcvar_rank_p_value",
    "fcvar_rank_table",
    "forecast_test",
    "fractional_difference",
    "granger_test",
    "impulse_responses",
    "information_dynamics",
    "local_projections",
    "local_whittle",
    "period_means",
    "regularity_class",
    "rival_measures",
    "segment",
    "self_entropy",
    "spectrum",
    "stationarity",
    "transfer_entropy",
]

# Loaded on first use, as the index needs none of SciPy.
_MODULES = {
    "cofractional.estimate": ("Fcvar",),
    "cofractional.fitting": ("fcvar",),
    "cofractional.process": ("FcvarProcess",),
    "cofractional.rank_distribution": ("fcvar_rank_p_value",),
    "cofractional.responses": ("impulse_responses",),
    "cofractional.selection": ("fcvar_lag_table", "fcvar_rank_table"),
    "correlation": ("autocorrelation", "cross_correlation", "spectrum"),
    "dynamics": ("information_dynamics",),
    "entropy": ("approximate_entropy", "regularity_class", "self_entropy"),
    "forecasting": ("forecast_test",),
    "granger": ("granger_test",),
    "matrices": ("comparison_matrix",),
    "memory": ("fractional_difference", "local_whittle"),
    "projections": ("local_projections",),
    "regimes": ("period_means", "segment"),
    "rivals": ("rival_measures",),
    "transfer": ("transfer_entropy",),
    "unit_roots": ("stationarity",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
