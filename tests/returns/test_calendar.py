"""Trading dates and padded holidays, from small tables."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import market
from hypothesis import given
from hypothesis import strategies as st

from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.returns.calendar import cover, join_coverage, trading_rows, with_known_listings


def coverage_of(prices):
    return cover(prices.to_numpy(), ValueKind.PRICES, 0)


def trading(prices, share=0.5):
    return list(trading_rows(coverage_of(prices), prices.index.to_numpy(), share))


@given(st.integers(0, 1000), st.sets(st.integers(1, 19)))
def test_coverage_is_what_pandas_finds_however_the_dates_are_cut(seed, cuts):
    random, prices = np.random.default_rng(seed), market(20, 5, seed)
    prices = prices.mask(random.random(prices.shape) < 0.3)
    prices = prices.mask(random.random(prices.shape) < 0.05, -1.0)
    prices.iloc[10] = prices.iloc[9] = 7.0
    blocks = [
        cover(prices.to_numpy()[max(start - 1, 0) : stop], ValueKind.PRICES, start)
        for start, stop in pairwise([0, *sorted(cuts), 20])
    ]
    found, usable = join_coverage(blocks), prices.where(prices > 0).reset_index(drop=True)
    assert list(found.counts) == list(usable.count(axis=1))
    assert list(found.first) == list(usable.apply(pd.Series.first_valid_index))
    assert list(found.last) == list(usable.apply(pd.Series.last_valid_index))
    assert list(found.last_values) == list(usable.ffill().iloc[-1])
    assert list(np.flatnonzero(found.padded)) == [10]
    assert len(found.unusable.rows) == (prices < 0).sum().sum()


@pytest.mark.parametrize(
    ("n_priced", "share", "is_trading"), [(5, 0.5, True), (4, 0.5, False), (4, 0.4, True)]
)
def test_a_date_needs_prices_for_a_share_of_the_listed_assets(n_priced, share, is_trading):
    prices = market(30, 10)
    prices.iloc[15, n_priced:] = np.nan
    assert (15 in trading(prices, share)) == is_trading


def test_assets_count_only_between_their_first_and_last_price():
    prices = market(60, 10)
    prices.iloc[:20, 2:] = prices.iloc[40:, 2:] = np.nan
    assert trading(prices) == list(range(60))


@pytest.mark.parametrize("edge", [0, 29])
def test_a_lone_price_at_either_end_is_no_market(edge):
    prices = market(30, 10)
    prices.iloc[edge, 1:] = np.nan
    assert set(range(30)) - set(trading(prices)) == {edge}


def test_an_update_counts_the_stored_assets_that_its_file_lacks():
    prices = market(3, 4)
    times, coverage = prices.index.to_numpy(), coverage_of(prices)
    assert len(trading_rows(with_known_listings(coverage, [], 4), times, 0.5)) == 3
    assert len(trading_rows(with_known_listings(coverage, [], 5), times, 0.5)) == 0


@pytest.mark.parametrize(
    ("n_assets", "n_unchanged", "is_padded"),
    [(20, 19, True), (20, 18, False), (3, 3, True), (2, 2, False)],
)
def test_a_date_is_padded_if_nearly_all_of_three_or_more_are_unchanged(
    n_assets, n_unchanged, is_padded
):
    prices = market(5, n_assets)
    prices.iloc[3, :n_unchanged] = prices.iloc[2, :n_unchanged]
    returns = (prices / prices.shift()).to_numpy()
    for coverage in (coverage_of(prices), cover(returns, ValueKind.GROSS, 0)):
        assert list(coverage.padded) == [False, False, False, is_padded, False]
