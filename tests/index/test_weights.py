"""The weighted fit and the market's series, against plain formulas on the whole tensor."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from helpers import US_PANEL, close, halves, holdings, in_force, market, quiet_index, same_index
from hypothesis import example, given
from hypothesis import strategies as st

from fcix_dask import FcixWarning, InputError, build_index, chaos_index, read_prices
from fcix_dask.api.results import Results
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.errors.FcixWarning")
PRICES = market(70, 8, ragged=True)
GROSS, WEIGHTS = (PRICES / PRICES.shift())[1:], holdings(PRICES)
# The move that ends a gap counts in returns, though not in the index.
MOVES = (PRICES / PRICES.ffill().shift())[1:]


def dense_fit(gross, shares):
    """Least squares on every pair, with the weight N^2 p_i p_j. Gives the index, x and y."""
    valued = shares.count(axis=1) > 1
    r, p = gross[valued].fillna(1).to_numpy(), shares[valued].fillna(0).to_numpy()
    m = p * (p > 0).sum(axis=1, keepdims=True)
    a, w = r[:, :, None] / r[:, None, :], m[:, :, None] * m[:, None, :]

    def solve(to, *factors):
        names = ",".join(name for name in "tij" if name != to)
        under = np.einsum(f"tij,{names}->{to}", w, *(each**2 for each in factors))
        return np.einsum(f"tij,{names}->{to}", w * a, *factors) / np.where(under > 0, under, 1)

    x = y = np.ones(r.shape[1])
    for _ in range(400):
        x = solve("i", z := solve("t", x, y), y)
        y = solve("j", z, x)
    index = (solve("t", x, y) * (p @ (x * y)) - 1) / (1 - (p**2).sum(axis=1))
    return pd.Series(index, gross.index[valued]), x, y


@given(st.integers(0, 999), st.sampled_from([1, 7, 100]), st.sampled_from([None, 6]))
def test_uneven_weights_give_the_dense_weighted_fit(seed, every, chunk_rows):
    prices = market(40, 6, seed, ragged=True)
    gross, weights = (prices / prices.shift())[1:], holdings(prices, every, seed)
    found, shares = (
        quiet_index(prices, weights=weights, chunk_rows=chunk_rows, rebalance="daily"),
        in_force(weights, gross),
    )
    expected = dense_fit(gross, shares)[0]
    assert found.attrs["converged"] and list(found["time"].values) == list(expected.index)
    close(found["fcix"], expected)
    close(found["effective_assets"], 1 / (shares**2).sum(axis=1)[expected.index])


@pytest.mark.parametrize("options", [{}, {"lag": 3}, {"point_in_time": True, "chunk_rows": 9}])
def test_equal_weights_give_the_papers_index(options):
    options |= {"groups": halves(PRICES)}
    found = quiet_index(
        PRICES, weights=dict.fromkeys(PRICES, 1e9 / 3), rebalance="daily", **options
    )
    same_index(found, plain := quiet_index(PRICES, **options), 1e-12)
    close(found["effective_assets"], plain["n_assets"])
    assert found.attrs["weighted"] and not {"weighted", "effective_assets"} & {*plain.attrs, *plain}


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_the_markets_series_are_their_definitions(weights):
    found = quiet_index(
        PRICES, weights=weights, groups=halves(PRICES), chunk_rows=8, rebalance="daily"
    )

    def weights_and_returns(gross):
        equal = gross.notna().div(gross.count(axis=1), axis=0).replace(0, np.nan)
        p = (equal if weights is None else in_force(weights, gross)).loc[found["time"].values]
        return p, gross.loc[p.index].where(p.notna())

    (p, r), fcix = weights_and_returns(MOVES), found["fcix"].to_series()
    close(found["market_return"], net := (p * (r - 1)).sum(axis=1), 1e-15)
    close(found["breadth"], (r > 1).sum(axis=1) / r.count(axis=1))
    common = (np.log1p(net) ** 2).rolling(21).sum()
    close(found["comovement"], common / (common + fcix.rolling(21).sum()))

    def by_group(table):
        return table.T.groupby(halves(PRICES)["group"].to_numpy()).sum().T

    close(found["return_by_group"], by_group(p * (r - 1)) / by_group(p))
    p, r = weights_and_returns(GROSS)
    deviations = np.log(r).sub((p * np.log(r)).sum(axis=1), axis=0)
    spread = (p * deviations**2).sum(axis=1)
    close(found["contribution"], by_group(p * deviations**2).mul(fcix / spread, axis=0))
    close(
        found["between_share"], (by_group(p * deviations) ** 2 / by_group(p)).sum(axis=1) / spread
    )


def test_a_group_has_the_weighted_index_of_its_assets_alone():
    found = quiet_index(PRICES, weights=WEIGHTS, groups=halves(PRICES), point_in_time=True)
    alone = quiet_index(PRICES.iloc[:, ::2], weights=WEIGHTS.iloc[:, ::2], point_in_time=True)
    own = found.sel(group="x", time=alone["time"])
    close(own["fcix_by_group"], alone["fcix"])
    close(own["fcix_by_group_point_in_time"], alone["fcix_point_in_time"])
    close(found["weight_by_group"].sum("group"), np.ones(found.sizes["time"]))


@pytest.mark.parametrize("lag", [1, 3])
def test_no_weight_is_used_on_or_before_its_own_date(lag):
    changed, date = WEIGHTS.copy(), WEIGHTS.index[4]
    changed.loc[date] = changed.loc[date].to_numpy()[::-1]
    one, other = (
        quiet_index(PRICES, weights=each, lag=lag, point_in_time=True)
        for each in (WEIGHTS, changed)
    )
    for name in ("market_return", "fcix_point_in_time"):
        differs = one["time"].values[(abs(one[name] - other[name]) > 1e-10).values]
        assert differs[0] == PRICES.index[PRICES.index.get_loc(date) + lag]
    assert one["time"][0] == PRICES.index[2 + lag]


def test_on_bars_a_date_holds_from_the_next_day_and_a_time_from_the_next_bar():
    stamps = pd.date_range("2024-03-04", periods=96, freq="h", name="date")
    prices = market(96, 4).set_axis(stamps)
    for dates, first in ((stamps[[24, 48]], stamps[48]), (stamps[[24, 30]], stamps[25])):
        weights = pd.DataFrame(1.0, dates, prices.columns)
        assert quiet_index(prices, weights=weights)["time"][0] == first


def test_a_folder_on_dask_is_the_same_and_explains_itself(here, fcix):
    PRICES.to_csv("prices.csv")
    WEIGHTS.to_csv("weights.csv")
    halves(PRICES).to_csv("groups.csv", index=False)
    flags = [
        "--weights",
        "weights.csv",
        "--groups",
        "groups.csv",
        "--point-in-time",
        "--chunk-rows",
        9,
    ]
    assert "the index is weighted" in fcix("index", "prices.csv", "-o", "out", *flags).out
    assert "already holds" in fcix("index", "prices.csv", "-o", "out", *flags).err
    assert "other settings" in fcix("index", "prices.csv", "-o", "out", *flags[2:], code=2).err
    results, date = Results("out"), PRICES.index[40]
    same_index(
        results.index,
        quiet_index(PRICES, weights=WEIGHTS, groups=halves(PRICES), point_in_time=True),
    )
    close(
        results.contribution(list(results.index["asset"].values)).sum(axis=1), results.fcix, 1e-15
    )

    fcix("update", "out", "--rebalance", "daily")
    shares = in_force(WEIGHTS, GROSS)
    _, x, y = dense_fit(GROSS, shares)

    def index_without(name):
        p, r = shares.loc[date].fillna(0).mask(PRICES.columns == name, 0), GROSS.loc[date].fillna(1)
        p /= p.sum()
        z = (p @ (r * x)) * (p @ (y / r)) / (p @ x**2) / (p @ y**2)
        return (z * (p @ (x * y)) - 1) / (1 - p @ p)

    found = results.explain(date)
    close(
        found.assets["influence"],
        [index_without("") - index_without(n) for n in found.assets.index],
    )
    close(found.assets["weight"], shares.loc[date, found.assets.index])
    assert found.assets["share"].is_monotonic_decreasing
    leaders = found.assets["influence"].nlargest(3).index
    assert list(results.index["top_asset"].sel(time=date)) == list(leaders)
    for command in (
        ["today"],
        ["status"],
        ["explain", "latest"],
        ["explain", "2020", "--to", "2020"],
    ):
        assert re.search("weighted|The portfolio", fcix(command[0], "out", *command[1:]).out)
        assert '"weighted": true' in fcix(command[0], "out", *command[1:], "--json").out
    assert list(pd.read_csv("out/fcix.csv"))[-5:] == [
        "market_return", "breadth", "comovement", "between_share", "effective_assets",
    ]  # fmt: skip
    table = pd.read_csv("out/groups.csv").query("group == 'y'")
    close(table["level"], 100 * np.sqrt(252 * table["fcix"].rolling(21).mean()))
    close(table["return"], results.index["return_by_group"].sel(group="y"))


def test_daily_weights_are_in_neither_the_attributes_nor_the_tasks(here):
    prices = market(2000, 100)
    build_index(prices, "out", weights=prices, chunk_rows=1000)
    for store in ("index", "tensor"):
        assert (here / f"out/{store}.zarr/.zmetadata").stat().st_size < 20_000
    task = Snapshot(Folder("out")).source.chunks()[0]
    assert len(pickle.dumps(task)) < 8 * 1000 * 100 / 50
    (here / "out/tensor.zarr/weights/0.0").unlink()
    assert "weights/0.0 is missing" in Results("out").status()["faults"][0]


def test_assets_that_lack_a_weight_or_prices_are_named():
    weights = {"A00": 3, "A01": 2, "a02": 2, "GONE": 3, "A03": 0}
    with pytest.warns(FcixWarning) as said:
        found = chaos_index(PRICES, weights=weights)
    (text,) = (str(each.message) for each in said if "differ in their assets" in str(each.message))
    assert "No prices were found for 30% of the weight: GONE." in text
    assert "left out: A04, A05, A06, A07, A03." in text and list(found["asset"]) == list(PRICES)[:3]


@pytest.mark.parametrize(
    ("prices", "options", "words"),
    [
        (PRICES, {"layout": "dense"}, "cannot take `weights`"),
        (PRICES, {"weights": {"X": 1, "Y": 1, "A00": 1}}, "the weights have X, Y, A00"),
        (PRICES[:3], {}, "hold from the next date on"),
        (PRICES.to_numpy(), {}, "has no dates"),
        (np.ones((9, 3, 3)), {"weights": {0: 1, 1: 2}}, "holds comparisons"),
    ],
)
def test_what_cannot_take_weights_is_refused(prices, options, words):
    with pytest.raises(InputError, match=words):
        quiet_index(prices, **{"weights": WEIGHTS} | options)


def test_weights_from_inside_a_month_are_warned_of_on_monthly_prices():
    daily = market(600, 6)
    monthly = daily.resample("ME").last()
    for weights, is_warned in ((daily, True), (monthly, False)):
        said = quiet_index(monthly, weights=weights).attrs["warnings"]
        assert any("know part of that return" in each for each in said) == is_warned


@pytest.mark.slow
def test_an_analysis_takes_the_weights_or_says_that_it_cannot(here, fcix):
    prices = market(330, 6)
    results = build_index(prices, "out", weights=holdings(prices[30:], 50))
    assert "of the weighted index" in fcix("analyze", "out").out
    tree = results.analysis
    for name in ("criteria", "rivals"):
        assert "cannot take weights" in tree[name].attrs["findings"][-1]
    at_lag = quiet_index(prices, weights=holdings(prices[30:], 50), lag=4)
    close(tree["lag_study/table/mean_index"][3], at_lag["fcix"].mean())
    assert "A weighted index of" in (here / results.report()).read_text()


@pytest.mark.slow
def test_market_values_track_the_dispersion_that_cboe_implies(shared):
    prices, file = (
        pd.read_parquet(US_PANEL).drop(columns="BRK")["2012":],
        shared / "data/panel/sp500_market_caps.csv",
    )
    found = quiet_index(prices, weights=file)
    assert found["time"][0] == np.datetime64("2012-12-28") and found.attrs["sweeps"] <= 5
    dspx = read_prices(shared / "data/series/cboe_DSPX.csv").to_pandas().iloc[:, 0]
    close(found["level"].to_series().corr(dspx), 0.62, 0.01)


@given(st.sets(st.integers(0, 40), min_size=1, max_size=8), st.sampled_from([None, 4]))
@example({0, 1, 37}, None)  # An asset gets a weight just as its gap ends.
@example({3, 4, 9}, None)  # A Saturday's snapshot, which Sunday's replaces before it is in force.
def test_snapshots_may_fall_on_any_day(days, chunk_rows):
    dates = PRICES.index[0] + pd.to_timedelta(sorted(days), "D")
    weights = holdings(PRICES, 1)[: len(dates)].set_axis(dates)
    found = quiet_index(PRICES, weights=weights, chunk_rows=chunk_rows, rebalance="daily")[
        "market_return"
    ]
    has_value = in_force(weights, GROSS).count(axis=1) > 1
    was_held = in_force(weights, MOVES.fillna(1)).notna().shift(fill_value=False)
    moves = MOVES.where(GROSS.notna() | was_held)
    close(found, (in_force(weights, moves) * (moves - 1)).sum(axis=1)[has_value], 1e-15)
