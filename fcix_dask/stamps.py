"""Time stamps: datetime64[ns] without a zone. Daily bars sit at midnight; instants are in UTC."""

from datetime import UTC, datetime
from typing import Any, Literal

import numpy as np

from fcix_dask._types import Ints, Times
from fcix_dask.errors import InputError
from fcix_dask.market_hours import DAY, market_days
from fcix_dask.messages import option


def text_unit(times: Times) -> str:
    """The coarsest of the units D, s, ms and ns in which all these stamps can be written."""
    ticks = times.astype("datetime64[ns]", copy=False).view(np.int64)
    sizes = {"D": DAY, "s": 10**9, "ms": 10**6}
    return next(
        (unit for unit, size in sizes.items() if (ticks // size * size == ticks).all()), "ns"
    )


def stamp_text(times: Times, unit: str | None = None) -> list[str]:
    """ISO text, by default no longer than the stamps need."""
    return list(times.astype(f"datetime64[{unit or text_unit(times)}]").astype(str).tolist())


def day_text(time: np.datetime64) -> str:
    return stamp_text(np.array([time]))[0]


def period(text: str) -> tuple[np.datetime64, np.datetime64]:
    """The first and last instant of a year, month, day or time given as ISO text."""
    if len(text) <= 10:
        first = np.datetime64(text)
        unit: Any = np.datetime_data(first.dtype)
        # Clipped, because nanoseconds cannot count as far as the 9999-12-31 that means "no end".
        ends = np.array([first, first + np.timedelta64(1, unit)]).astype("datetime64[D]")
        ends = ends.clip(np.datetime64("1678-01-01"), np.datetime64("2262-01-01"))
        return ends[0].astype("datetime64[ns]"), ends[1] - np.timedelta64(1, "ns")
    moment = datetime.fromisoformat(text)
    if moment.tzinfo:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    return np.datetime64(moment, "ns"), np.datetime64(moment, "ns")


def rows_within(times: Times, days: Times, start: str | None, end: str | None) -> tuple[int, int]:
    """The rows from `start` to `end`, both included. A date means the market's own `days`."""

    def row(text: str, side: Literal["left", "right"]) -> int:
        stamps = days if len(text) <= 10 else times
        return int(stamps.searchsorted(period(text)[side == "right"], side))

    return row(start, "left") if start else 0, row(end, "right") if end else len(times)


def between(times: Times, start: str | None, end: str | None, source: str) -> slice:
    """The rows of sorted `times` from `start` to `end`, of which there must be some."""
    low, high = rows_within(times, market_days(times) if start or end else times, start, end)
    if low >= high:
        raise InputError(
            f"{source} runs from {day_text(times[0])} to {day_text(times[-1])}, so no date is "
            f"left between {option('start')} and {option('end')}. Widen them."
        )
    return slice(low, high)


def as_instants(ticks: Ints, offsets: Ints | None, daily: bool) -> Times:
    """Local clock times as our stamps, given them and their offsets from UTC in nanoseconds."""
    if daily:
        ticks = ticks - ticks % DAY
    elif offsets is not None:
        ticks = ticks - offsets
    return ticks.view("datetime64[ns]")
