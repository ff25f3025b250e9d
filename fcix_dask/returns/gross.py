"""Gross returns between trading dates, or bridged across an asset's gaps. Nothing is filled in."""

import bisect

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.inputs.infer.kinds import ValueKind, as_gross
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, Rows, even_edges
from fcix_dask.returns.nearest_trades import Trades, nearest_trades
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


def _last_seen(prices: Floats, first_row: int, before: Trades) -> tuple[Ints, Floats]:
    """For every row of `prices`, the row and the price at which each asset was last seen."""
    own = np.arange(len(prices))[:, None]
    latest = np.maximum.accumulate(np.where(prices > 0, own, -1), axis=0)
    seen = np.take_along_axis(prices, latest.clip(0), 0)
    rows = np.where(latest < 0, before.ticks, latest + first_row)
    return rows, np.where(latest < 0, before.prices, seen)


def _bridged(prices: Floats, first_row: int, nearest: Lazy, opens: Ints, skip: int) -> Floats:
    before, _ = nearest.value()
    rows, seen = _last_seen(prices[:-1], first_row, before)
    is_next = rows == first_row + np.arange(len(rows))[:, None]
    with np.errstate(over="ignore"):
        return np.where(is_next | (rows >= opens[:, None]), prices[1:] / seen, np.nan)[skip:]


def bridged_rows(
    prices: Rows, shape: tuple[int, int], breaks: Ints, executor: Executor, scratch: str
) -> Rows:
    """Returns from `prices`, which are usable or NaN. No bridge crosses a row of `breaks`."""
    n_rows, n_assets = shape
    edges = even_edges(n_rows, rows_per_chunk(n_assets, n_rows))
    # Here a trade's stamp is its row.
    nearest = nearest_trades(prices, np.arange(n_rows), n_assets, edges, executor, scratch)
    starts = np.append(-1, breaks)

    def returns(start: int, stop: int) -> Lazy:
        block = bisect.bisect(edges, start) - 1
        first = edges[block]
        opens = starts[starts.searchsorted(np.arange(first + 1, stop + 1), "right") - 1]
        return prices(first, stop + 1).then(
            _bridged, first_row=first, nearest=nearest[block], opens=opens, skip=start - first
        )

    return returns
