"""Low, middle and high: a Gaussian Markov model of the weekly log index.

The states share one variance, so a higher week never speaks for a lower state.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fcix_dask._types import Floats
from fcix_dask.analysis.seasons import FLOOR, daily_means, floored_logs
from fcix_dask.market_hours import market_days, periods_per_year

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
    return floored_logs(_weekly_means(daily_means(fcix))).dropna()


def _is_daily(daily: pd.Series) -> bool:
    return periods_per_year(daily.index.to_numpy()) > 52


def _weekly_means(daily: pd.Series) -> pd.Series:
    if not _is_daily(daily):
        return daily
    return daily.rolling("7D").mean()[~daily.index.to_period("W").duplicated(keep="last")]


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

    def within_reach(self, logs: Floats) -> Floats:
        """The logs, clipped. Far beyond every state, all three densities would round to 0."""
        reach = 10 * np.sqrt(self.variance)
        return logs.clip(self.means[0] - reach, self.means[-1] + reach)

    def filtered(self, logs: Floats) -> Floats:
        """The chance of each state in each week, from no later week."""
        run = _model(self.within_reach(logs)).filter(self.packed(), return_raw=True)
        return np.asarray(run.filtered_marginal_probabilities.T)

    def after(self, chances: Floats, logs: Floats) -> Floats:
        """One more step of that filter, from each row of `chances` to each of the `logs`."""
        misfit = (self.within_reach(logs)[:, None] - self.means) ** 2 / (2 * self.variance)
        odds = chances @ self.moves.T * np.exp(misfit.min(axis=1, keepdims=True) - misfit)
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))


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
            parts.append(_fit(values[:start]).filtered(values[:stop])[start:])
            first = min(first, start)
    return _table(np.concatenate(parts), logs.index[first:])


def _logs_so_far(fcix: pd.Series, days: pd.DatetimeIndex) -> Floats:
    """On each date, the last of the `weekly_logs` of the dates up to it."""
    daily, by_day = daily_means(fcix), fcix.groupby(days)
    means = (by_day.cumsum() / (by_day.cumcount() + 1)).to_numpy()
    if _is_daily(daily):
        before = daily.rolling("7D", closed="neither")
        sums, counts = (each.fillna(0)[days].to_numpy() for each in (before.sum(), before.count()))
        means = (sums + means) / (counts + 1)
    weekly = _weekly_means(daily)
    weeks = weekly.index.searchsorted(days)
    # Only a mean far below the highest so far can reach its floor.
    is_low = means <= FLOOR * weekly.cummax().clip(lower=0).shift(fill_value=0).to_numpy()[weeks]
    logs = np.log(np.where(is_low, np.nan, means))
    for row in np.flatnonzero(is_low):
        logs[row] = floored_logs(pd.Series([*weekly.iloc[: weeks[row]], means[row]])).iloc[-1]
    return np.asarray(logs)


def states_as_known(fcix: pd.Series) -> pd.DataFrame:
    """For each date, the last row of the `filtered_states` of the dates up to it, if it has any."""
    days, logs = pd.DatetimeIndex(market_days(fcix.index.to_numpy())), weekly_logs(fcix)
    latest, weeks = _logs_so_far(fcix, days), logs.index.searchsorted(days)
    chances = np.full((len(fcix), len(STATES)), np.nan)
    for year in days.year.unique():
        if (start := logs.index.year.searchsorted(year)) >= FEWEST_WEEKS:
            own, model = days.year == year, _fit(logs.to_numpy()[:start])
            earlier = model.filtered(logs.to_numpy()[: weeks[own].max()])
            chances[own] = model.after(earlier[weeks[own] - 1], latest[own])
    is_known = ~np.isnan(chances[:, 0])
    return _table(chances[is_known], fcix.index[is_known])


def hindsight_states(logs: pd.Series) -> pd.DataFrame:
    """The same table from one model of all weeks, each judged with the later ones too."""
    values = logs.to_numpy()
    run = _model(values).smooth(_fit(values).packed(), return_raw=True)
    return _table(run.smoothed_marginal_probabilities.T, logs.index)
