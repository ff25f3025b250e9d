"""The intervals to which prices are resampled: so many minutes or hours, days, weeks or months."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fcix_dask._types import Ints, Times
from fcix_dask.arrays import runs
from fcix_dask.market_hours import DAY, FRIDAY, MINUTE, is_intraday, market_days, weekday

_SECOND = 10**9
_UNITS = {"s": _SECOND, "min": 60 * _SECOND, "h": 3600 * _SECOND}
_CALENDAR = {"D": "day", "W": "week", "M": "month"}
_SESSIONS = 5
_FIVE_MINUTES = 5 * MINUTE


def _rounded_up(ticks: Ints, step: int) -> Ints:
    return -(-ticks // step) * step


@dataclass(frozen=True)
class Interval:
    """An interval as the user names it. One of the clock has a `step` in nanoseconds.

    The clock's intervals count from midnight, and include their end. Weeks end on Friday.
    `sessions` has the first and last stamp of a few earlier days. A short input could not show by
    itself that its market's day spans midnight.
    """

    name: str
    step: int | None = None
    sessions: Sequence[Sequence[str]] = ()

    @classmethod
    def of(cls, text: str) -> Self:
        if text.upper() in _CALENDAR and text != "m":
            return cls(text.upper())
        found = re.fullmatch(r"([1-9]\d{0,5})(s|min|h)", text, re.ASCII)
        step = int(found[1]) * _UNITS[found[2]] if found else DAY
        if step >= DAY or DAY % step:
            raise ValueError("give D, W, M, or a time that divides a day, such as 30s, 5min or 1h")
        return cls(text, step)

    @property
    def noun(self) -> str:
        return _CALENDAR.get(self.name, "interval")

    def _after_sessions(self, times: Times) -> Times:
        step = np.timedelta64(_FIVE_MINUTES, "ns")
        spans = np.array(self.sessions, "M8[ns]").reshape(-1, 2)
        earlier = [np.append(np.arange(first, last, step), last) for first, last in spans]
        return np.concatenate([*(each[each < times[0]] for each in earlier), times])

    def _days(self, times: Times) -> Times:
        if not is_intraday(times):
            return times
        return market_days(self._after_sessions(times))[-len(times) :]

    def last_sessions(self, times: Times) -> list[list[str]]:
        """The `sessions` for an input that follows these stamps."""
        if self.step or not is_intraday(times):
            return []
        times = self._after_sessions(times)
        sizes = runs(market_days(times))[1]
        ends = np.column_stack([sizes.cumsum() - sizes, sizes.cumsum() - 1])[-_SESSIONS:]
        return list(times[ends].astype(str).tolist())

    def ends(self, times: Times) -> Times:
        """The end of each stamp's interval by the clock or the calendar, which identifies it."""
        if self.step:
            return _rounded_up(times.view(np.int64), self.step).view("M8[ns]")
        days = self._days(times)
        if self.name == "W":
            return days + (FRIDAY - weekday(days)) % 7 * np.timedelta64(1, "D")
        if self.name == "M":
            next_months = days.astype("M8[M]") + np.timedelta64(1, "M")
            return next_months.astype("M8[ns]") - np.timedelta64(1, "D")
        return days

    def stamps(self, times: Times, last_rows: Ints) -> Times:
        """The stamps of intervals, given each one's last row of `times`.

        An interval ends early where trading does: on its last trading day, or at the close.
        """
        if not self.step:
            return self._days(times)[last_rows]
        rounding = math.gcd(self.step, _FIVE_MINUTES)
        return _rounded_up(times[last_rows].view(np.int64), rounding).view("M8[ns]")

    def beginnings(self, stamps: Times) -> Times:
        """The first day of the intervals with these stamps, or on the clock their first instant."""
        if self.step:
            return self.ends(stamps) - np.timedelta64(self.step - 1, "ns")
        if self.name == "W":
            return self.ends(stamps) - np.timedelta64(6, "D")
        return stamps.astype("M8[M]").astype("M8[ns]") if self.name == "M" else stamps

    def grains(self, times: Times) -> Ints:
        """The number of each stamp's grain: at most a minute, and never of two intervals.

        A stamp on the edge is a grain of its own, as a session may begin or end on either side.
        """
        whole, rest = np.divmod(times.view(np.int64), math.gcd(self.step or DAY, MINUTE))
        return 2 * whole + (rest > 0)
