"""Low, middle and high: a Gaussian Markov model of the weekly log index.

The states share one variance, so a higher week never speaks for a lower state.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fcix_dask._types import Floats
from fcix_dask.analysis.seasons import daily_means, floored_logs
from fcix_dask.market_hours import periods_per_year

if TYPE_CHECKING:
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

STATES = ("low", "middle", "high")
FEWEST_WEEKS = 100
_MOST_STEPS, _SETTLED, _LEAST_VARIANCE = 200, 1e-3, 1e-4
# Added to each count of moves between states, so that a move never yet seen stays possible.
_PRIOR_MOVES = 0.1


def weekly_logs(fcix: pd.Series) -> pd.Series:
    """The log mean of the seven days to each week's last date. Slower data keep their dates.

    So a week that has just begun is no noisier than the others.
    """
    daily = daily_means(fcix)
    if periods_per_year(daily.index.to_numpy()) > 52:
        weeks = daily.index.to_period("W")
        daily = daily.rolling("7D").mean()[~weeks.duplicated(keep="last")]
    return floored_logs(daily).dropna()


def _model(logs: Floats) -> "MarkovRegression":
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    return MarkovRegression(logs, len(STATES))


@dataclass(frozen=True)
class Parameters:
    """`moves[i, j]` is the chance of going to state i from state j."""

    moves: Floats
    means: Floats
    variance: float

    def packed(self) -> Floats:
        return np.concatenate([self.moves[:-1].ravel(), self.means, [self.variance]])


def _fit(logs: Floats) -> Parameters:
    """By EM from a fixed start, on statsmodels' smoother. Its own search is slow and can fail."""
    model, before = _model(logs), -np.inf
    means = np.quantile(logs, [1 / 6, 1 / 2, 5 / 6])
    found = Parameters(0.85 * np.eye(3) + 0.05, means, max(logs.var() / 4, _LEAST_VARIANCE))
    for _ in range(_MOST_STEPS):
        smoothed = model.smooth(found.packed(), return_raw=True)
        if abs(smoothed.llf - before) < _SETTLED:
            break
        before, weights = smoothed.llf, smoothed.smoothed_marginal_probabilities.T + 1e-12
        moves = smoothed.smoothed_joint_probabilities[..., 1:].sum(axis=-1) + _PRIOR_MOVES
        means = logs @ weights / weights.sum(axis=0)
        variance = (weights * (logs[:, None] - means) ** 2).sum() / len(logs)
        found = Parameters(moves / moves.sum(axis=0), means, max(variance, _LEAST_VARIANCE))
    order = np.argsort(found.means)
    return Parameters(found.moves[np.ix_(order, order)], found.means[order], found.variance)


def _table(chances: Floats, dates: pd.DatetimeIndex) -> pd.DataFrame:
    chances = chances.clip(0, 1)  # The filter's rounding can pass 1.
    best = {"state": np.array(STATES, object)[chances.argmax(1)], "probability": chances.max(1)}
    return pd.DataFrame(best | dict(zip(STATES, chances.T, strict=True)), dates)


def filtered_states(logs: pd.Series, last_year_only: bool = False) -> pd.DataFrame:
    """Each week's `state`, its `probability`, and that of each state, from no later week.

    A year's model is fitted to the years before it. Years with too few of those have no rows.
    """
    values, years = logs.to_numpy(), logs.index.year.to_numpy()
    parts, first = [np.empty((0, len(STATES)))], len(logs)
    for year in np.unique(years[-1:] if last_year_only else years):
        start, stop = years.searchsorted([year, year + 1])
        if start >= FEWEST_WEEKS:
            found = _fit(values[:start])
            # Far beyond every state, all three densities would round to 0.
            reach = 10 * np.sqrt(found.variance)
            seen = values[:stop].clip(found.means[0] - reach, found.means[-1] + reach)
            run = _model(seen).filter(found.packed(), return_raw=True)
            parts.append(run.filtered_marginal_probabilities.T[start:])
            first = min(first, start)
    return _table(np.concatenate(parts), logs.index[first:])


def hindsight_states(logs: pd.Series) -> pd.DataFrame:
    """The same table from one model of all weeks, each judged with the later ones too."""
    values = logs.to_numpy()
    run = _model(values).smooth(_fit(values).packed(), return_raw=True)
    return _table(run.smoothed_marginal_probabilities.T, logs.index)
