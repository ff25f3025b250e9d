"""Fit one FCVAR to a table of series."""

from fcix_dask.analysis._types import TableLike
from fcix_dask.analysis.cofractional.design import (
    Deterministic,
    estimation_sample,
    warn_of_raw_levels,
)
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
    """Fit a fractionally cointegrated VAR by maximum likelihood.

    `FcvarProcess` gives the equation. The series are integrated of order d, and `rank` combinations
    of them are of the lower order d - b.

    Parameters
    ----------
    data : DataFrame or array_like
        Finite values, with a row for each date and a column for each series. They are not
        standardised. An array's columns are named x1, x2 and so on.
    lags : int, default 2
        The number of short-run terms.
    rank : int, default 1
        The number of cointegrating relations, from 0 to the number of series.
    d, b : float, optional
        An order that is given is held fixed. Any other is searched for everywhere within `bounds`.
    deterministic : {'both', 'restricted', 'unrestricted', 'level', 'none'}, default 'both'
        The constants: both rho and xi, only the restricted rho, only the unrestricted xi, the level
        parameter mu, or none.
    equal : bool, default False
        Whether to impose d = b.
    ordered : bool, default True
        Whether the search keeps to b <= d.
    bounds : (float, float), default (0.1, 2.0)
        The range of the search for d and for b.
    initial : int, default 0
        The number of first rows that feed the filters but not the likelihood. The filters take the
        series as 0 before they begin, so raw levels need ``lags + 1`` or more, and warn at 0.

    Returns
    -------
    Fcvar
        The estimates, with their standard errors, tests and forecasts.

    Notes
    -----
    The likelihood often has several local maxima, above all with many lags. Check the result's
    `is_identified` and `notes` before interpreting d and b.

    References
    ----------
    .. [1] Johansen and Nielsen (2012). Likelihood inference for a fractionally cointegrated vector
           autoregressive model. Econometrica 80.

    Examples
    --------
    >>> from fcix_dask import analysis
    >>> truth = analysis.FcvarProcess(
    ...     d=0.8, b=0.6, alpha=[-0.5, 0.3], beta=[1, -0.8], gamma=[], omega=[[1, 0], [0, 1]]
    ... )
    >>> fit = analysis.fcvar(truth.simulate(2000, seed=0), lags=0, deterministic="none")
    >>> fit.beta.round(1).tolist()
    [[1.0], [-0.8]]
    >>> abs(fit.d - 0.8) < 3 * fit.se.d, abs(fit.b - 0.6) < 3 * fit.se.b
    (True, True)
    """
    profile = ProfileLikelihood(estimation_sample(data, lags, deterministic, initial))
    warn_of_raw_levels(profile.sample, lags)
    return fit_specification(
        profile, parameter_space(d, b, equal, ordered, bounds), Specification(lags, rank)
    )
