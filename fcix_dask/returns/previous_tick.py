"""Returns of bars in which no trade is no change, so that no move is lost.

Within a session an asset keeps its last price: its gross return is 1, and then its whole move.
Before its first bar of a session it is absent. The move from its last close to that bar is stored
in the session's first row, which holds the returns across the night or the break.
"""

import bisect
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.market_hours import DAY
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, Rows
from fcix_dask.returns.nearest_trades import (
    NEVER,
    TradePair,
    Trades,
    first_and_last,
    nearest_trades,
)


@np.errstate(over="ignore")
def _returns(
    prices: Floats,
    rows: slice,
    ticks: Ints,
    opens: Ints,
    nearest: Mapping[int, Lazy],
    session_end: int,
    has_night_rows: bool,
) -> Floats:
    """The returns on these `rows` of the prices. `opens` has the first stamp of each row's session.

    `nearest` has the trades around each block of the prices, by its first row. The last row's
    session ends at `session_end`.
    """
    trades = {row: pair.value() for row, pair in nearest.items()}
    last_before = {row: before for row, (before, _) in trades.items()}
    _, after = trades[max(trades)]
    later_openings = np.where(after.ticks <= session_end, after.prices, np.nan)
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

        first, latest = first_and_last(prices[start:stop], ticks[start:stop])
        resumes = ~is_present & (first.ticks > NEVER)
        if has_night_rows:
            resumes &= last.ticks >= opening
        returns[ticks.searchsorted(first.ticks[resumes]), resumes] = (
            first.prices[resumes] / last.prices[resumes]
        )
        if has_night_rows and ticks[start] == opening:
            session = slice(start, opens.searchsorted(opening, "right"))
            if session.stop > stop:
                first = Trades.first(prices[session], ticks[session])
            is_later = (first.ticks == NEVER) & (session.stop == len(ticks))
            returns[start] = np.where(is_later, later_openings, first.prices) / last.prices
        last = last.or_later(latest)
    return returns[rows]


def _with_stored_trades(nearest: TradePair, stored: Trades) -> TradePair:
    """The trades around a block, where a folder's last trades count as being before it."""
    before, after = nearest
    return before.or_later(stored), after


def previous_tick_rows(
    prices: Rows,
    times: Times,
    n_assets: int,
    session_opens: Times,
    block_rows: int,
    has_night_rows: bool,
    executor: Executor,
    scratch: str,
    stored: tuple[np.datetime64, Trades] | None = None,
) -> Rows:
    """The returns between the rows of `prices`, which are usable or NaN, and are of these `times`.

    `session_opens` are the stamps that follow a break. Without `has_night_rows`, the move across
    a break stays with the asset's own first bar. An update gives the folder's last stamp and
    last trades as `stored`, and they count from then on.
    """
    ticks = times.view(np.int64)
    known_opens = np.append(NEVER + 1, session_opens.view(np.int64))
    opens = known_opens[known_opens.searchsorted(ticks, "right") - 1]
    first_new = int(times.searchsorted(stored[0], "right")) if stored else 0
    edges = sorted({0, first_new, *range(1, len(times), block_rows), len(times)})
    nearest = nearest_trades(prices, ticks, n_assets, edges, executor, scratch)
    if stored and first_new:
        for block in range(edges.index(first_new), len(nearest)):
            nearest[block] = nearest[block].then(_with_stored_trades, stored=stored[1])

    def returns(start: int, stop: int) -> Lazy:
        # A return is of the row after its own number, and whole blocks are worked out.
        low, high = bisect.bisect(edges, start + 1) - 1, bisect.bisect_left(edges, stop + 1)
        span = slice(edges[low], edges[high])
        return prices(span.start, span.stop).then(
            _returns,
            rows=slice(start + 1 - span.start, stop + 1 - span.start),
            ticks=ticks[span],
            opens=opens[span],
            nearest={edges[at] - span.start: nearest[at] for at in range(low, high)},
            session_end=ticks[opens.searchsorted(opens[span.stop - 1], "right") - 1],
            has_night_rows=has_night_rows,
        )

    return returns
