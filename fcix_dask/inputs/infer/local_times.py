"""Stamps as a file gives them: the time on the local clock, and its offset from UTC."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from fcix_dask._types import Ints
from fcix_dask.arrays import distinct
from fcix_dask.market_hours import DAY


class UnknownZone(Exception):
    """A typed column names a time zone that does not exist. Its argument is that name."""


@dataclass(frozen=True)
class LocalTimes:
    """Local times in nanoseconds, with their offsets from UTC if any were given."""

    local: Ints
    offsets: Ints | None = None

    @property
    def has_clock(self) -> bool:
        """Whether these are more than plain dates."""
        has_offset = self.offsets is not None and self.offsets.any()
        return bool(has_offset or any((part % DAY).any() for part in self._head_then_all()))

    @property
    def shares_a_day(self) -> bool:
        """Whether two different stamps fall on one local date."""
        return any(len(distinct(own // DAY)) < len(distinct(own)) for own in self._head_then_all())

    def _head_then_all(self) -> tuple[Ints, Ints]:
        """The first few stamps of bars settle a question, and save a look at the rest."""
        return self.local[:16], self.local


def from_typed(column: pa.Array) -> LocalTimes:
    """Arrow dates or time stamps, without nulls."""
    zone = getattr(column.type, "tz", None)
    ticks = column.cast(pa.timestamp("ns", zone)).cast(pa.int64()).to_numpy()
    if not zone:
        return LocalTimes(ticks)
    if zone == "UTC":
        return LocalTimes(ticks, np.zeros_like(ticks))
    # Arrow knows only the system's zones, where pandas also has those of the package tzdata.
    try:
        zoned = pd.DatetimeIndex(ticks.view("M8[ns]"), tz="UTC").tz_convert(zone)
    except (KeyError, ValueError):
        raise UnknownZone(zone) from None
    local = zoned.tz_localize(None).to_numpy().view(np.int64)
    return LocalTimes(local, local - ticks)


def from_index(index: pd.DatetimeIndex) -> LocalTimes:
    """The stamps of a frame, without NaT."""
    index = index.as_unit("ns")
    local = index.tz_localize(None).asi8
    return LocalTimes(local, None if index.tz is None else local - index.asi8)


def without_zone(column: pa.Array) -> pa.Array:
    """Time stamps on their local clock, which Arrow can then cast on any system."""
    if not getattr(column.type, "tz", None):
        return column
    local = from_typed(column.fill_null(0)).local
    return pa.array(local, pa.timestamp("ns"), mask=column.is_null().to_numpy(False))
