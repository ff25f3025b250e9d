"""The maximum-likelihood estimate of an FCVAR, and what it can tell."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from fcix_dask.analysis._checks import as_array, whole_number
from fcix_dask.analysis._result import Result, one_row
from fcix_dask.analysis._types import Seed
from fcix_dask.analysis.cofractional.bootstrap import NEEDS_DRAWS, Mapper, WildBootstrap
from fcix_dask.analysis.cofractional.grid_search import Hypothesis
from fcix_dask.analysis.cofractional.likelihood import (
    ProfileEstimates,
    ProfileLikelihood,
    Specification,
    normalised,
    residuals_of,
)
from fcix_dask.analysis.cofractional.process import FcvarProcess, doubts_of
from fcix_dask.analysis.cofractional.restrictions import Restrictions, solution_space
from fcix_dask.analysis.cofractional.search import (
    ParameterSpace,
    Point,
    global_search,
    identification_diagnostics,
    parameter_space,
)
from fcix_dask.analysis.cofractional.uncertainty import StandardErrors, standard_errors
from fcix_dask.analysis.cofractional.white_noise import (
    has_changing_variance,
    white_noise_tests,
)
from fcix_dask.errors import InputError


@dataclass(frozen=True, eq=False)
class _FitState:
    profile: ProfileLikelihood
    space: ParameterSpace
    spec: Specification
    estimates: ProfileEstimates


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Fcvar(Result, FcvarProcess):
    """The result of `fcvar`: an `FcvarProcess` whose parameters are estimates.

    Attributes
    ----------
    d, b, alpha, beta, gamma, omega, rho, xi, mu
        As in `FcvarProcess`. The top block of beta is the identity, or alpha is at full rank. A fit
        with restrictions on alpha or beta is not normalised.
    loglik : float
        The maximum of the Gaussian log-likelihood.
    lags, rank : int
        The numbers of short-run terms and of cointegrating relations.
    n_obs, n_parameters : int
        The numbers of rows in the likelihood and of free parameters, not counting omega.
    aic, bic, hqc : float
        The information criteria of Akaike, Schwarz, and Hannan and Quinn. Lower is better.
    data, residuals : DataFrame
        The series that were fitted, and their residuals after the initial rows.
    surface, maxima : DataFrame
        ``d``, ``b`` and ``loglik`` on the grid of the search, and at the local maxima, highest
        first.
    is_identified : bool
        False if d and b are poorly pinned down or lie on a bound, if a root is explosive, or if
        alpha is too large to be a speed of adjustment.
    notes : tuple of str
        What is in doubt about the fit, in words.
    """

    loglik: float
    lags: int
    rank: int
    n_obs: int
    n_parameters: int
    surface: pd.DataFrame
    maxima: pd.DataFrame
    is_identified: bool
    notes: tuple[str, ...]
    _state: _FitState = field(repr=False)

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self.n_parameters

    @property
    def bic(self) -> float:
        return -2 * self.loglik + self.n_parameters * float(np.log(self.n_obs))

    @property
    def hqc(self) -> float:
        return -2 * self.loglik + 2 * self.n_parameters * float(np.log(np.log(self.n_obs)))

    @property
    def data(self) -> pd.DataFrame:
        return self._state.profile.sample.frame

    @cached_property
    def _uncertainty(self) -> tuple[StandardErrors, list[str]]:
        state = self._state
        point = np.array([self.d, self.b])
        return standard_errors(
            state.profile.sample, state.spec, state.estimates, point, state.space.directions
        )

    @property
    def se(self) -> StandardErrors:
        """Standard errors of d, b, alpha, gamma, xi and mu. beta and rho have none."""
        return self._uncertainty[0]

    @cached_property
    def residuals(self) -> pd.DataFrame:
        sample = self._state.profile.sample
        design = sample.design(self.d, self.b, self.lags)
        errors = residuals_of(sample, design, self.lags, self._state.estimates)
        return pd.DataFrame(errors, self.data.index[sample.initial :], self.data.columns)

    @property
    def equilibrium_error(self) -> pd.DataFrame:
        """beta' X + rho, or beta' (X - mu): one column for each relation."""
        values = self._state.profile.sample.values - (0 if self.mu is None else self.mu)
        errors = values @ self.beta + (0 if self.rho is None else self.rho)
        return pd.DataFrame(
            errors, self.data.index, pd.RangeIndex(1, self.rank + 1, name="relation")
        )

    def white_noise(self, lags: int = 12) -> pd.DataFrame:
        """Test the null that the residuals are not autocorrelated.

        Parameters
        ----------
        lags : int, default 12
            The longest lag that is tested.

        Returns
        -------
        DataFrame
            A row for each series and one for all ``jointly``, with the portmanteau statistic ``Q``
            and its p-value, which supposes a constant variance. The ``LM`` test does not.

        Examples
        --------
        >>> import numpy as np
        >>> from fcix_dask import analysis
        >>> trend, gap = np.random.default_rng(0).normal(size=(2, 500))
        >>> data = np.column_stack([trend.cumsum() + gap, trend.cumsum()])
        >>> fit = analysis.fcvar(data, lags=0, d=1, b=1)
        >>> fit.white_noise()["LM_p_value"].gt(0.01).to_dict()
        {'x1': True, 'x2': True, 'jointly': True}
        """
        return white_noise_tests(self.residuals, lags)

    def forecast(self, steps: int) -> pd.DataFrame:
        """Forecast the series by iterating the equation with no further shocks.

        Parameters
        ----------
        steps : int
            How many steps to go beyond the last row of the data.

        Returns
        -------
        DataFrame
            The forecast of each series at the steps 1 to `steps`.

        Examples
        --------
        >>> import numpy as np
        >>> from fcix_dask import analysis
        >>> trend, gap = np.random.default_rng(0).normal(size=(2, 500))
        >>> data = np.column_stack([trend.cumsum() + gap, trend.cumsum()])
        >>> fit = analysis.fcvar(data, lags=0, d=1, b=1)
        >>> fit.forecast(5).shape
        (5, 2)
        """
        shocks = np.zeros((whole_number(steps, "steps", 1), len(self.omega), 1))
        path = self._iterate(shocks, self._state.profile.sample.values)[:, :, 0]
        return pd.DataFrame(path, pd.RangeIndex(1, steps + 1, name="step"), self.data.columns)

    def test(
        self,
        *,
        alpha: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        beta_values: ArrayLike | None = None,
        db: ArrayLike | None = None,
        db_values: ArrayLike | None = None,
        draws: int = 199,
        seed: Seed = 0,
        mapper: Mapper = map,
        sequential: bool = False,
    ) -> "LikelihoodRatio":
        """Test the null that linear restrictions hold, by the likelihood ratio.

        Each restriction is a row of a matrix R, and vec stacks a matrix's columns.

        Parameters
        ----------
        alpha : array_like, optional
            R in R vec(alpha) = 0.
        beta, beta_values : array_like, optional
            R and r in R vec(beta) = r, where beta has rho as a last row if the model has one. By
            default r is 0.
        db, db_values : array_like, optional
            R and r in R (d, b)' = r. By default r is 0.
        draws : int, default 199
            The number of wild-bootstrap copies of the restricted fit. Data that are centred or
            standardised get copies that are too. 0 gives only the chi-squared test.
        seed : int, Generator or None, default 0
            The seed of the random draws. None gives other draws at each call.
        mapper : callable, default map
            Runs batches of draws, as the builtin does. A pool's ``map`` gives the same result.
        sequential : bool, default False
            Whether the bootstrap may stop early, as in `fcvar_rank_table`.

        Returns
        -------
        LikelihoodRatio
            The statistic, its p-value and the restricted fit.

        Examples
        --------
        >>> import numpy as np
        >>> from fcix_dask import analysis
        >>> trend, gap = np.random.default_rng(0).normal(size=(2, 500))
        >>> data = np.column_stack([trend.cumsum() + gap, trend.cumsum()])
        >>> fit = analysis.fcvar(data, lags=0, d=1, b=1)
        >>> fit.test(beta=[[1, 1, 0]]).p_value < 0.01  # Is the relation x1 - x2?
        False
        >>> fit.test(alpha=[[1, 0]]).p_value < 0.01  # Is x1 weakly exogenous?
        True
        """
        given = {
            "alpha": alpha,
            "beta": beta,
            "beta_values": beta_values,
            "db": db,
            "db_values": db_values,
        }
        alpha, beta, beta_values, db, db_values = (
            None if value is None else as_array(value, name) for name, value in given.items()
        )
        state, width = self._state, len(self.omega)
        bootstrap = WildBootstrap(draws, seed, mapper, sequential)
        if state.spec.restrictions:
            raise InputError("This fit is restricted already. Test them all from the free one.")
        restrictions = None
        if alpha is not None or beta is not None:
            if not self.rank:
                raise InputError("A model of rank 0 has no alpha or beta to restrict.")
            free_alpha = solution_space(alpha, None, width * self.rank, "alpha")[1]
            free_beta = solution_space(beta, beta_values, state.estimates.beta.size, "beta")
            restrictions = Restrictions(free_alpha, *free_beta, self.rank)
        space = state.space if db is None else state.space.restricted(db, db_values)
        restricted = fit_specification(
            state.profile, space, Specification(self.lags, self.rank, restrictions)
        )
        df = self.n_parameters - restricted.n_parameters
        if df < 1:
            raise InputError("These restrictions only normalise the model, so there is no test.")
        statistic = 2 * (self.loglik - restricted.loglik)
        if statistic < -1e-4:
            raise InputError(
                "The restricted d and b fit better than any in the bounds. Widen them."
            )
        statistic = max(statistic, 0.0)
        asymptotic = float(chdtrc(df, statistic))
        test = LikelihoodRatio(statistic, df, asymptotic, restricted, asymptotic)
        if draws:
            return test._with_bootstrap(self, bootstrap)
        if has_changing_variance(self.residuals):
            return replace(test, p_value=np.nan, notes=(NEEDS_DRAWS,))
        return test

    def _bootstrap_against(
        self, free: "Fcvar", bootstrap: WildBootstrap
    ) -> tuple[float, tuple[str, ...]]:
        null, other = (Hypothesis(fit._state.space, fit._state.spec) for fit in (self, free))
        sample, statistic = self._state.profile.sample, 2 * (free.loglik - self.loglik)
        return bootstrap.p_value(sample, self, self.residuals.to_numpy(), (null, other), statistic)

    def summary(self) -> pd.DataFrame:
        names = [str(name) for name in self.data.columns]
        relations = [str(number + 1) for number in range(self.rank)]
        axes = {
            "d": [],
            "b": [],
            "beta": [names, relations],
            "rho": [relations],
            "alpha": [names, relations],
            "mu": [names],
            "xi": [names],
            "gamma": [[str(n + 1) for n in range(self.lags)], names, names],
        }
        rows = {}
        for name, labels in axes.items():
            if (values := getattr(self, name)) is not None:
                errors = np.broadcast_to(getattr(self.se, name, np.nan), np.shape(values))
                for at, estimate in np.ndenumerate(values):
                    place = ", ".join(each[i] for each, i in zip(labels, at, strict=True))
                    rows[f"{name}[{place}]" if place else name] = (estimate, errors[at])
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se"])

    def _remarks(self) -> tuple[str, ...]:
        fit = f"Rank {self.rank}, lags {self.lags}, log-likelihood {self.loglik:.3f}."
        return (fit, *self.notes, *self._uncertainty[1])


@dataclass(frozen=True, repr=False, eq=False)
class LikelihoodRatio(Result):
    """The result of `Fcvar.test`.

    Attributes
    ----------
    statistic : float
        Twice the log-likelihood that the restrictions cost.
    df : int
        The number of free parameters that they remove.
    p_value : float
        The valid p-value of the null that they hold: the bootstrap's. Without draws it is the
        asymptotic one, or NaN if the residuals' variance changes.
    restricted : Fcvar
        The fit under the restrictions.
    asymptotic_p_value : float
        The chi-squared p-value, which supposes a constant variance.
    bootstrap_p_value : float or None
        The wild bootstrap's p-value, if there were draws. It allows for changing variance.
    notes : tuple of str
        What is in doubt about the test, in words.
    """

    statistic: float
    df: int
    p_value: float
    restricted: Fcvar
    asymptotic_p_value: float
    bootstrap_p_value: float | None = None
    notes: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        row = one_row("restrictions hold", LR=self.statistic, df=self.df, p_value=self.p_value)
        if self.bootstrap_p_value is not None:
            row["bootstrap_p_value"] = self.bootstrap_p_value
        return row.assign(asymptotic_p_value=self.asymptotic_p_value)

    def _with_bootstrap(self, free: Fcvar, bootstrap: WildBootstrap) -> "LikelihoodRatio":
        p_value, notes = self.restricted._bootstrap_against(free, bootstrap)
        return replace(self, p_value=p_value, bootstrap_p_value=p_value, notes=notes)


def fit_specification(
    profile: ProfileLikelihood,
    space: ParameterSpace,
    spec: Specification,
    also_from: Sequence[Point] = (),
) -> Fcvar:
    sample, lags, rank = profile.sample, spec.lags, spec.rank
    width, n_orders, notes = sample.n_series, space.dimension, []
    whole_number(rank, "rank", 0, width)
    if spec.restrictions:
        long_run = spec.restrictions.free_parameters()
    else:
        long_run = (2 * width - rank + sample.has_rho) * rank
    if not (lags or rank) and space.dimension and not np.allclose(*space.directions):
        notes.append("With rank 0 and no lags, b is not in the model: it is shown equal to d.")
        fixed = space.origin[0] if not space.directions[0].any() else None
        space, also_from = parameter_space(fixed, None, True, True, (space.low, space.high)), ()
    loglik = partial(profile.logliks, spec=spec)
    maxima, surface = global_search(space, loglik, also_from, profile.rough(spec))
    _, d, b = maxima[0]
    estimates = profile.solve(d, b, spec)
    estimates = estimates if spec.restrictions else normalised(estimates)
    process = estimates.process(sample, lags, d, b)
    is_identified, found = identification_diagnostics(space, maxima, surface)
    doubts = doubts_of(process, sample.values)
    return Fcvar(
        **vars(process),
        loglik=estimates.loglik,
        lags=lags,
        rank=rank,
        n_obs=sample.size,
        n_parameters=n_orders
        + long_run
        + lags * width**2
        + width * (sample.has_xi + sample.has_mu),
        surface=pd.DataFrame(surface, columns=["d", "b", "loglik"]),
        maxima=pd.DataFrame(maxima, columns=["loglik", "d", "b"])[["d", "b", "loglik"]],
        is_identified=is_identified and not (notes or doubts),
        notes=(*notes, *found, *doubts),
        _state=_FitState(profile, space, spec, estimates),
    )
