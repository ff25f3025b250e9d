"""A portfolio's return, against plain accounting in pandas."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import (
    accounts,
    close,
    halves,
    long_and_short,
    market,
    quiet_index,
    same_index,
    vendor_bars,
)
from hypothesis import given
from hypothesis import strategies as st

from fcix_dask import InputError, build_index, open_results
from fcix_dask.tensor import kernels

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.errors.FcixWarning")
PRICES = market(90, 8)
BOOK = long_and_short(PRICES, 25)
LAST = BOOK.iloc[-1].dropna()


def returns_of(prices, book):
    return accounts(prices, book).sum(axis=1, min_count=1).dropna()


def with_halts(prices):
    """One holding is halted and resumes lower, one is delisted, and one lists late."""
    prices = prices.copy()
    prices.iloc[33:, 0] *= 0.74
    prices.iloc[25:33, 0] = prices.iloc[60:, 1] = prices.iloc[:10, 7] = np.nan
    return prices


@given(st.integers(0, 999), st.sampled_from([1, 7, 25, 200]), st.sampled_from([None, 4, 11]))
def test_holdings_grow_with_shorts_cash_and_gaps(seed, every, chunk_rows):
    prices = with_halts(market(90, 8, seed))
    book = long_and_short(prices, every, seed).assign(UNPRICED=3.0)
    found = quiet_index(prices, weights=book, chunk_rows=chunk_rows, groups=halves(prices))
    close(found["market_return"], returns_of(prices, book), 1e-14)


@pytest.mark.parametrize("errors", ["drop", "keep"])
def test_a_halted_holding_keeps_its_value_and_then_takes_its_whole_move(errors):
    prices, book = with_halts(PRICES).iloc[:, [0, 2, 3]], BOOK[:1].iloc[:, [0, 2, 3]].abs()
    found = quiet_index(prices, weights=book, errors=errors)["market_return"]
    value = (prices.ffill() / prices.loc[book.index[0]]) @ book.iloc[0]
    close((1 + found).cumprod(), value[found["time"].values] / book.iloc[0].sum())


def test_a_wrong_price_is_left_out_of_both_sums_and_changes_no_later_weight():
    prices = PRICES.copy()
    prices.iloc[40, 0] *= 100
    found = quiet_index(prices, weights=BOOK, chunk_rows=7)["market_return"]
    moves = PRICES.pct_change()
    moves.iloc[40:42, 0] = 0
    mended = (1 + moves.fillna(0)).cumprod()
    contributions, weights = accounts(mended, BOOK), accounts(mended, BOOK, "weight")
    expected = contributions.sum(axis=1, min_count=1)
    expected.iloc[40:42] /= 1 - weights.iloc[40:42, 0]
    close(found, expected.dropna(), 1e-14)


def test_the_index_weighs_by_the_size_of_the_grown_values():
    sizes = accounts(PRICES, BOOK, "weight").abs().shift(-1).dropna(how="all")
    found, expected = (
        quiet_index(PRICES, weights=each, point_in_time=True, chunk_rows=9)
        for each in (BOOK, sizes)
    )
    for name in ("fcix", "fcix_point_in_time", "effective_assets"):
        close(found[name], expected[name], 1e-10)


def test_growth_before_the_first_prices_is_said_to_be_lacking():
    for row, is_lacking in ((2, False), (20, True)):
        said = quiet_index(PRICES, weights=BOOK, start=PRICES.index[row]).attrs["warnings"]
        assert any("lack their growth" in each for each in said) == is_lacking


def test_daily_rebalancing_keeps_the_weights_with_their_shorts_and_cash():
    found = quiet_index(PRICES, weights=LAST, rebalance="daily")["market_return"]
    close(found, PRICES.pct_change()[1:] @ LAST.reindex(PRICES.columns).fillna(0) / LAST.sum())


@pytest.mark.parametrize("chunk_rows", [None, 6])
def test_a_lag_holds_the_positions_of_its_first_date(chunk_rows):
    prices, book = with_halts(PRICES).iloc[:, :7], BOOK[:1].drop(columns="A07")
    found = quiet_index(prices, weights=book, lag=4, chunk_rows=chunk_rows)["market_return"]
    value = (1 + returns_of(prices, book)).cumprod()
    close(found[1:], value.pct_change(4).dropna())


@pytest.mark.parametrize("chunk_rows", [None, 8])
def test_weeks_compound_to_the_days(here, chunk_rows):
    book = BOOK[:1].set_axis(PRICES.index[[3]])  # A Monday, whose holdings grow until Friday.
    results = build_index(PRICES, "out", weights=book, resample="W", chunk_rows=chunk_rows)
    weeks = (1 + returns_of(PRICES, book)).resample("W").prod()[1:] - 1
    close(results.index["market_return"], weeks)
    close(results.today().market_return, weeks.iloc[-1])


@pytest.mark.slow
@pytest.mark.parametrize("resample", [None, "W"])
def test_the_compiled_loops_give_the_same(monkeypatch, resample):
    options = {"weights": BOOK, "groups": halves(PRICES), "resample": resample, "chunk_rows": 20}
    by_numpy = quiet_index(with_halts(PRICES), **options)
    monkeypatch.setattr(kernels, "FEWEST_CELLS", 0)
    same_index(quiet_index(with_halts(PRICES), **options), by_numpy)


def test_bars_and_their_nights_compound_to_the_closes(here):
    bars, is_regular = vendor_bars(6, 8, shares=(0.1, 1))
    bars = bars[is_regular]
    bars.loc["2024-03-07", "A01"] = np.nan
    closes = bars.groupby(bars.index.normalize()).last()
    book = BOOK[:1].set_axis(closes.index[:1])
    results = build_index(bars, "out", weights=book, chunk_rows=300)
    expected = returns_of(closes, book)
    close(results.days["market_return"], expected, 1e-13)
    close(results.today().session.since_close, expected.iloc[-1], 1e-13)


def test_an_undated_table_is_fixed_over_the_past_and_grows_through_updates(here):
    results, date = (
        build_index(PRICES[:50], "out", weights=LAST, point_in_time=True),
        PRICES.index[49],
    )
    past = results.index
    for stop in (51, 70, 90):
        results.update(PRICES[48:stop])
    book = pd.DataFrame([LAST] * 50, PRICES.index[:50])
    close(results.index["market_return"], returns_of(PRICES, book))
    assert results.index.attrs["settings"]["weights_date"] == f"{date:%F}"
    fresh = quiet_index(PRICES, weights=LAST, weights_date=date, point_in_time=True)
    same_index(results.index, fresh)
    for _ in range(3):
        results.undo()
    same_index(results.index, past)


def test_an_update_changes_the_rule_and_undo_takes_that_back(here):
    results = build_index(PRICES, "out", weights=BOOK, point_in_time=True)
    grown = results.index
    assert "fixed the weights" in results.update(rebalance="daily").summary
    same_index(
        results.index, quiet_index(PRICES, weights=BOOK, rebalance="daily", point_in_time=True)
    )
    results.undo()
    same_index(results.index, grown)


def test_an_undated_table_in_an_update_is_a_snapshot_of_the_date_that_is_named(here):
    results = build_index(PRICES[:60], "out", weights=BOOK[:2])
    with pytest.raises(InputError, match="weights_date='latest'"):
        results.update(PRICES[59:70], weights=LAST)
    results.update(PRICES[59:70], weights=LAST, weights_date="latest")
    results.update(PRICES[69:])
    book = pd.concat([BOOK[:2], LAST.to_frame(PRICES.index[69]).T])
    close(results.index["market_return"], returns_of(PRICES, book))


def test_an_export_that_was_not_renewed_does_not_rebalance_the_book(here):
    results = build_index(PRICES[:60], "out", weights=BOOK[:2])
    results.update(weights=LAST, weights_date="latest")
    assert (
        "old file" in results.update(PRICES[59:], weights=LAST, weights_date="latest").warnings[0]
    )
    assert results.today().weights_date == f"{PRICES.index[59]:%F}"


def test_on_dask_and_from_a_lazy_array_it_is_the_same(here, fcix):
    prices = with_halts(PRICES)
    prices.to_csv("prices.csv")
    BOOK.to_csv("book.csv")
    flags = ["--weights", "book.csv", "--chunk-rows", 8, "--workers", 2]
    assert "book.csv as values" in fcix("index", "prices.csv", "-o", "out", *flags).err
    close(open_results("out").index["market_return"], returns_of(prices, BOOK))
    lazy = prices.to_xarray().to_dataarray("asset").T.chunk(date=8)
    same_index(quiet_index(lazy, weights=BOOK, lag=2), quiet_index(prices, weights=BOOK, lag=2))


def quantities_of(values, date):
    return (values / PRICES.loc[date]).fillna({"CASH": values["CASH"]}).dropna().rename("quantity")


@pytest.mark.parametrize("days_ago", [0, 3])
def test_quantities_take_the_prices_of_the_last_week(here, days_ago):
    date = PRICES.index[59 - days_ago]
    table = quantities_of(LAST, date).rename_axis("asset").reset_index().assign(date=date)
    results = build_index(PRICES[:60], "out", weights=table)
    later = quantities_of(BOOK.iloc[0], PRICES.index[68]).to_frame(PRICES.index[68]).T
    later.rename_axis("date").to_csv("wide.csv")
    said = results.update(PRICES[59:70], weights="wide.csv:quantity").notes
    assert "Took the numbers in wide.csv as quantities." in said
    assert results.update(PRICES[69:], weights="wide.csv:quantity").dates_added
    book = pd.DataFrame([LAST, BOOK.iloc[0]], [date, PRICES.index[68]])
    expected = returns_of(PRICES, book)
    close(results.index["market_return"].sel(time=expected.index.to_numpy()), expected)


def test_older_quantities_need_their_own_prices(here):
    date = PRICES.index[20]
    table = quantities_of(LAST, date).rename_axis("asset").reset_index().assign(date=date)
    for options in ({}, {"end": date}):
        with pytest.raises(InputError, match=r"adjusted for splits.*column `price`"):
            quiet_index(PRICES, weights=table, **options)
    # The first holding has been split since, so it was quoted at twice its adjusted price.
    table["price"] = table["asset"].map(PRICES.loc[date])
    table.loc[0, ["quantity", "price"]] *= [0.5, 2]
    found = quiet_index(PRICES, weights=table)["market_return"]
    close(found, returns_of(PRICES, LAST.to_frame(date).T))


@pytest.mark.parametrize(
    ("prices", "words"),
    [
        (PRICES.pct_change()[1:].stack().rename("return"), "no prices by which to value"),
        (PRICES.assign(A00=np.append(PRICES["A00"][:-1], 5000)), "A00 moved too far"),
    ],
)
def test_quantities_are_not_valued_without_a_sound_price(prices, words):
    with pytest.raises(InputError, match=words):
        quiet_index(prices, weights=quantities_of(LAST, PRICES.index[-1]))


@pytest.mark.parametrize(
    ("book", "words"),
    [
        ({"A00": 5, "A01": 5, "A02": -9}, "add up to 5% of their size.*Add a row CASH"),
        ({"A00": 5, "A01": 5, "CASH": -11}, "Check a row CASH"),
        ({"A00": 9, "A01": -9, "GONE": 9, "CASH": 1}, "GONE.*too little value"),
        ({"A00": 9, "CASH": 1}, "List at least two"),
        ({"A00": 1, "A01": -2, "A07": 9}, "worth nothing, or less, on dates from 2020-01-02 to"),
    ],
)
def test_a_book_without_value_is_asked_for_its_cash(book, words):
    with pytest.raises(InputError, match=words):
        quiet_index(with_halts(PRICES), weights=book)


def test_a_market_neutral_book_has_the_return_on_its_cash(here):
    Path("book.csv").write_text("asset,side,value\nA00,Long,5\nA01,Short,5\nUSD,,4\n")
    moves = PRICES.pct_change()[1:]
    found = quiet_index(PRICES, weights="book.csv")["market_return"]
    close(found, 5 / 4 * (moves["A00"] - moves["A01"]))
