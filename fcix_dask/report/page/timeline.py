"""The periods into which the page cuts the dates. A reader's range is any run of them.

A sum for each asset and date would not fit the page. So recent dates are periods of their own, and
older ones are joined into weeks, months or years.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Ints, Times
from fcix_dask.market_hours import market_days
from fcix_dask.readings.episodes import Episodes

# The episodes, and the dates with the highest index, can always be chosen exactly.
MOST_EPISODES, _HIGHEST = 10, 10
# A figure for each period and each asset or group takes about four bytes of the page.
MOST_CELLS, _FEWEST_PERIODS, _MOST_PERIODS = 300_000, 60, 9_000
# The assets' sums need a pass over the returns, which is cut short at this many.
_MOST_RETURNS = 100_000_000
_UNITS = {"hours": "h", "days": "D", "weeks": "W", "months": "M", "quarters": "Q", "years": "Y"}
_RANGES = {
    "Day": pd.DateOffset(days=1),
    "Week": pd.DateOffset(weeks=1),
    "1 month": pd.DateOffset(months=1),
    "3 months": pd.DateOffset(months=3),
    "1 year": pd.DateOffset(years=1),
    "5 years": pd.DateOffset(years=5),
}
_ALL = "All"
_FEWEST_VALUES, _DAYS_AT_FIRST = 10, 50


def _starts_by_unit(times: Times, days: Times) -> dict[str, Ints]:
    """The rows on which each hour, day and so on begins, the finest unit first."""

    def starts(stamps: Times, code: str) -> Ints:
        numbers = pd.DatetimeIndex(stamps).to_period(code).asi8
        return np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))

    by_day = starts(days, "D")
    by_unit = {"": np.arange(len(times)), "hours": starts(times, "h")}
    by_unit |= {name: by_day[starts(days[by_day], code)] for name, code in list(_UNITS.items())[1:]}
    # Of units that cut the dates alike, as hours and days do daily ones, the first serves.
    firsts = {len(own): name for name, own in reversed(by_unit.items())}
    return {name: by_unit[name] for name in by_unit if name in firsts.values()}


def _cut(by_unit: dict[str, Ints], room: int) -> tuple[str, Ints]:
    """The finest unit that fits all dates into about `room` periods, and the periods' first rows.

    A fifth of the room or more is left for the latest periods of the finer units.
    """
    units = list(by_unit)
    fitting = (
        at for at, own in enumerate(by_unit.values()) if len(own) <= room * (0.8 if at else 1)
    )
    at = next(fitting, len(units) - 1)
    latest = max(5, (room - len(by_unit[units[at]])) // max(1, at))
    parts = [own[-latest:] if number < at else own for number, own in enumerate(by_unit.values())]
    return units[at], np.concatenate(parts)


def _ranges(days: Times) -> dict[str, int]:
    """The first row of each range that ends today and is worth a button."""
    last = pd.Timestamp(days[-1])
    rows = {
        name: int(days.searchsorted((last - back).to_datetime64(), "right"))
        for name, back in _RANGES.items()
    }
    fewest = {name: 2 if name == "Day" else _FEWEST_VALUES for name in rows}
    worth = {name: row for name, row in rows.items() if 0 < row <= len(days) - fewest[name]}
    return worth | {_ALL: 0}


def _opening(ranges: dict[str, int], days: Times) -> str:
    """The shortest range with enough days to show a level's course, or else the longest."""
    recent = [name for name in ranges if name != _ALL] or [_ALL]
    is_long = (name for name in recent if len(np.unique(days[ranges[name] :])) >= _DAYS_AT_FIRST)
    return next(is_long, recent[-1])


@dataclass(frozen=True)
class Timeline:
    """The periods begin at the rows `starts`. The oldest are whole `unit`s, or single dates.

    `ranges` has the first row of each button's range, and the page opens on the one named
    `opening`. Assets are summed from the period `first_with_assets` on.
    """

    starts: Ints
    unit: str
    ranges: dict[str, int]
    opening: str
    first_with_assets: int

    @classmethod
    def of(cls, index: xr.Dataset, episodes: Episodes) -> Self:
        times, n_assets = index["time"].values, index.sizes["asset"]
        days, cells = market_days(times), n_assets + index.sizes.get("group", 0)
        room = int(np.clip(MOST_CELLS // cells, _FEWEST_PERIODS, _MOST_PERIODS))
        (unit, by_calendar), ranges = _cut(_starts_by_unit(times, days), room), _ranges(days)
        highest = np.argsort(index["fcix"].values)[-_HIGHEST:]
        named = [*ranges.values(), *episodes.rows[:MOST_EPISODES].ravel(), *highest, *highest + 1]
        starts = np.setdiff1d(np.append(by_calendar, named), [len(times)])
        first = starts.searchsorted(len(times) - _MOST_RETURNS // n_assets)
        return cls(starts, unit, ranges, _opening(ranges, days), min(int(first), len(starts) - 1))

    def period_at(self, row: int) -> int:
        """The number of the period that begins at this row."""
        return int(self.starts.searchsorted(row))
