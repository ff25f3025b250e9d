"""Whether a value is unusual for its season: the week of the quarter, or the time of day."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.market_hours import has_bars, market_days, periods_per_year

FEWEST_VALUES = 12
_FEWEST_DAYS = 10
FLOOR = 0.01
_YEAR, _FEWEST_YEARS, _MOST_YEARS = (pd.DateOffset(years=count) for count in (1, 2, 10))


def floored_logs(values: pd.Series) -> pd.Series:
    """The index can be 0 or below, so it counts as at least a hundredth of its median so far."""
    return pd.Series(_floored_logs(values.to_numpy()), values.index, name=values.name)


def _floored_logs(values: Floats) -> Floats:
    # The running median is slow. If most values so far are near the least, no floor is reached.
    least = values.min(initial=np.inf)
    if least > 0 and (np.where(FLOOR * values <= least, 1, -1).cumsum() > 0).all():
        return np.log(values)
    medians = pd.Series(np.where(values > 0, values, np.nan)).expanding().median().to_numpy()
    return np.asarray(np.log(np.maximum(values, FLOOR * medians)))


def daily_means(values: pd.Series) -> pd.Series:
    """By the market's own days. Daily and slower values stay as they are."""
    days = pd.DatetimeIndex(market_days(values.index.to_numpy()), name="time")
    return values.groupby(days).mean()


def daily_sums(values: pd.Series) -> pd.Series:
    """The index over each of the market's days. A day with fewer bars loses no variance."""
    days = pd.DatetimeIndex(market_days(values.index.to_numpy()), name="time")
    return values.groupby(days).sum()


def since_open(times: Times, days: Times) -> np.ndarray:
    """How long after the first stamp of its day each stamp is."""
    return np.asarray(times - times[days.searchsorted(days)])


def part_of_quarter(dates: pd.DatetimeIndex, per_year: float) -> Ints:
    """The week of the quarter from 0 to 12, or its month for data slower than weekly."""
    if per_year < 52:
        return np.asarray((dates.month - 1) % 3)
    return np.minimum(np.asarray((dates - dates.to_period("Q").start_time).days) // 7, 12)


def _medians(values: Floats, slots: Ints) -> Floats:
    """The median of the values in each slot up to the highest, or 0 where it has none."""
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    order = order[np.argsort(slots[order], kind="stable")]
    counts = np.bincount(slots[order], minlength=slots.max() + 1)
    ordered, firsts = np.append(values[order], 0), counts.cumsum() - counts
    middles = (ordered[firsts + (counts - 1) // 2] + ordered[firsts + counts // 2]) / 2
    return np.where(counts > 0, middles, 0)


def over_usual_for_the_time(values: pd.Series) -> Floats:
    """Each bar's value over the median of all days' at the same time after the open."""
    times, numbers = values.index.to_numpy(), values.to_numpy()
    days = market_days(times)
    slots = np.unique(since_open(times, days), return_inverse=True)[1]
    overall = np.median(numbers)
    is_known = np.bincount(slots) >= _FEWEST_DAYS / 2
    usual = np.where(is_known, _medians(numbers, slots), overall).clip(FLOOR * overall)
    return np.asarray(numbers / np.where(usual > 0, usual, np.nan)[slots])


class _Season(NamedTuple):
    """A season's name, each value's slot in it, and each slot's usual excess of the log."""

    name: str
    slots: Ints
    excess: Floats


class _Seasons:
    """The season of a series, as it was known before each of its days."""

    def __init__(self, values: pd.Series) -> None:
        self._index, self._values = values.index, values.to_numpy()
        self._times = values.index.to_numpy()
        self.days, self._has_bars = market_days(self._times), has_bars(self._times)

    def before(self, row: int) -> _Season | None:
        """The season for the day of this row. None if there is too little history."""
        return self._time_of_day(row) if self._has_bars else self._part_of_quarter(row)

    @cached_property
    def _since_open(self) -> Ints:
        # Counted from the open, because summer time moves a session's stamps.
        return np.unique(since_open(self._times, self.days), return_inverse=True)[1]

    @cached_property
    def _weeks(self) -> Ints:
        return part_of_quarter(self._index, 52).astype(np.int8)

    @cached_property
    def _months(self) -> Ints:
        return part_of_quarter(self._index, 12).astype(np.int8)

    def _time_of_day(self, row: int) -> _Season | None:
        stop = self.days.searchsorted(self.days[row])
        year_before = (pd.Timestamp(self.days[row]) - _YEAR).to_datetime64()
        known = slice(self.days.searchsorted(year_before), stop)
        days = np.unique(self.days[known], return_inverse=True)[1]
        if days.max(initial=0) + 1 < _FEWEST_DAYS:
            return None
        logs = _floored_logs(self._values[known])
        excess = _medians(logs - _medians(logs, days)[days], self._since_open[known])
        return _Season("time of day", self._since_open, excess)

    def _part_of_quarter(self, row: int) -> _Season | None:
        last = self._index[row]
        start = min(self._index.searchsorted(last - _MOST_YEARS), row - FEWEST_VALUES)
        window = slice(start, row + 1)
        per_year = periods_per_year(self._times[window])
        if per_year < 12 or self._index[start] > last - _FEWEST_YEARS:
            return None
        logs, span = _floored_logs(self._values[window]), round(per_year / 4)
        trend = np.full(len(logs), np.nan)
        means = np.convolve(logs, np.ones(span), "valid") / span
        trend[span // 2 :][: len(means)] = means if len(logs) >= span else np.nan
        name, slots = ("week", self._weeks) if per_year >= 52 else ("month", self._months)
        excess = np.where(self.days[window] < self.days[row], logs - trend, np.nan)
        return _Season(f"{name} of the quarter", slots, _medians(excess, slots[window]))


@dataclass(frozen=True)
class Rank:
    """A value among the `count` before it, which begin at `since`."""

    percentile: float
    count: int
    since: pd.Timestamp
    season: str | None


def ranks(values: pd.Series, rows: Ints, by_season: bool = True) -> Iterator[Rank | None]:
    """The value of each of these rows among the past year's, from no later row.

    The season is taken out if it is known. A row with too few values before it gives None.
    """
    index, numbers, seasons = values.index, values.to_numpy(), _Seasons(values)
    yield from [None] * np.count_nonzero(rows < FEWEST_VALUES)
    rows = rows[rows >= FEWEST_VALUES]
    firsts = np.minimum(index.searchsorted(index[rows] - _YEAR), rows - FEWEST_VALUES)
    # The bars of one day share their season.
    edges = np.unique(seasons.days[rows], return_index=True)[1]
    for start, stop in pairwise([*edges, len(rows)]):
        low, last = firsts[start], rows[stop - 1]
        adjusted, season = numbers[low : last + 1], seasons.before(last) if by_season else None
        if season:
            slots = season.slots[low : last + 1].clip(max=len(season.excess))
            adjusted = adjusted / np.exp(np.append(season.excess, 0))[slots]
        for first, row in zip(firsts[start:stop], rows[start:stop], strict=True):
            earlier, own = adjusted[first - low : row - low], adjusted[row - low]
            below = np.count_nonzero(earlier < own), np.count_nonzero(earlier <= own)
            share = (below[0] / len(earlier) + below[1] / len(earlier)) / 2
            yield Rank(100 * share, len(earlier), index[first], season.name if season else None)


def rank_of_last(values: pd.Series) -> Rank | None:
    return next(ranks(values, np.array([len(values) - 1])))
