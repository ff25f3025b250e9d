"""Gross returns between trading dates, or bridged across an asset's gaps. Nothing is filled in."""

import bisect
from itertools import pairwise

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.inputs.infer.kinds import ValueKind, as_gross
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, Rows, even_edges, itself
from fcix_dask.store.sizes import rows_per_chunk


def only_usable(level: Floats) -> Floats:
    return np.where((level > 0) & (level < np.inf), level, np.nan)


def gross_returns(values: Floats, kind: ValueKind, trading: Ints, all_usable: bool) -> Floats:
    """The returns on the `trading` rows of `values`.

    Prices begin on the trading date before the first return. Returns on a date that is not a
    trading date are carried into the next that is, just as a change in price would be.
    """
    level = as_gross(values, kind)
    skips = len(trading) < len(values)
    if kind == ValueKind.PRICES:
        level = level[trading] if skips else level
        level = level if all_usable else only_usable(level)
        with np.errstate(over="ignore"):
            return level[1:] / level[:-1]
    usable = only_usable(level)
    if not skips:
        return usable
    carried = np.where(np.isnan(level), 1.0, usable)
    carried[trading] = usable[trading]
    return np.multiply.reduceat(carried, np.append(0, trading[:-1] + 1), axis=0)


def gross_rows(values: Rows, kind: ValueKind, trading: Ints, all_usable: bool) -> Rows:
    """`gross_returns`, for any run of the returns on the `trading` rows."""
    from_prices = kind == ValueKind.PRICES

    def rows(start: int, stop: int) -> Lazy:
        own = trading[start : stop + from_prices]
        first = int(trading[start - 1] + 1 if start and not from_prices else own[0])
        return values(first, int(own[-1]) + 1).then(
            gross_returns, kind=kind, trading=own - first, all_usable=all_usable
        )

    return rows


# The row and the price at which each asset was last seen.
LastSeen = tuple[Ints, Floats]


def _last_seen(prices: Floats, first_row: int, before: LastSeen) -> tuple[Ints, Floats]:
    """The same for every row of `prices`."""
    own = np.arange(len(prices))[:, None]
    latest = np.maximum.accumulate(np.where(prices > 0, own, -1), axis=0)
    seen = np.take_along_axis(prices, latest.clip(0), 0)
    return np.where(latest < 0, before[0], latest + first_row), np.where(
        latest < 0, before[1], seen
    )


def _at_the_end(prices: Floats, first_row: int) -> LastSeen:
    rows, seen = _last_seen(prices, first_row, never_seen(prices.shape[1]))
    return rows[-1].copy(), seen[-1].copy()


def never_seen(n_assets: int) -> LastSeen:
    return np.full(n_assets, -1), np.full(n_assets, np.nan)


def _bridged(prices: Floats, first_row: int, before: LastSeen, opens: Ints, skip: int) -> Floats:
    rows, seen = _last_seen(prices[:-1], first_row, before)
    is_next = rows == first_row + np.arange(len(rows))[:, None]
    with np.errstate(over="ignore"):
        return np.where(is_next | (rows >= opens[:, None]), prices[1:] / seen, np.nan)[skip:]


def bridged_rows(prices: Rows, shape: tuple[int, int], breaks: Ints, executor: Executor) -> Rows:
    """Returns from `prices`, which are usable or NaN. No bridge crosses a row of `breaks`."""
    edges = even_edges(shape[0], rows_per_chunk(shape[1], shape[0]))
    blocks = [prices(*span).then(_at_the_end, first_row=span[0]) for span in pairwise(edges[:-1])]
    carried = [never_seen(shape[1])]
    for rows, seen in executor.map("find-last-prices", itself, blocks):
        carried.append((np.maximum(rows, carried[-1][0]), np.where(rows < 0, carried[-1][1], seen)))
    starts = np.append(-1, breaks)

    def returns(start: int, stop: int) -> Lazy:
        block = bisect.bisect(edges, start) - 1
        first = edges[block]
        opens = starts[starts.searchsorted(np.arange(first + 1, stop + 1), "right") - 1]
        return prices(first, stop + 1).then(
            _bridged, first_row=first, before=carried[block], opens=opens, skip=start - first
        )

    return returns
