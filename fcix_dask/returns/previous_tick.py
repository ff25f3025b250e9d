"""Returns of bars in which no trade is no change, so that no move is lost.

Within a session an asset keeps its last price: its gross return is 1, and then its whole move.
Before its first bar of a session it is absent. The move from its last close to that bar is stored
in the session's first row, which holds the returns across the night or the break.
"""

import bisect
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.market_hours import DAY
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, Rows, itself
from fcix_dask.returns.calendar import rows_before

# The stamp of an asset that has not traded. It is NaT, and before every other.
_NEVER = np.iinfo(np.int64).min


class Trades(NamedTuple):
    """One trade of each asset: its stamp in nanoseconds, and its price or NaN."""

    ticks: Ints
    prices: Floats

    @classmethod
    def first(cls, prices: Floats, ticks: Ints) -> Self:
        """Each asset's trade in the first row in which it has one."""
        is_priced = prices > 0
        ever = np.asarray(is_priced.any(axis=0))
        rows = rows_before(is_priced, ever)
        return cls(np.where(ever, ticks[rows], _NEVER), prices[rows, np.arange(len(rows))])

    @classmethod
    def last(cls, prices: Floats, ticks: Ints) -> Self:
        return cls.first(prices[::-1], ticks[::-1])

    def or_later(self, other: "Trades") -> "Trades":
        is_later = other.ticks > self.ticks
        return Trades(*(np.where(is_later, *pair) for pair in zip(other, self, strict=True)))


def _first_and_last(prices: Floats, ticks: Ints) -> tuple[Trades, Trades]:
    return Trades.first(prices, ticks), Trades.last(prices, ticks)


@np.errstate(over="ignore")
def _returns(
    prices: Floats,
    rows: slice,
    ticks: Ints,
    opens: Ints,
    last_before: Mapping[int, Trades],
    later_openings: Floats,
    has_night_rows: bool,
) -> Floats:
    """The returns on these `rows` of the prices. `opens` has the first stamp of each row's session.

    `last_before` has the last trades before the first row and some others, by row.
    `later_openings` are the first prices that the last session has after these rows.
    """
    returns, last = np.empty(prices.shape), last_before[0]
    # A difference of openings would overflow, as the first stands in for minus infinity.
    is_edge = (opens[1:] > opens[:-1]) | (np.diff(ticks // DAY) > 0)
    edges = np.union1d(np.flatnonzero(is_edge) + 1, [*last_before, len(ticks)]).tolist()
    for start, stop in pairwise(edges):
        last, opening = last_before.get(start, last), opens[start]
        # Where the market never closes, an asset leaves after a whole day without a trade.
        is_present = last.ticks >= max(opening, (ticks[start] // DAY - 1) * DAY)
        carried = np.vstack([np.where(is_present, last.prices, np.nan), prices[start:stop]])
        carried = pd.DataFrame(carried, copy=False).ffill().to_numpy()
        np.divide(carried[1:], carried[:-1], out=returns[start:stop])

        first, latest = _first_and_last(prices[start:stop], ticks[start:stop])
        resumes = ~is_present & (first.ticks > _NEVER)
        if has_night_rows:
            resumes &= last.ticks >= opening
        returns[ticks.searchsorted(first.ticks[resumes]), resumes] = (
            first.prices[resumes] / last.prices[resumes]
        )
        if has_night_rows and ticks[start] == opening:
            session = slice(start, opens.searchsorted(opening, "right"))
            if session.stop > stop:
                first = Trades.first(prices[session], ticks[session])
            is_later = (first.ticks == _NEVER) & (session.stop == len(ticks))
            returns[start] = np.where(is_later, later_openings, first.prices) / last.prices
        last = last.or_later(latest)
    return returns[rows]


def previous_tick_rows(
    prices: Rows,
    times: Times,
    session_opens: Times,
    block_rows: int,
    has_night_rows: bool,
    executor: Executor,
    stored: tuple[np.datetime64, Trades] | None = None,
) -> Rows:
    """The returns between the rows of `prices`, which are usable or NaN, and are of these `times`.

    `session_opens` are the stamps that follow a break. Without `has_night_rows`, the move across
    a break stays with the asset's own first bar. An update gives the folder's last stamp and
    last trades as `stored`, and they count from then on.
    """
    ticks = times.view(np.int64)
    known_opens = np.append(_NEVER + 1, session_opens.view(np.int64))
    opens = known_opens[known_opens.searchsorted(ticks, "right") - 1]
    first_new = int(times.searchsorted(stored[0], "right")) if stored else 0
    edges = sorted({0, first_new, *range(1, len(times), block_rows), len(times)})
    blocks = [prices(a, b).then(_first_and_last, ticks=ticks[a:b]) for a, b in pairwise(edges)]
    ends = executor.map("find-last-prices", itself, blocks)

    # The last trades before each block, and the openings after it.
    last_before = [ends[0][1]]
    for edge, (_, latest) in zip(edges[1:], ends, strict=True):
        last = last_before[-1].or_later(latest)
        last_before.append(last.or_later(stored[1]) if stored and edge == first_new else last)
    nothing = np.full(len(last_before[0].prices), np.nan)
    later_openings = [nothing] * len(ends)
    for at in range(len(ends) - 2, -1, -1):
        opening, (first, _) = opens[edges[at + 1] - 1], ends[at + 1]
        session_end = ticks[opens.searchsorted(opening, "right") - 1]
        goes_on = opens[edges[at + 2] - 1] == opening
        later_openings[at] = np.where(
            (first.ticks > _NEVER) & (first.ticks <= session_end),
            first.prices,
            later_openings[at + 1] if goes_on else nothing,
        )

    def returns(start: int, stop: int) -> Lazy:
        # A return is of the row after its own number, and whole blocks are worked out.
        low, high = bisect.bisect(edges, start + 1) - 1, bisect.bisect_left(edges, stop + 1)
        span = slice(edges[low], edges[high])
        return prices(span.start, span.stop).then(
            _returns,
            rows=slice(start + 1 - span.start, stop + 1 - span.start),
            ticks=ticks[span],
            opens=opens[span],
            last_before={edges[at] - span.start: last_before[at] for at in range(low, high)},
            later_openings=later_openings[high - 1],
            has_night_rows=has_night_rows,
        )

    return returns
