"""All that the reading of a date takes from a folder, read at one moment."""

import datetime
from dataclasses import dataclass, replace
from typing import Self

import xarray as xr

from fcix_dask.folder.earlier_releases import NO_MARKET_SERIES
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.market_hours import has_bars, market_days
from fcix_dask.readings.date_returns import DateReturns
from fcix_dask.readings.known_values import known_until
from fcix_dask.readings.sessions import SessionReturns, has_sessions, read_session


@dataclass(frozen=True)
class Evidence:
    """What a folder holds for one date: the `index` up to it, and what its returns add."""

    index: xr.Dataset
    date: DateReturns
    session: SessionReturns | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def read(cls, snapshot: Snapshot, date: str | None = None) -> Self:
        """The evidence at the end of this ISO `date`, or on the last."""
        whole, source, notes, session = snapshot.index, snapshot.source, [], None
        index = whole if date is None else known_until(whole, date, snapshot.folder.name)
        if isinstance(source, ReturnsSource):
            found = DateReturns.read(source, index["time"].values)
            session = read_session(index, source) if has_sessions(index) else None
            if session is None and has_bars(index["time"].values):
                notes.append("The session so far is read only at a lag of 1.")
            if session and session.breaks.n_thin:
                notes.append(
                    "Too few assets have prices on both sides of the night, or of a break, to tell "
                    "the move across it. No figure or alert counts that move."
                )
            if "market_return" not in index:
                notes.append(NO_MARKET_SERIES)
        else:
            found = DateReturns()
            notes.append("The input held comparisons, so there are no returns to rank or check.")
        if index is not whole and snapshot.provenance.options.missing == "drop":
            notes.append(
                "This folder keeps only assets with no gap, and later dates had a part in that "
                "choice."
            )
        last_day = market_days(whole["time"].values)[-1].astype("datetime64[D]").item()
        checks = replace(found.checks, age_days=max(0, (datetime.date.today() - last_day).days))
        return cls(index, replace(found, checks=checks), session, tuple(notes))
