"""All that the reading of a date takes from a folder, read at one moment."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Times
from fcix_dask.arrays import distinct
from fcix_dask.errors import some
from fcix_dask.folder.manifest import unfinished_until
from fcix_dask.folder.migrate import NO_MARKET_SERIES
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.market_hours import has_bars, market_days
from fcix_dask.messages import for_command
from fcix_dask.parallel.executors import Executor
from fcix_dask.readings.contributions import Benchmark, Contributions, OtherDates, contributions_of
from fcix_dask.readings.date_returns import DateReturns, doubt_about
from fcix_dask.readings.known_values import (
    POINT_IN_TIME,
    known_until,
    known_values,
    unfinished_caveat,
)
from fcix_dask.readings.sessions import SessionReturns, has_sessions, read_session
from fcix_dask.returns.suspects import Suspect
from fcix_dask.stamps import day_text

_SERIES = ("fcix", POINT_IN_TIME)
_DETAILS = (
    "n_assets", "market_return", "breadth", "between_share", "effective_assets", "contribution",
    "fcix_by_group", "fcix_by_group_point_in_time", "n_assets_by_group", "return_by_group",
    "weight_by_group", "overnight_return",
)  # fmt: skip
_YEAR_AND_A_MONTH, _FEWEST_DAYS = np.timedelta64(400, "D"), 280


def _first_recent_row(times: Times) -> int:
    """Where the details that a reading needs begin. Bars are ranked among the past year's.

    Slower dates are few, and their season takes many years.
    """
    if not has_bars(times):
        return 0
    days = distinct(market_days(times))
    first = min(days[-1] - _YEAR_AND_A_MONTH, days[max(0, len(days) - _FEWEST_DAYS)])
    return int(times.searchsorted(first))


def _set_aside_since(index: xr.Dataset, suspects: Sequence[Suspect]) -> list[str]:
    """The dates after the index's last that were set aside whole."""
    last = day_text(index["time"].values[-1])
    dates = {each.date for each in suspects if each.is_of_whole_date and each.action == "drop"}
    return sorted(date for date in dates if date > last)


def _contributions(
    index: xr.Dataset,
    source: ReturnsSource,
    session: SessionReturns | None,
    benchmark: ReturnsSource | None,
) -> tuple[Contributions, Contributions | None]:
    """The parts of the last date's return, and of the session's with its night."""
    times = index["time"].values
    of_date = contributions_of(source, times[-1:], Executor(), benchmark)
    if session is None:
        return of_date, None
    times = np.union1d(times[-session.n_bars :], session.breaks.market_return.index.to_numpy())
    benchmark = benchmark and benchmark.with_breaks()
    return of_date, contributions_of(source.with_breaks(), times, Executor(), benchmark)


@dataclass(frozen=True)
class Evidence:
    """What a folder holds for one date, and what its returns add.

    `values` are the index as it was known, on all dates up to it. `index` may begin later.
    `short_until` is the last stamp of the input, if the date is an interval that is not over.
    `contributions` are to the date's return, and on intraday data those `since_close` to the day's.
    """

    index: xr.Dataset
    values: pd.Series
    date: DateReturns
    session: SessionReturns | None = None
    notes: tuple[str, ...] = ()
    short_until: str = ""
    contributions: Contributions | None = None
    since_close: Contributions | None = None

    @classmethod
    def read(
        cls, snapshot: Snapshot, date: str | None = None, benchmark: Benchmark | None = None
    ) -> Self:
        """The evidence at the end of this ISO `date`, or on the last."""
        whole = snapshot.variables(*_SERIES)
        known = whole if date is None else known_until(whole, date, snapshot.folder.name)
        source, notes, session, contributions, since_close = snapshot.source, [], None, None, None
        start = _first_recent_row(known["time"].values)
        index = snapshot.variables(*_SERIES, *_DETAILS, rows=slice(start, known.sizes["time"]))
        if isinstance(source, ReturnsSource):
            found = DateReturns.read(source, index["time"].values, snapshot.suspects)
            session = read_session(index, source) if has_sessions(index) else None
            try:
                other = benchmark.source if benchmark else None
                contributions, since_close = _contributions(index, source, session, other)
                doubt = doubt_about(benchmark, index["time"].values) if benchmark else None
            except OtherDates as error:
                # The morning's reading must not be lost because a benchmark is late.
                contributions, since_close = _contributions(index, source, session, None)
                doubt = for_command(error)
            found = replace(found, checks=replace(found.checks, benchmark=doubt))
            if session is None and has_bars(index["time"].values):
                notes.append("The session so far is read only at a lag of 1.")
            if session and session.breaks.n_thin:
                notes.append(
                    "Too few assets have prices on both sides of the night, or of a break, to tell "
                    "the move across it. No figure or alert counts that move."
                )
            if known is whole and (later := _set_aside_since(index, snapshot.suspects)):
                notes.append(
                    f"The prices of {some(later)} are set aside as errors, and have no reading."
                )
            if "market_return" not in index:
                notes.append(NO_MARKET_SERIES)
        else:
            found = DateReturns()
            notes.append("The input held comparisons, so there are no returns to rank or check.")
        if known is not whole and snapshot.provenance.options.missing == "drop":
            notes.append(
                "This folder keeps only assets with no gap, and later dates had a part in that "
                "choice."
            )
        notes += unfinished_caveat(index)
        last_day = market_days(whole["time"].values)[-1].astype("datetime64[D]").item()
        checks = replace(found.checks, age_days=max(0, (datetime.date.today() - last_day).days))
        return cls(
            index,
            known_values(known),
            replace(found, checks=checks),
            session,
            tuple(notes),
            unfinished_until(index),
            contributions,
            since_close,
        )
