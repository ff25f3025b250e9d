"""Orthogonalised impulse responses, with bootstrap bands."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import generator, whole_number
from fcix_dask.analysis._result import Result
from fcix_dask.analysis._types import Seed
from fcix_dask.analysis.cofractional.bootstrap import Mapper, Rebuilder, check_mapper, map_draws
from fcix_dask.analysis.cofractional.estimate import Fcvar
from fcix_dask.analysis.cofractional.grid_search import Hypothesis
from fcix_dask.analysis.cofractional.interpolation import (
    likelihood_of,
)
from fcix_dask.analysis.cofractional.search import Point
from fcix_dask.analysis.entropy import approximate_entropy
from fcix_dask.analysis.shocks import band_level, causal_order, response_table
from fcix_dask.errors import InputError, wrong_type

_Draws = list[tuple[Floats, Floats]]  # moving-average weights and the covariance of shocks


@dataclass(frozen=True, repr=False, eq=False)
class ImpulseResponses(Result):
    """The result of `impulse_responses`.

    Its summary gives each response's impact, peak and approximate entropy.

    Attributes
    ----------
    responses : DataFrame
        A row for each step from 0, and a column for each pair (shock, response).
    lower, upper : DataFrame or None
        The pointwise bands in the same layout, or None without bootstraps.
    cholesky : DataFrame
        The effect at step 0 of each shock (column) on each series (row).
    notes : tuple of str
        A caution about the bands, if there are any.
    """

    responses: pd.DataFrame
    lower: pd.DataFrame | None
    upper: pd.DataFrame | None
    cholesky: pd.DataFrame
    _draws: _Draws
    _level: float

    @property
    def notes(self) -> tuple[str, ...]:
        caution = (
            "These bands are far too narrow on persistent, heavy-tailed series: 90% bands held the "
            "truth about half the time. For bands that hold, use local_projections."
        )
        return () if self.lower is None else (caution,)

    def reordered(self, order: Sequence[Hashable]) -> "ImpulseResponses":
        """Orthogonalise the same fit and the same bootstraps in another causal order.

        Parameters
        ----------
        order : sequence
            The name of each series once, as in `impulse_responses`.

        Returns
        -------
        ImpulseResponses
            The responses and bands in that order.

        Examples
        --------
        >>> import numpy as np
        >>> from fcix_dask import analysis
        >>> trend, gap = np.random.default_rng(0).normal(size=(2, 500))
        >>> data = np.column_stack([trend.cumsum() + gap, trend.cumsum()])
        >>> fit = analysis.fcvar(data, lags=0, d=1, b=1)
        >>> found = analysis.impulse_responses(fit, bootstraps=0).reordered(["x2", "x1"])
        >>> float(found.cholesky.loc["x2", "x1"])
        0.0
        """
        return _orthogonalised(self._draws, list(self.cholesky.index), order, self._level)

    def summary(self) -> pd.DataFrame:
        paths = self.responses
        peaks = paths.abs().idxmax()
        return pd.DataFrame(
            {
                "impact": paths.iloc[0],
                "peak": [paths.at[step, pair] for pair, step in peaks.items()],
                "peak_step": peaks,
                "approximate_entropy": paths.apply(approximate_entropy),
            }
        )


def _orthogonalised(
    draws: _Draws, names: list[Hashable], order: Sequence[Hashable] | None, level: float
) -> ImpulseResponses:
    places = [names.index(name) for name in causal_order(order, names)]
    there, back = np.ix_(places, places), np.ix_(np.argsort(places), np.argsort(places))
    factors = [np.linalg.cholesky(omega[there])[back] for _, omega in draws]
    paths = np.array(
        [weights @ factor for (weights, _), factor in zip(draws, factors, strict=True)]
    )
    table = partial(response_table, names=names)
    lower = upper = None
    if len(draws) > 1:
        lower, upper = map(
            table, np.quantile(paths[1:], [(1 - level) / 2, (1 + level) / 2], axis=0)
        )
    cholesky = pd.DataFrame(factors[0], names, names)
    return ImpulseResponses(table(paths[0]), lower, upper, cholesky, draws, level)


def _refits(
    rebuilder: Rebuilder,
    errors: Floats,
    model: Hypothesis,
    start: Point,
    steps: int,
    blocks: np.ndarray,
) -> _Draws:
    """Fits to paths rebuilt from blocks of residuals, which keep their changing variance."""
    size, lags = len(errors), model.spec.lags
    rows = ((each[:, None] + np.arange(_block_length(size))).ravel()[:size] for each in blocks)
    draws = []
    for copy in rebuilder.copies(errors[each % size] for each in rows):
        profile = likelihood_of(copy, lags, model.space, quick=True)
        objective = profile.rough(model.spec) or partial(profile.logliks, spec=model.spec)
        loglik, d, b = model.space.maximise_from(objective, start, precision=1e-2)
        if not np.isfinite(loglik):
            raise InputError(
                "The fitted process explodes, so there are no bands. Pass bootstraps=0."
            )
        process = profile.solve(d, b, model.spec).process(copy, lags, d, b)
        draws.append((process.moving_average(steps), process.omega))
    return draws


def _block_length(size: int) -> int:
    return min(int(5 * size**0.25), size // 4)


def _bootstrap_draws(fit: Fcvar, steps: int, count: int, seed: Seed, mapper: Mapper) -> _Draws:
    state, errors = fit._state, fit.residuals.to_numpy()
    size, model = len(errors), Hypothesis(state.space, state.spec)
    blocks = generator(seed).integers(size, size=(size // _block_length(size) + 1, count)).T
    rebuilder = Rebuilder.of(fit, state.profile.sample)
    work = partial(_refits, rebuilder, errors - errors.mean(axis=0), model, (fit.d, fit.b), steps)
    return map_draws(work, blocks, mapper)


def impulse_responses(
    fit: Fcvar,
    steps: int = 80,
    *,
    order: Sequence[Hashable] | None = None,
    bootstraps: int = 199,
    level: float = 0.9,
    seed: Seed = 0,
    mapper: Mapper = map,
) -> ImpulseResponses:
    """The response of each series to an orthogonal shock of one standard deviation in each.

    Parameters
    ----------
    fit : Fcvar
        The result of `fcvar`.
    steps : int, default 80
        How many steps after the shock to follow it, at least 3.
    order : sequence, optional
        The name of each series once. At step 0 a shock moves only its own series and those after
        it. The default is the order of the columns.
    bootstraps : int, default 199
        The number of fits to paths rebuilt from blocks of residuals. 0 gives no bands.
    level : float, default 0.9
        The share of the bootstraps that the bands hold at each step.
    seed : int, Generator or None, default 0
        The seed of the random draws. None gives other draws at each call.
    mapper : callable, default map
        Runs batches of draws, as the builtin does. A pool's ``map`` gives the same result.

    Returns
    -------
    ImpulseResponses
        The responses and their bands, in the units of the fitted data.

    Notes
    -----
    Each bootstrap estimates d and b again, but starts from the fit's own values. The bands
    therefore do not allow for other local maxima of the likelihood. On financial data they are far
    too narrow, as d and b are weakly identified. Those of `local_projections` hold.

    References
    ----------
    .. [1] Sims (1980). Macroeconomics and reality. Econometrica 48.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> trend, gap = np.random.default_rng(0).normal(size=(2, 500))
    >>> data = np.column_stack([trend.cumsum() + gap, trend.cumsum()])
    >>> fit = analysis.fcvar(data, lags=0, d=1, b=1)
    >>> found = analysis.impulse_responses(fit, steps=10, bootstraps=19)
    >>> path = found.responses["x2", "x1"]  # x1 comes first, so it reacts only after step 0
    >>> float(path[0]), bool(found.lower["x2", "x1"][10] > 0)
    (0.0, True)
    """
    if not isinstance(fit, Fcvar):
        raise wrong_type(fit, "fit", "the result of fcvar")
    steps, level = whole_number(steps, "steps", 3), band_level(level)
    order = causal_order(order, list(fit.data.columns))
    check_mapper(mapper)
    draws = [(fit.moving_average(steps), fit.omega)]
    if whole_number(bootstraps, "bootstraps", 0):
        draws += _bootstrap_draws(fit, steps, bootstraps, seed, mapper)
    return _orthogonalised(draws, list(fit.data.columns), order, level)
