"""Dates that are wrong as a whole: refused as an evening, and listed in a first build."""

import numpy as np
import pandas as pd
import pytest
from helpers import US_PANEL, market, quiet_index, same_index, snapshot
from hypothesis import given
from hypothesis import strategies as st

from fcix_dask import InputError, build_index
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.returns.odd_dates import find_odd_dates
from fcix_dask.returns.suspects import suspects_table

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")
# The evening is a Monday, so that a Saturday can come before it.
ROW = 103


def sectors_of(prices):
    return pd.DataFrame({"asset": prices.columns, "group": np.arange(prices.shape[1]) % 11})


@pytest.fixture(params=["simulated", pytest.param("real", marks=pytest.mark.slow)])
def prices(request, here):
    if request.param == "simulated":
        return market(110, 110).round(2)
    request.getfixturevalue("shared")
    return pd.read_parquet(US_PANEL)[:"2023-03-21"][-110:].dropna(axis=1).astype(float)


def not_refreshed(prices, columns):
    prices.iloc[ROW, columns] = prices.iloc[ROW - 1, columns]


def of_last_week(prices):
    prices.iloc[ROW] = prices.iloc[ROW - 5]


def in_another_unit(prices, factor, every=10):
    prices.iloc[ROW, ::every] *= factor


def on_saturday(prices):
    prices.iloc[ROW] = prices.iloc[ROW - 1] * np.random.default_rng(0).lognormal(
        0, 1e-3, prices.shape[1]
    )
    prices.index = prices.index.where(
        np.arange(110) != ROW, prices.index[ROW] - pd.Timedelta(days=2)
    )


FAULTS = {
    "40% stale": (
        lambda p: not_refreshed(p, np.arange(p.shape[1]) % 5 < 2),
        "stale",
        r"\(4\d%\).*unchanged",
    ),
    "90% stale": (lambda p: not_refreshed(p, np.arange(p.shape[1]) % 10 > 0), "stale", "unchanged"),
    "a sector stale": (lambda p: not_refreshed(p, slice(3, None, 11)), "stale", "unchanged"),
    "last week's": (of_last_week, "repeat", "exactly those of 20"),
    "pounds": (lambda p: in_another_unit(p, 0.78), "unit", "by about -2.% against the rest"),
    "half in pounds": (
        lambda p: in_another_unit(p, 0.78, 2),
        "unit",
        "does not look like|another currency",
    ),
    "pence": (lambda p: in_another_unit(p, 100), "unit", "does not look like|another currency"),
    "a Saturday": (on_saturday, "weekday", "on Saturday"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_evening_is_refused_and_can_be_forced(prices, fault):
    spoil, kind, words = FAULTS[fault]
    out = build_index(prices[:ROW], "out", groups=sectors_of(prices), chunk_rows=25)
    right, before = prices.copy(), snapshot("out")
    spoil(prices)
    for first in (ROW - 1, ROW):
        with pytest.raises(InputError, match="force=True") as caught:
            out.update(prices[first : ROW + 1])
        assert first == ROW or caught.match(words)
    assert snapshot("out") == before
    assert "suspect" in out.update(prices[ROW - 1 : ROW + 1], force=True).warnings[-1]
    today = out.today()
    if today.date < prices.index[ROW]:
        assert kind == "repeat" and any("set aside as errors" in note for note in today.notes)
    else:
        assert today.checks.suspects == [{"asset": "*", "kind": kind, "return": None}]
        assert ("look wrong" in today.verdict) == (kind != "weekday")
    out.undo()
    assert not out.update(right[ROW - 1 : ROW + 1]).warnings


@pytest.mark.parametrize("fault", FAULTS)
def test_such_a_date_in_a_first_build_is_the_first_suspect(prices, fault):
    spoil, kind, _ = FAULTS[fault]
    spoil(prices)
    options = {"groups": sectors_of(prices)}
    whole, cut = (quiet_index(prices, chunk_rows=n, **options).attrs["suspects"] for n in (None, 1))
    assert whole == cut
    listed = suspects_table(whole)
    own = listed[listed["asset"] == "*"]
    assert own.index[0] == 0 and (own["kind"] == kind).all()
    assert f"{prices.index[ROW]:%F}" in set(own["date"])
    for action in ("keep", "drop"):
        again = quiet_index(prices, overrides=own.assign(action=action), **options)
        assert not any(asset == "*" and not done for asset, _, done, *_ in again.attrs["suspects"])


def test_a_stale_evening_that_was_let_in_can_be_corrected(here):
    prices = market(110, 60)
    out, right = build_index(prices[:ROW], "out"), prices.copy()
    not_refreshed(prices, slice(None, None, 2))
    out.update(prices[ROW - 1 : ROW + 1], force=True)
    assert out.update(right[ROW - 1 : ROW + 2], restated="take").status == "added"
    same_index(out.index, quiet_index(right[: ROW + 2]))


def test_assets_without_weight_count_as_evidence_and_excluded_ones_do_not(here):
    prices = market(110, 60)
    weights = pd.Series(1.0, prices.columns[:4])
    book = build_index(prices[:ROW], "book", weights=weights)
    rest = build_index(prices[:ROW], "rest")
    rest.update(exclude=prices.columns[2:30])
    not_refreshed(prices, slice(2, 30))
    with pytest.raises(InputError, match="28 of the 60 prices"):
        book.update(prices[ROW - 1 : ROW + 1])
    assert rest.update(prices[ROW - 1 : ROW + 1]).status == "added"


def odd_rows(prices):
    returns = (prices / prices.shift()).to_numpy()[1:]
    found = find_odd_dates(
        lambda start, stop: Lazy.of(returns[start:stop]),
        range(0, len(returns), 500),
        np.arange(len(returns)),
        [],
        Executor(),
    )
    return [f"{prices.index[each.row + 1]:%F}" for each in found]


def test_last_months_prices_are_a_repeat_too():
    prices = market(80, 20)
    prices.iloc[70] = prices.iloc[40]
    assert odd_rows(prices) == [f"{prices.index[70]:%F}"]


def test_assets_that_often_move_as_one_may_do_so_by_much():
    prices, sector = market(80, 40).pow(0.3), np.random.default_rng(1).normal(0, 0.02, (80, 1))
    prices.iloc[70:, :8] *= 1.14
    assert odd_rows(prices) == [f"{prices.index[70]:%F}"]
    prices.iloc[:, :8] *= np.exp(sector.cumsum(axis=0))
    assert not odd_rows(prices)


def test_a_price_that_the_screen_takes_from_an_evening_is_told(here):
    prices = market(110, 60)
    out = build_index(prices[:ROW], "out")
    wrong = prices[ROW - 1 : ROW + 1] * np.where(np.arange(120).reshape(2, 60) == 60, 100, 1)
    assert "Set aside as probably wrong: A00 +" in out.update(wrong).warnings[0]
    assert out.update(prices[ROW - 1 : ROW + 1], restated="take").returns_changed == 1


def test_one_bad_date_does_not_excuse_the_next():
    prices = market(80, 50)
    prices.iloc[30, :45], prices.iloc[40, :20] = prices.iloc[29, :45], prices.iloc[39, :20]
    assert odd_rows(prices) == [f"{prices.index[row]:%F}" for row in (30, 40)]


@given(st.integers(0, 999), st.sampled_from([6, 20, 200]), st.sampled_from([0.01, 0.25, 1]))
def test_coarse_ticks_and_thin_trading_are_no_sign(seed, n_assets, tick):
    prices = (market(120, n_assets, seed) / tick).round() * tick
    traded = np.random.default_rng(seed).random(prices.shape) < 0.7
    assert not odd_rows(prices.where(traded).ffill().bfill())


def test_a_market_that_begins_to_trade_at_weekends_is_no_suspect():
    prices = market(200, 6)
    days = prices.index[:100].append(pd.date_range(prices.index[100], periods=100))
    assert not quiet_index(prices.set_axis(days)).attrs["suspects"]


@pytest.mark.slow
def test_no_real_date_of_the_us_panel_shows_a_sign_but_two_with_leavers_do(shared):
    assert not odd_rows(pd.read_parquet(US_PANEL))
    banks = pd.read_csv(
        shared / "data/panel/us_financials_with_lehman.csv", index_col=0, parse_dates=True
    )
    assert not odd_rows(banks.where(banks > 0))
    leavers = pd.read_parquet(shared / "data/panel/sp500_with_leavers_2013_2018.parquet")
    listed = suspects_table(quiet_index(leavers).attrs["suspects"])
    assert sorted(listed["date"][listed["asset"] == "*"]) == ["2014-07-18", "2014-08-04"]
