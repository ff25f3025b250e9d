"""The move that ends each gap in an asset's prices. The audit has it, as the returns lack it."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fcix_dask._types import Floats, Times
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Rows, even_edges, itself
from fcix_dask.returns.audit import AuditEntry, Cells, Reason
from fcix_dask.returns.last_prices import LastPrices, as_arrays
from fcix_dask.store.sizes import rows_per_chunk


def _first_and_last_prices(prices: Floats, first_row: int) -> tuple[Cells, Cells]:
    """The two ends of each stretch of a block in which an asset has prices."""
    is_priced = np.pad(prices > 0, [(1, 1), (0, 0)])
    return (
        Cells.where(is_priced[1:-1] > is_priced[:-2], prices, first_row),
        Cells.where(is_priced[1:-1] > is_priced[2:], prices, first_row),
    )


def _by_asset(parts: Sequence[Cells]) -> Cells:
    cells = Cells.join(parts)
    order = np.lexsort((cells.rows, cells.columns))
    return Cells(cells.rows[order], cells.columns[order], cells.values[order])


def find_gap_moves(
    prices: Rows, times: Times, assets: list[str], earlier: LastPrices, executor: Executor
) -> list[AuditEntry]:
    """The moves across gaps in `prices`, and across those that began at an `earlier` last price."""
    edges = even_edges(len(times), rows_per_chunk(len(assets), len(times)))
    blocks = [
        prices(start, stop).then(_first_and_last_prices, first_row=start)
        for start, stop in pairwise(edges)
    ]
    firsts, lasts = map(
        _by_asset, zip(*executor.map("find-gaps", itself, blocks, None), strict=True)
    )
    is_assets_first = np.diff(firsts.columns, prepend=-1) > 0
    earlier_dates, earlier_prices = as_arrays(earlier, assets)
    earlier_dates, earlier_prices = earlier_dates[firsts.columns], earlier_prices[firsts.columns]
    ends_gap = np.where(
        is_assets_first,
        earlier_dates < times[firsts.rows],
        np.roll(lasts.rows, 1) < firsts.rows - 1,
    )
    with np.errstate(over="ignore"):
        moves = firsts.values / np.where(is_assets_first, earlier_prices, np.roll(lasts.values, 1))
    cells = Cells(firsts.rows, firsts.columns, moves).take(
        ends_gap & (moves > 0) & (moves < np.inf)
    )
    return cells.in_order().entries(Reason.GAP, times, assets)
