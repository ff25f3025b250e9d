"""The figures of the report, each on matplotlib axes.

Every function takes a results folder or its `Results`, draws on `ax` or on new axes, and returns
them. `level`, `index`, `monthly_index`, `assets` and the two figures of groups also take the
Dataset that `chaos_index` gives. The figures of regimes, responses, the FCVAR and the dynamical
system also take your own results from `fcix_dask.analysis`.
"""

from fcix_dask.report.figures import assets, index, level
from fcix_dask.study.averages import monthly_index
from fcix_dask.study.comparisons import comparisons
from fcix_dask.study.correlation import cross_correlation, standardised
from fcix_dask.study.criteria import criterion
from fcix_dask.study.dynamics import phase_portrait
from fcix_dask.study.fcvar import equilibrium_error, likelihood_surface
from fcix_dask.study.forecast import forecast
from fcix_dask.study.groups import contributions, group_heat_map
from fcix_dask.study.impulse_responses import impulse_response
from fcix_dask.study.lag_study import lag_study
from fcix_dask.study.local_projections import local_projection
from fcix_dask.study.long_memory import autocorrelation, spectrum
from fcix_dask.study.regimes import regimes
from fcix_dask.study.rivals import rival
from fcix_dask.study.states import states
from fcix_dask.study.transfer_entropy import information_flow

__all__ = [
    "assets",
    "autocorrelation",
    "comparisons",
    "contributions",
    "criterion",
    "cross_correlation",
    "equilibrium_error",
    "forecast",
    "group_heat_map",
    "impulse_response",
    "index",
    "information_flow",
    "lag_study",
    "level",
    "likelihood_surface",
    "local_projection",
    "monthly_index",
    "phase_portrait",
    "regimes",
    "rival",
    "spectrum",
    "standardised",
    "states",
]
