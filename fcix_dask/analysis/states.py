"""Low, middle and high: the rank of the level among the last five years' levels."""

import numpy as np
import pandas as pd

from fcix_dask.arrays import run_slices
from fcix_dask.market_hours import market_days

STATES = ("low", "middle", "high")
_LOW_BELOW, _HIGH_ABOVE = 1 / 3, 0.9
_FEWEST_YEARS, _MOST_YEARS = pd.DateOffset(years=2), pd.DateOffset(years=5)


def states_of_level(level: pd.Series, last_day_only: bool = False) -> pd.Series:
    """The state of each level, among those at the close of the days of the five years before.

    Dates with under two years of earlier levels are left out.
    """
    level = level.dropna()
    values, days = level.to_numpy(), market_days(level.index.to_numpy())
    closes = level.groupby(pd.DatetimeIndex(days)).last()
    dates, closing_levels = closes.index, closes.to_numpy()
    # After a break of over five years, the day before it must serve.
    firsts = np.minimum(dates.searchsorted(dates - _MOST_YEARS), np.arange(len(dates)) - 1)
    ranks = np.full(len(values), np.nan)
    is_wanted = np.asarray(dates - _FEWEST_YEARS >= dates.min())
    is_wanted[:-1] &= not last_day_only
    for day, rows in run_slices(dates.searchsorted(days)):
        if is_wanted[day]:
            earlier, own = closing_levels[firsts[day] : day], values[rows, None]
            ranks[rows] = ((earlier < own).mean(axis=1) + (earlier <= own).mean(axis=1)) / 2
    numbers = (ranks >= _LOW_BELOW).astype(int) + (ranks > _HIGH_ABOVE)
    states = pd.Series(np.array(STATES, object)[numbers], level.index, object, "state")
    return states[~np.isnan(ranks)]
