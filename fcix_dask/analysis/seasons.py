"""Whether a value is unusual for its season: the week of the quarter, or the time of day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fcix_dask._types import Ints
from fcix_dask.market_hours import has_bars, market_days, periods_per_year

FEWEST_VALUES = 12
_FEWEST_DAYS, _FEWEST_YEARS, _MOST_YEARS = 10, 2, 10
_FLOOR = 0.01
_YEAR = pd.DateOffset(years=1)


def floored_logs(values: pd.Series) -> pd.Series:
    """The index can be 0 or below, so it counts as at least a hundredth of its median so far."""
    floor = _FLOOR * values.where(values > 0).expanding().median()
    return np.log(np.maximum(values, floor))


def daily_means(values: pd.Series) -> pd.Series:
    """By the market's own days. Daily and slower values stay as they are."""
    days = pd.DatetimeIndex(market_days(values.index.to_numpy()), name="time")
    return values.groupby(days).mean()


def part_of_quarter(dates: pd.DatetimeIndex, per_year: float) -> Ints:
    """The week of the quarter from 0 to 12, or its month for data slower than weekly."""
    if per_year < 52:
        return np.asarray((dates.month - 1) % 3)
    return np.minimum(np.asarray((dates - dates.to_period("Q").start_time).days) // 7, 12)


def _season(values: pd.Series) -> tuple[str | None, pd.Series]:
    """Its name, and each value's usual factor as it was known before the last day."""
    times, last = values.index.to_numpy(), values.index[-1]
    logs, days, neutral = floored_logs(values), market_days(times), pd.Series(1.0, values.index)
    known = days < days[-1]
    if has_bars(times):
        if len(np.unique(days)) <= _FEWEST_DAYS:
            return None, neutral
        # Counted from the open, because summer time moves a session's stamps.
        name, slots = "time of day", times - times[days.searchsorted(days)]
        excess = logs - logs.groupby(days).transform("median")
    else:
        per_year = periods_per_year(times)
        if per_year < 12 or values.index[0] > last - _FEWEST_YEARS * _YEAR:
            return None, neutral
        name = f"{'week' if per_year >= 52 else 'month'} of the quarter"
        slots = part_of_quarter(values.index, per_year)
        excess = logs - logs.rolling(round(per_year / 4), center=True).mean()
    usual = excess[known].groupby(slots[known]).median()
    return name, neutral * np.exp(usual.reindex(slots).fillna(0).to_numpy())


@dataclass(frozen=True)
class Rank:
    """The last value among the `count` before it, which begin at `since`."""

    percentile: float
    count: int
    since: pd.Timestamp
    season: str | None


def rank_of_last(values: pd.Series) -> Rank | None:
    """Among the past year's values, with the season taken out. None if there are too few."""
    if len(values) <= FEWEST_VALUES:
        return None
    last = values.index[-1]
    years = 1 if has_bars(values.index.to_numpy()) else _MOST_YEARS

    def since(start: pd.Timestamp, series: pd.Series) -> pd.Series:
        return series.iloc[min(series.index.searchsorted(start), len(series) - FEWEST_VALUES - 1) :]

    values = since(last - years * _YEAR, values)
    season, factors = _season(values)
    adjusted = since(last - _YEAR, values / factors)
    earlier, own = adjusted.iloc[:-1], adjusted.iloc[-1]
    share = ((earlier < own).mean() + (earlier <= own).mean()) / 2
    return Rank(float(100 * share), len(earlier), earlier.index[0], season)
