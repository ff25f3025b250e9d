"""--resample against pandas, on trades, bars, closes and returns."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, market, quiet_index, trades

from fcix_dask import FcixWarning, InputError, build_index
from fcix_dask.inputs import limits, resampling
from fcix_dask.store import sizes

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")


def last_prices(rows, rule):
    rows = rows.sort_values("timestamp", kind="stable")
    return rows.groupby([rows["timestamp"].dt.ceil(rule), "ticker"])["price"].last().unstack()


def by_period(table, period, how):
    groups = table.groupby(table.index.to_period(period))
    return how(groups).set_axis(groups.apply(lambda own: own.index[-1]).to_numpy())


def same(found, expected):
    np.testing.assert_array_equal(found["time"], expected["time"])
    close(found["fcix"], expected["fcix"])


@pytest.mark.parametrize("rule", ["1min", "5min", "1h"])
@pytest.mark.parametrize("parted_by", [None, "ticker", "hand"])
def test_trades_give_each_intervals_last_price(here, monkeypatch, rule, parted_by):
    monkeypatch.setattr(limits, "TASK_BYTES", 2**16)
    monkeypatch.setattr(sizes, "CHUNK_BYTES", 2**11)
    monkeypatch.setattr(resampling, "_HELD_BYTES", 2**12)
    rows = trades(4, 6, 3000)
    expected = quiet_index(last_prices(rows, rule))
    if parted_by is None:
        same(quiet_index(rows.sample(frac=1, random_state=0), resample=rule), expected)
        return
    (here / "trades").mkdir()
    parts = rows["ticker"] if parted_by == "ticker" else np.arange(len(rows)) % 19
    for name, own in rows.groupby(parts):
        own.to_parquet(f"trades/part-{name}.parquet", index=False)
    same(build_index("trades", "out", resample=rule).index, expected)


def test_of_trades_with_one_stamp_the_last_counts_and_without_the_flag_it_is_named(here):
    rows = trades(2, 5, 4000)
    rows["timestamp"] = rows["timestamp"].dt.floor("30s")
    rows.to_csv("trades.csv", index=False)
    found = build_index("trades.csv", "out", resample="5min").index
    same(found, quiet_index(last_prices(rows, "5min")))
    with pytest.raises(InputError, match=r"two different values.*resample"):
        build_index("trades.csv", "other")


def test_the_last_interval_of_a_session_ends_at_the_close():
    rows = trades(3, 5, 3000, opens="09:15", hours=6.25)
    stamps = quiet_index(rows, resample="1h", overnight="keep")["time"].to_index()
    assert sorted(set(stamps.strftime("%H:%M"))) == [*(f"{h}:00" for h in range(10, 16)), "15:30"]


def test_a_session_across_midnight_is_one_day():
    rows = trades(8, 5, 500, opens="23:00", hours=6)
    days = (rows["timestamp"] + pd.Timedelta(hours=2)).dt.normalize()
    closes = rows.groupby([days, "ticker"])["price"].last().unstack()
    same(quiet_index(rows, resample="D"), quiet_index(closes))


@pytest.mark.parametrize(("name", "period"), [("W", "W-FRI"), ("M", "M")])
def test_weeks_and_months_end_on_their_last_trading_date(monkeypatch, name, period):
    monkeypatch.setattr(sizes, "CHUNK_BYTES", 2**9)
    prices = market(300, 8, ragged=True).drop(pd.to_datetime(["2020-04-10", "2020-07-03"]))
    expected = quiet_index(by_period(prices, period, lambda groups: groups.last()))
    same(quiet_index(prices, resample=name), expected)

    returns = prices.pct_change(fill_method=None)[1:]
    compounded = by_period(1 + returns, period, lambda groups: groups.prod(min_count=1))
    expected = quiet_index(compounded, values="returns")
    same(quiet_index(100 * returns, values="percent", resample=name), expected)


def test_two_impossible_returns_do_not_cancel():
    returns = market(60, 6).pct_change()[1:]
    returns.loc["2020-01-14":"2020-01-15", "A00"] = -2.0
    options = {"values": "returns", "resample": "W"}
    assert quiet_index(returns, errors="keep", **options)["n_assets"].sel(time="2020-01-17") == 5
    close(*(quiet_index(each, **options)["fcix"] for each in (returns, returns.replace(-2.0, 0))))


def test_a_week_takes_no_weights_from_within_it():
    prices = market(120, 6)
    weekly = prices.resample("W-FRI").last()[:-1]
    found = quiet_index(prices[: weekly.index[-1]], resample="W", weights=prices)
    same(found, quiet_index(weekly, weights=weekly))


def test_a_store_can_be_resampled(here):
    gross = (1 + market(100, 6).pct_change()[1:]).rename_axis(index="time", columns="asset")
    gross.stack().to_xarray().to_dataset(name="returns").to_zarr("r.zarr", zarr_format=2)
    found = build_index("r.zarr", "out", resample="W").index
    same(found, quiet_index(gross, values="returns", resample="W"))


def test_trades_are_refused_from_a_sample_and_sparse_bars_lose_no_minute(here, monkeypatch):
    monkeypatch.setattr(sizes, "CHUNK_BYTES", 2**12)
    rows = trades(2, 20, 2000)
    with pytest.raises(InputError, match=r"In a sample of 150, no stamp .* resample='5min'"):
        build_index(rows, "out")
    with pytest.raises(InputError, match="resample='5min'"):
        build_index(rows[:100], "out")
    sparse = last_prices(trades(2, 20, 4300), "1min")
    assert quiet_index(sparse).sizes["time"] == 2 * 389
    with pytest.warns(FcixWarning, match=r"Only .* enough assets.*resample='5min'"):
        build_index(sparse, "out", gaps="skip")


@pytest.mark.parametrize(
    ("name", "words"),
    [("7min", "divides a day"), ("m", "give D, W, M"), ("5min", "no times"), ("M", "one month")],
)
def test_an_interval_that_cannot_apply_is_refused(name, words):
    with pytest.raises(InputError, match=words):
        quiet_index(market(15), resample=name)
