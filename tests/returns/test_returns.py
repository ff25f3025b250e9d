"""The six steps from prices to returns, against a direct calculation in pandas."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, market, quiet_index

from fcix_dask import FcixWarning, InputError, chaos_index


def of_returns(gross, **options):
    return quiet_index(gross - 1, values="returns", max_move="off", min_coverage=1e-9, **options)


def test_bad_prices_and_large_moves_are_missing_and_audited():
    prices = market()
    prices.iloc[10, 0], prices.iloc[20, 1], prices.iloc[25, 3] = 0, -4, np.inf
    prices.iloc[30:, 2] *= 5
    with pytest.warns(FcixWarning, match="3 prices with no positive.*1 return in .* factor of 3"):
        result = chaos_index(prices)
    clean = prices.where((prices > 0) & np.isfinite(prices))
    gross = (clean / clean.shift())[1:]
    close(result["fcix"], of_returns(gross.where(gross < 3))["fcix"])
    assert [(kind, date, asset) for kind, date, asset, *_ in result.attrs["audit"]] == [
        ("price", "2020-01-15", "A00"),
        ("price", "2020-01-29", "A01"),
        ("price", "2020-02-05", "A03"),
        ("move", "2020-01-16", "A00"),
        ("move", "2020-01-30", "A01"),
        ("move", "2020-02-06", "A03"),
        ("return", "2020-02-12", "A02"),
    ]


@pytest.mark.parametrize("values", ["prices", "returns"])
def test_a_coin_does_not_put_weekends_on_the_calendar(values):
    stocks = market(start="2020-01-06")
    days = pd.date_range("2020-01-04" if values == "prices" else "2020-01-06", "2020-03-29")
    coin = pd.Series(np.random.default_rng(0).lognormal(0, 0.03, len(days)).cumprod(), days)
    mixed = pd.concat([stocks, coin.rename("BTC")], axis=1, sort=True)
    given = mixed if values == "prices" else mixed.apply(lambda p: p.dropna().pct_change())
    result = quiet_index(given, values=values, chunk_rows=4)
    close(result["fcix"], quiet_index(mixed.loc[stocks.index])["fcix"])
    assert (result["n_assets"] == 7).all()


def test_late_listings_do_not_thin_out_early_dates():
    prices = market(60, 10)
    prices.iloc[:40, 3:] = np.nan
    assert quiet_index(prices)["n_assets"].values.tolist() == [3] * 40 + [10] * 19


@pytest.mark.parametrize("lag", [2, 5])
def test_a_lag_multiplies_screened_returns(lag):
    prices = market(ragged=True)
    prices.iloc[30:, 0] *= 4
    gross = (prices / prices.shift())[1:]
    product = gross.where(gross < 3).rolling(lag).apply(np.prod).dropna(how="all")
    close(quiet_index(prices, lag=lag, chunk_rows=3)["fcix"], of_returns(product)["fcix"])


def test_drop_looks_at_gaps_before_the_screen():
    prices = market(ragged=True)
    prices.iloc[30:, 0] *= 4
    result = quiet_index(prices, missing="drop")
    assert result["asset"].values.tolist() == ["A00", "A01", "A02"]
    assert result["n_assets"].values.tolist().count(2) == 1


def test_start_end_and_exclude_cut_the_input_first():
    prices = market()
    result = quiet_index(prices, start="2020-01-10", end="2020-02", exclude="A01")
    expected = quiet_index(prices.loc["2020-01-10":"2020-02"].drop(columns="A01"))
    close(result["fcix"], expected["fcix"], 0)
    assert result["time"][0] == pd.Timestamp("2020-01-13")


def test_members_count_only_between_their_dates():
    prices = market()
    spells = [(asset, None, None) for asset in ("A00", "A01", "A02")]
    spells += [("A03", "2020-01-10", "2020-01-20"), ("A03", "2020-03-02", None)]
    result = quiet_index(prices, members=pd.DataFrame(spells, columns=["asset", "start", "end"]))
    gross = (prices / prices.shift()).iloc[1:, :4].copy()
    gross.loc[:"2020-01-09", "A03"] = gross.loc["2020-01-21":"2020-03-01", "A03"] = np.nan
    close(result["fcix"], of_returns(gross)["fcix"])
    assert [entry[2] for entry in result.attrs["audit"]] == ["A04", "A05"]


def test_a_date_with_one_return_has_no_value():
    prices = market(20, 2)
    prices.iloc[8, 1] = np.nan
    result = quiet_index(prices)
    assert len(result["time"]) == 17
    assert [entry[1] for entry in result.attrs["audit"] if entry[0] == "date"] == [
        "2020-01-13",
        "2020-01-14",
    ]


@pytest.mark.parametrize(
    ("values", "convert"),
    [
        ("returns", lambda g: g - 1),
        ("returns", lambda g: g),
        ("percent", lambda g: 100 * (g - 1)),
        ("log-returns", np.log),
    ],
)
def test_every_kind_of_return_gives_the_index_of_the_prices(values, convert):
    prices = market(ragged=True)
    found = quiet_index(convert(prices / prices.shift()), values=values)
    close(found["fcix"], quiet_index(prices)["fcix"])


def test_prices_said_to_be_returns_are_refused():
    with pytest.raises(InputError, match="pass values='prices'"):
        chaos_index(market(), values="returns")


def test_zones():
    prices = market()
    daily = quiet_index(prices.tz_localize("Asia/Tokyo"))
    assert (daily["time"].values == prices.index[1:]).all()
    hours = pd.date_range("2020-11-01", periods=60, freq="30min", tz="America/New_York")
    intraday = quiet_index(prices.set_axis(hours), end="2020-11-02")
    assert (intraday["time"].values == hours[1:].tz_convert(None)).all()
