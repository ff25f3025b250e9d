"""Dated series of different frequencies, brought to the periods of the slower one."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from fcix_dask.market_hours import FRIDAY, periods_per_year

MONDAY = 0
_CALENDAR = {52: ("W", "week"), 12: ("M", "month"), 4: ("Q", "quarter"), 1: ("Y", "year")}
_WORDS = {52: "week", 26: "fortnight", 2: "half-year"}
_FULL = 0.8


def _frequency(series: pd.Series) -> int:
    return round(periods_per_year(series.index.to_numpy()))


def weekly_stamp(series: pd.Series) -> int | None:
    """The usual weekday of a weekly series' stamps, from 0 for Monday. Other series have none."""
    is_weekly = len(series) > 1 and _frequency(series) == 52
    return int(np.bincount(series.index.day_of_week).argmax()) if is_weekly else None


@dataclass(frozen=True)
class Periods:
    """Spans of dates, each after its start and up to its end. Single dates have neither.

    A monthly or quarterly value stands for its calendar period, whatever day it is stamped on. A
    weekly one stands for the week that ends on its stamp. But a Monday begins its week, as vendors
    put Friday's close there. A period is dated at its end, so it holds nothing from after its date.
    """

    name: str = "date"
    starts: pd.DatetimeIndex | None = None
    ends: pd.DatetimeIndex | None = None

    @classmethod
    def common(cls, first: pd.Series, second: pd.Series) -> Self:
        """Those of the slower series. Neither may be intraday."""
        slower = min(first, second, key=_frequency)
        per_year = _frequency(slower)
        if per_year >= 252:
            return cls()
        if per_year not in _WORDS or (
            per_year == 52 and MONDAY in map(weekly_stamp, (first, second))
        ):
            code, name = _CALENDAR[per_year]
            periods = slower.index.to_period(code).unique()
            return cls(name, (periods - 1).end_time.normalize(), periods.end_time.normalize())
        ends, step = slower.index, pd.Timedelta(days=round(364 / per_year))
        starts = pd.DatetimeIndex(np.maximum(ends - step, ends.insert(0, ends[0] - step)[:-1]))
        return cls(_WORDS[per_year], starts, ends)

    def are_those_of(self, series: pd.Series) -> bool:
        return self.name == self.common(series, series).name

    def means(self, series: pd.Series) -> pd.Series:
        """The mean in each period. One that the series barely reaches, at either end, has none."""
        if self.starts is None or self.ends is None:
            return series
        dates = series.index
        if weekly_stamp(series) == MONDAY:  # Its Friday may be in the next month.
            dates = dates + pd.to_timedelta(np.maximum(FRIDAY - dates.day_of_week, 0), "D")
        places = self.ends.searchsorted(dates).clip(max=len(self.ends) - 1)
        is_inside = (self.starts[places] < dates) & (dates <= self.ends[places])
        ends = pd.Series(self.ends[places], series.index).where(is_inside)
        means, counts = series.groupby(ends).mean(), ends.groupby(ends).size()
        is_cut = means.index.isin(ends.iloc[[0, -1]]) if len(ends) else False
        return means[~(is_cut & (counts < _FULL * counts.median()))].rename_axis(series.index.name)
