"""The trades that are carried into each block, in memory and through scratch."""

import pickle

import numpy as np
import pandas as pd
import pytest

from fcix_dask.parallel.executors import ThreadExecutor
from fcix_dask.parallel.lazy import even_edges, rows_of
from fcix_dask.returns import nearest_trades


def trades_around_blocks(prices, edges, scratch):
    rows, ticks = rows_of(lambda start, stop: prices[start:stop]), np.arange(len(prices))
    return nearest_trades.nearest_trades(
        rows, ticks, prices.shape[1], edges, ThreadExecutor(), scratch
    )


@pytest.mark.parametrize("in_scratch", [False, True])
@pytest.mark.parametrize("block_rows", [1, 3, 11, 60])
def test_they_are_what_pandas_fills_forwards_and_backwards(
    tmp_path, monkeypatch, in_scratch, block_rows
):
    monkeypatch.setattr(nearest_trades, "_MOST_HELD", 0)
    random = np.random.default_rng(block_rows)
    has_trade = random.random((60, 12)) < np.linspace(0, 1, 12) ** 3
    prices = np.where(has_trade, random.lognormal(size=has_trade.shape), np.nan)
    ticks = np.where(has_trade, np.arange(60)[:, None], np.nan)
    edges = even_edges(60, block_rows)
    pairs = trades_around_blocks(prices, edges, str(tmp_path) if in_scratch else "")
    for pair, start, stop in zip(pairs, edges[:-1], edges[1:], strict=True):
        before, after = pair.value()
        for trades, fill in (
            (before, lambda table, start=start: table.ffill().shift().iloc[start]),
            (after, lambda table, stop=stop: table.bfill().shift(-1).iloc[stop - 1]),
        ):
            np.testing.assert_array_equal(trades.prices, fill(pd.DataFrame(prices)))
            expected_ticks = fill(pd.DataFrame(ticks)).fillna(nearest_trades.NEVER)
            np.testing.assert_array_equal(trades.ticks, expected_ticks)


def test_the_driver_does_not_hold_those_of_many_assets_and_blocks(tmp_path):
    prices = np.broadcast_to(1.0, (120, 10_000))
    pairs = trades_around_blocks(prices, even_edges(120, 1), str(tmp_path))
    assert len(pickle.dumps(pairs)) < prices[0].nbytes
