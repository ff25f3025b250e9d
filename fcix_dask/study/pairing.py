"""The index beside one other series, on the periods that they share."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from fcix_dask import analysis
from fcix_dask.analysis._checks import numbers
from fcix_dask.analysis.alignment import MONDAY, Periods, weekly_stamp
from fcix_dask.analysis.correlation import supported_lead
from fcix_dask.errors import InputError, counted
from fcix_dask.market_hours import FRIDAY, SATURDAY
from fcix_dask.study.leads import LEVEL, Direction

Side = Literal["fcix", "other"]
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_LATEST_SPANS = (1, 2, 5, 10, 21, 63)


@dataclass(frozen=True)
class Pairing:
    """The index and another series as they are analysed, in both directions.

    `is_in_logs` is of the other series. `averaged` names the one that is faster than the periods,
    if either is. `notes` tell how weekly stamps were read.
    """

    from_fcix: Direction
    to_fcix: Direction
    periods: Periods
    is_in_logs: bool
    averaged: Side | None
    notes: list[str]

    @property
    def fcix(self) -> pd.Series:
        return self.from_fcix.source

    @property
    def other(self) -> pd.Series:
        return self.from_fcix.target

    @property
    def directions(self) -> tuple[Direction, Direction]:
        return self.from_fcix, self.to_fcix

    @property
    def sample_text(self) -> str:
        return dates_text(self.fcix.index, f"common {self.periods.name}")

    def lead_by_correlation(self) -> int:
        """The periods by which the index leads, or if negative lags, at the strongest correlation.

        It is 0 unless that lead is beyond chance, and is more than an overlap of their periods.
        """
        lead = supported_lead(self.fcix, self.other)
        direction = self.from_fcix if lead > 0 else self.to_fcix
        return 0 if lead and direction.may_be_the_clock else lead

    def aligned_control(self, series: pd.Series) -> pd.Series:
        """A control on the pair's periods, as far as it was known at the end of each.

        A faster control is averaged over each period. A slower one gives the value of its own last
        finished period. It is NaN before the control begins, and after it has ended.
        """
        by_day = analysis.period_means(series, "day")
        means = Periods.common(self.fcix, by_day).means(by_day)
        if len(means) < 2:
            return pd.Series(np.nan, self.fcix.index)
        known = means.reindex(self.fcix.index, method="ffill")
        return known.where(known.index < means.index[-1] + means.index.diff().median())


def dates_text(dates: pd.Index, noun: str) -> str:
    return f"the {counted(len(dates), noun)} from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}"


def _span(series: pd.Series) -> str:
    return f"from {series.index[0]:%Y-%m-%d} to {series.index[-1]:%Y-%m-%d}"


def _weekly_notes(name: str, series: pd.Series) -> list[str]:
    """How a weekly series' stamps are read, unless they can only be the ends of its weeks."""
    if (day := weekly_stamp(series)) in (None, FRIDAY, SATURDAY):
        return []
    said = (
        f"{name} is weekly and stamped on {_DAYS[day or 0]}s. Each value is taken to hold the week"
    )
    if day == MONDAY:
        return [f"{said} that begins there, as Yahoo's do, and is dated at that week's end."]
    return [
        f"{said} that ends there. Some vendors begin the week there, so the tests of its lead "
        "skip a week."
    ]


def _skip_for_a_mean(source: pd.Series, target: pd.Series) -> int:
    """How many of the source's periods to skip, if the target may be a mean over each period.

    It is 1, or 2 if the lead mostly goes when one is skipped. About a tenth of an overlap's
    statistic echoes into the next period, whereas a slow true lead keeps most of its own.
    """
    try:
        with_latest, without = (analysis.granger_test(source, target, skip=x) for x in (0, 1))
    except InputError:  # The tests that follow fail in the same way, and say why.
        return 1
    is_echo = with_latest.p_value < LEVEL and without.statistic < with_latest.statistic / 2
    return 2 if is_echo else 1


def _direction(
    pair: tuple[pd.Series, pd.Series],
    given: tuple[pd.Series, pd.Series],
    periods: Periods,
    has_own_clock: bool,
) -> Direction:
    """One direction, from the source and the target as a `pair` and as they were `given`."""
    (source, target), latest = given, None
    is_slow = periods.name != "date"
    if is_slow and Periods.common(target, target).name == "date":
        means = {span: target.rolling(span, min_periods=1).mean() for span in _LATEST_SPANS}
        latest = pd.DataFrame(means).reindex(pair[1].index, method="ffill")
    # A slow target may be a mean over days that we lack, whose last ones foretell its next mean.
    may_be_a_mean = is_slow and latest is None
    skip = _skip_for_a_mean(*pair) if may_be_a_mean else int(has_own_clock)
    is_stamp_unclear = weekly_stamp(source) not in (None, MONDAY, FRIDAY, SATURDAY)
    return Direction(*pair, skip + (is_stamp_unclear and periods.name == "week"), latest)


def pair_up(
    fcix: pd.Series, other: pd.Series, name: str, logs: bool, fewest: int, has_own_clock: bool
) -> Pairing:
    """Average each daily or slower series over the periods of the slower, and keep those shared.

    With `logs`, periods in which the index is not positive are left out. The other series is in
    logs only if it is always positive. If it `has_own_clock`, its day may end before or after ours.
    """
    other = analysis.period_means(other, "day")
    periods = Periods.common(fcix, other)
    own, theirs = periods.means(fcix), periods.means(other)
    own = np.log(own[own > 0]) if logs else own
    common = own.index.intersection(theirs.index).sort_values().rename("time")
    if common.empty:
        raise InputError(
            f"The index and {name} have no {periods.name} in common: they run {_span(fcix)} and "
            f"{_span(other)}."
        )
    own, theirs = own.reindex(common), theirs.reindex(common)
    if is_in_logs := bool(logs and (theirs > 0).all()):
        theirs = np.log(theirs)
    for label, series in (("FCIX", own), (name, theirs)):
        numbers(series, fewest, f"On the common {periods.name}s, {label}")
    notes = _weekly_notes("The index", fcix) + _weekly_notes(name, other)
    sides: dict[Side, pd.Series] = {"fcix": fcix, "other": other}
    averaged = next((side for side in sides if not periods.are_those_of(sides[side])), None)
    from_fcix = _direction((own, theirs), (fcix, other), periods, has_own_clock)
    to_fcix = _direction((theirs, own), (other, fcix), periods, has_own_clock)
    return Pairing(from_fcix, to_fcix, periods, is_in_logs, averaged, notes)
