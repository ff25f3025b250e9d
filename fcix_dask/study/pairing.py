"""The index beside one other series, on the periods that they share."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from fcix_dask import analysis
from fcix_dask.analysis._checks import numbers
from fcix_dask.analysis.alignment import MONDAY, Periods, weekly_stamp
from fcix_dask.errors import InputError, counted
from fcix_dask.market_hours import FRIDAY, SATURDAY

Side = Literal["fcix", "other"]
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


@dataclass(frozen=True)
class Pairing:
    """The index and the `other` series, as they are analysed, and the market's return if known.

    `is_in_logs` is of the other series. `averaged` names the one that is faster than the periods,
    if either is. `notes` tell how weekly stamps were read.
    """

    fcix: pd.Series
    other: pd.Series
    market: pd.Series | None
    periods: Periods
    is_in_logs: bool
    averaged: Side | None
    notes: list[str]

    @property
    def sample_text(self) -> str:
        first, last = self.fcix.index[[0, -1]]
        common = counted(len(self.fcix), f"common {self.periods.name}")
        return f"the {common} from {first:%Y-%m-%d} to {last:%Y-%m-%d}"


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
        f"{said} that ends there. If it begins there, as with some vendors, the tests see the "
        "future: stamp each week on its last day."
    ]


def pair_up(
    fcix: pd.Series, other: pd.Series, market: pd.Series | None, name: str, logs: bool, fewest: int
) -> Pairing:
    """Average each daily or slower series over the periods of the slower, and keep those shared.

    With `logs`, periods in which the index is not positive are left out. The other series is in
    logs only if it is always positive.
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
    market = None if market is None else periods.means(market).reindex(common)
    sides: dict[Side, pd.Series] = {"fcix": fcix, "other": other}
    averaged = next((side for side in sides if not periods.are_those_of(sides[side])), None)
    return Pairing(own, theirs, market, periods, is_in_logs, averaged, notes)
