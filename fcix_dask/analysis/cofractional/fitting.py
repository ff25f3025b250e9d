"""Fit one FCVAR to a table of series."""

from fcix_dask.analysis._types import TableLike
from fcix_dask.analysis.cofractional.design import Deterministic, estimation_sample
from fcix_dask.analysis.cofractional.estimate import Fcvar, fit_specification
from fcix_dask.analysis.cofractional.likelihood import ProfileLikelihood, Specification
from fcix_dask.analysis.cofractional.search import parameter_space


def fcvar(
    data: TableLike,
    lags: int = 2,
    rank: int = 1,
    d: float | None = None,
    b: float | None = None,
    *,
    deterministic: Deterministic = "both",
    equal: bool = False,
    ordered: bool = True,
    bounds: tuple[float, float] = (0.1, 2.0),
    initial: int = 0,
) -> Fcvar:
    """Fit a fractionally cointegrated VAR to a table of time x series, as it is given.

    `d` and `b` are held fixed when given, and otherwise searched for everywhere within `bounds`,
    with d = b if `equal` and b <= d if `ordered`. `deterministic` is 'both' constants, the
    'restricted' one (rho), the 'unrestricted' one (xi), the 'level' parameter (mu), or 'none'.
    The first `initial` rows feed the filters but not the likelihood.
    """
    profile = ProfileLikelihood(estimation_sample(data, lags, deterministic, initial))
    return fit_specification(
        profile, parameter_space(d, b, equal, ordered, bounds), Specification(lags, rank)
    )
