"""Choose the lag order and the rank. Every row has its own global search."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from fcix_dask.analysis._checks import whole_number
from fcix_dask.analysis._result import Result
from fcix_dask.analysis._types import Seed, TableLike
from fcix_dask.analysis.cofractional.bootstrap import NEEDS_DRAWS, Mapper, WildBootstrap
from fcix_dask.analysis.cofractional.design import (
    Deterministic,
    estimation_sample,
    warn_of_raw_levels,
)
from fcix_dask.analysis.cofractional.estimate import Fcvar, fit_specification
from fcix_dask.analysis.cofractional.interpolation import likelihood_of
from fcix_dask.analysis.cofractional.likelihood import ProfileLikelihood, Specification
from fcix_dask.analysis.cofractional.rank_distribution import WEAK_BELOW, fcvar_rank_p_value
from fcix_dask.analysis.cofractional.search import ParameterSpace, parameter_space
from fcix_dask.analysis.cofractional.white_noise import has_changing_variance, robust_score

_HELD_ROWS = 20


@dataclass(frozen=True, repr=False, eq=False)
class LagTable(Result):
    """The result of `fcvar_lag_table`.

    Attributes
    ----------
    table : DataFrame
        A row for each number of lags, with ``d``, ``b``, ``loglik`` and the three criteria.
        ``p_value`` tests the null that one lag fewer is enough, and ``white_noise_p_value`` the
        null that the residuals are jointly uncorrelated, up to 12 lags. Both allow for changing
        variance. ``LR`` and its ``asymptotic_p_value`` test the first null at a constant variance.
    aic, bic, hqc : int
        The number of lags that each information criterion chooses.
    fits : tuple of Fcvar
        The fit of each row.
    """

    table: pd.DataFrame
    aic: int
    bic: int
    hqc: int
    fits: tuple[Fcvar, ...]

    def summary(self) -> pd.DataFrame:
        return self.table


@dataclass(frozen=True, repr=False, eq=False)
class RankTable(Result):
    """The result of `fcvar_rank_table`.

    Attributes
    ----------
    table : DataFrame
        A row for each rank, with ``d``, ``b`` and ``loglik``. ``p_value`` is the valid test
        of that rank against the full one: the ``bootstrap_p_value``, of ``bootstrap_LR``. Without
        draws it is the ``asymptotic_p_value`` of ``LR``, or NaN where that is ``approximate``, as
        theory does not cover it. ``paper_p_value`` is chi-squared with (series - rank)^2 degrees of
        freedom, whatever the model.
    rank : int
        The lowest rank that is not rejected at 5%, or without draws by the asymptotic test.
    fits : tuple of Fcvar
        The fit of each row.
    notes : tuple of str
        What is in doubt about the tests, in words.
    """

    table: pd.DataFrame
    rank: int
    fits: tuple[Fcvar, ...]
    notes: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        return self.table


def _nested_fits(
    profile: ProfileLikelihood, space: ParameterSpace, specs: Iterable[Specification]
) -> tuple[Fcvar, ...]:
    """Each search also starts from the smaller model's peak, so that no LR is negative."""
    fits: list[Fcvar] = []
    for spec in specs:
        fits.append(fit_specification(profile, space, spec, [(fit.d, fit.b) for fit in fits[-1:]]))
    return tuple(fits)


def _table(fits: tuple[Fcvar, ...], name: str, *columns: str) -> pd.DataFrame:
    rows = {
        column: [getattr(fit, column) for fit in fits] for column in ("d", "b", "loglik", *columns)
    }
    return pd.DataFrame(rows, pd.RangeIndex(len(fits), name=name))


def _score_of_another_lag(fit: Fcvar) -> float:
    """The robust score statistic for adding one more lag to the fit."""
    sample, estimates = fit._state.profile.sample, fit._state.estimates
    design = sample.design(fit.d, fit.b, fit.lags + 1)
    _, long, short = sample.regression(design, fit.lags + 1, estimates.mu)
    is_new = np.arange(short.shape[1]) // sample.n_series == fit.lags
    basis = np.linalg.qr(np.hstack([long @ estimates.beta, short[:, ~is_new]]))[0]
    new = short[:, is_new]
    return robust_score(fit.residuals.to_numpy(), new - basis @ (basis.T @ new))


def fcvar_lag_table(
    data: TableLike,
    max_lags: int = 8,
    rank: int | None = None,
    d: float | None = None,
    b: float | None = None,
    *,
    deterministic: Deterministic = "both",
    equal: bool = False,
    ordered: bool = True,
    bounds: tuple[float, float] = (0.1, 2.0),
    initial: int = 0,
) -> LagTable:
    """Fit an FCVAR with each number of lags, to choose among them.

    Parameters
    ----------
    data : DataFrame or array_like
        The series, as in `fcvar`.
    max_lags : int, default 8
        The most lags to try. The table begins at 0.
    rank : int, optional
        The cointegration rank of every fit. The default is full rank.
    d, b, deterministic, equal, ordered, bounds, initial
        As in `fcvar`. Orders that are not fixed are estimated again in every row.

    Returns
    -------
    LagTable
        The fits, and the choices of AIC, BIC and HQC.

    Notes
    -----
    The null of each row's test is that its last lag has no effect. It is a score test with White's
    covariance, which holds d and b at the estimates of the row before, and so is conservative.

    References
    ----------
    .. [1] Johansen and Nielsen (2012). Likelihood inference for a fractionally cointegrated vector
           autoregressive model. Econometrica 80.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> trend, gap = np.random.default_rng(0).normal(size=(2, 500))
    >>> data = np.column_stack([trend.cumsum() + gap, trend.cumsum()])
    >>> analysis.fcvar_lag_table(data, max_lags=2, d=1, b=1).bic
    0
    """
    max_lags = whole_number(max_lags, "max_lags", 0)
    sample = estimation_sample(data, max_lags, deterministic, initial)
    warn_of_raw_levels(sample, max_lags)
    space, width = parameter_space(d, b, equal, ordered, bounds), sample.n_series
    profile = likelihood_of(sample, max_lags, space)
    if not profile.rough(Specification(max_lags, width)):
        # At each point of the grid, the largest model's factor serves all the others.
        for point in space.grid().reshape(-1, 2).tolist():
            if not np.isnan(point[0]):
                profile.factor(point[0], point[1], max_lags)
    specs = (Specification(lags, width if rank is None else rank) for lags in range(max_lags + 1))
    fits = _nested_fits(profile, space, specs)
    table = _table(fits, "lags", "aic", "bic", "hqc")
    table["LR"] = (2 * table["loglik"].diff()).clip(lower=0)
    table["p_value"] = chdtrc(width**2, [np.nan, *map(_score_of_another_lag, fits[:-1])])
    table["asymptotic_p_value"] = chdtrc(width**2, table["LR"])
    horizon = min(12, profile.sample.size // 3)
    table["white_noise_p_value"] = [fit.white_noise(horizon)["LM_p_value"].iloc[-1] for fit in fits]
    aic, bic, hqc = (int(table[criterion].idxmin()) for criterion in ("aic", "bic", "hqc"))
    return LagTable(table, aic, bic, hqc, fits)


def fcvar_rank_table(
    data: TableLike,
    lags: int = 2,
    d: float | None = None,
    b: float | None = None,
    *,
    deterministic: Deterministic = "both",
    equal: bool = False,
    ordered: bool = True,
    bounds: tuple[float, float] = (0.1, 2.0),
    initial: int = 0,
    draws: int = 199,
    seed: Seed = 0,
    mapper: Mapper = map,
    sequential: bool = False,
) -> RankTable:
    """Test each cointegration rank of an FCVAR against the full one.

    Parameters
    ----------
    data : DataFrame or array_like
        The series, as in `fcvar`.
    lags : int, default 2
        The number of short-run terms of every fit.
    d, b, deterministic, equal, ordered, bounds, initial
        As in `fcvar`. Orders that are not fixed are estimated again in every row.
    draws : int, default 199
        The number of wild-bootstrap copies of each rank's fit. Data that are centred or
        standardised get copies that are too. With a restricted constant and `initial` 0, the
        bootstrap holds up to 20 first rows fixed, fits at least one lag, and tests `bootstrap_LR`.
        0 gives only the asymptotic tests.
    seed : int, Generator or None, default 0
        The seed of the random draws. None gives other draws at each call.
    mapper : callable, default map
        Runs batches of draws, as the builtin does. A pool's ``map`` gives the same result.
    sequential : bool, default False
        Whether a bootstrap stops once its p-value must be above 5%. That saves most draws of a
        test that does not reject, whose p-value is then rougher. Smaller ones are unchanged.

    Returns
    -------
    RankTable
        The tests, and the lowest rank that is not rejected at 5%.

    Notes
    -----
    The null of each row is that the series have that many cointegrating relations. Asymptotic
    theory covers the model with no deterministic term and, if d = b, those with only the restricted
    constant or the level parameter, for shocks of constant variance. Other asymptotic p-values are
    marked as approximate and reject too often: the default model's, and any model's if its squared
    residuals are autocorrelated. The unrestricted constant's limit supposes that the series drift.

    References
    ----------
    .. [1] Johansen and Nielsen (2012). Likelihood inference for a fractionally cointegrated vector
           autoregressive model. Econometrica 80.
    .. [2] MacKinnon and Nielsen (2014). Numerical distribution functions of fractional unit root
           and cointegration tests. Journal of Applied Econometrics 29.
    .. [3] Besag and Clifford (1991). Sequential Monte Carlo p-values. Biometrika 78.

    Examples
    --------
    >>> from fcix_dask import analysis
    >>> truth = analysis.FcvarProcess(
    ...     d=0.4, b=0.4, alpha=[-0.5, 0.3], beta=[1, -1], gamma=[], omega=[[1, 0], [0, 1]]
    ... )
    >>> data = truth.simulate(500, seed=0)
    >>> analysis.fcvar_rank_table(data, lags=0, d=0.4, b=0.4, deterministic="none").rank
    1
    """
    bootstrap = WildBootstrap(draws, seed, mapper, sequential)
    sample = estimation_sample(data, lags, deterministic, initial)
    warn_of_raw_levels(sample, lags)
    space, width = parameter_space(d, b, equal, ordered, bounds), sample.n_series
    profile = likelihood_of(sample, lags, space)
    fits = _nested_fits(profile, space, (Specification(lags, rank) for rank in range(width + 1)))
    table = _table(fits, "rank")
    trends = width - table.index.to_numpy()[:-1]
    statistics = (2 * (fits[-1].loglik - table["loglik"].to_numpy()[:-1])).clip(0)
    are_equal = equal or (d is not None and d == b)
    is_covered = deterministic == "none" or (are_equal and deterministic in ("restricted", "level"))
    is_volatile = has_changing_variance(fits[-1].residuals)
    p_values, approximate = [], []
    for fit, q, statistic in zip(fits, trends.tolist(), statistics.tolist(), strict=False):
        if fit.b < WEAK_BELOW and sample.has_rho and not is_covered:
            # rho adds q more parameters under the alternative.
            p_values.append(float(chdtrc(q * (q + 1), statistic)))
        else:
            terms = {
                "constant": sample.has_rho or sample.has_mu,
                "drift": deterministic == "unrestricted",
            }
            p_values.append(fcvar_rank_p_value(statistic, q, min(fit.b, 2), **terms))
        lacks_b = not (lags or fit.rank or are_equal or b is not None)
        approximate.append(not is_covered or lacks_b or is_volatile)
    table["LR"] = [*statistics, np.nan]
    table["p_value"] = [*np.where(approximate, np.nan, p_values), np.nan]
    table["asymptotic_p_value"], table["approximate"] = [*p_values, np.nan], [*approximate, False]
    table["paper_p_value"] = [*chdtrc(trends**2, statistics), np.nan]
    chosen = next((rank for rank, p_value in enumerate(p_values) if p_value >= 0.05), width)
    ranks = RankTable(table, chosen, fits, (NEEDS_DRAWS,) if any(approximate) else ())
    return with_bootstrap(ranks, bootstrap_fits(ranks), bootstrap) if draws else ranks


def bootstrap_fits(ranks: RankTable) -> tuple[Fcvar, ...]:
    """The fits of each rank that the bootstrap tests, which need not be those of the table."""
    state = ranks.fits[-1]._state
    sample, space = state.profile.sample, state.space
    if sample.initial or not sample.has_rho:
        return ranks.fits
    # The jump from 0 to the first value would swamp the LR of data and copies alike.
    first = min(_HELD_ROWS, len(sample.values) // 20)
    # With no lag, rank 0 cannot fit series of unequal memory, and is rejected for that.
    lags = max(state.spec.lags, 1)
    held = estimation_sample(sample.frame, lags, sample.deterministic, first)
    specs = (Specification(lags, rank) for rank in range(len(ranks.fits)))
    return _nested_fits(likelihood_of(held, lags, space), space, specs)


def with_bootstrap(ranks: RankTable, fits: Sequence[Fcvar], bootstrap: WildBootstrap) -> RankTable:
    """The table with the bootstrap's tests of its `bootstrap_fits`."""
    *nulls, full = fits
    tests = [null._bootstrap_against(full, bootstrap) for null in nulls]
    p_values = [*(p_value for p_value, _ in tests), np.nan]
    table = ranks.table.assign(
        p_value=p_values,
        bootstrap_LR=[*(max(2 * (full.loglik - null.loglik), 0) for null in nulls), np.nan],
        bootstrap_p_value=p_values,
    )
    chosen = next(rank for rank, p_value in enumerate(p_values) if not p_value <= 0.05)
    notes = [f"At rank {rank}: {note}" for rank, (_, own) in enumerate(tests) for note in own]
    return RankTable(table, chosen, ranks.fits, tuple(notes))
