import json

import numpy as np
import pytest
import xarray as xr
from helpers import close, halves, holdings, market, quiet_index

from fcix_dask import build_index, explain, open_tensor


@pytest.mark.xdist_group("us")
def test_aig_made_the_day_that_lehman_failed(us_results, fcix):
    found = json.loads(fcix("explain", us_results, "2008-09-15", "--json").out)
    assert found["assets"][0]["asset"] == "AIG" and found["percentile"] > 99
    close([found["fcix"], found["assets"][0]["influence"]], [0.003321, 0.001993], 5e-7)
    stored = xr.open_zarr(us_results / "index.zarr").sel(time="2008-09-15")
    assert stored["top_asset"].values.tolist() == [
        each["asset"] for each in sorted(found["assets"], key=lambda each: -each["influence"])[:3]
    ]
    said = fcix("explain", us_results, "2008-09-14", code=2).err
    assert "2008-09-12 and 2008-09-15" in said


@pytest.mark.parametrize("layout", ["factored", "dense"])
def test_influence_is_the_fall_without_an_asset(here, fcix, layout):
    prices = market(40, 7, ragged=True)
    prices.to_csv("prices.csv")
    fcix("index", "prices.csv", "-o", "out", "--layout", layout, "--lag", 2, "--chunk-rows", 5)
    date, index = prices.index[10], xr.open_zarr("out/index.zarr")
    found, matrix = explain("out", date), open_tensor("out").sel(time=date).to_pandas()

    def index_of(names):
        a, x, y = matrix.loc[names, names].values, *(index[k].sel(asset=names).values for k in "xy")
        return (x @ a @ y / (x @ x) / (y @ y) * (x @ y) - len(names)) / (len(names) - 1)

    present = list(matrix.index[~np.isnan(np.diag(matrix))])
    assert sorted(found.assets.index) == present and found.assets["share"].is_monotonic_decreasing
    for name, row in found.assets.iterrows():
        close(row["influence"], index_of(present) - index_of([x for x in present if x != name]))
        close(row["return"], prices[name].iloc[10] / prices[name].iloc[8] - 1)
    close(found.percentile, 100 * (index["fcix"] <= index["fcix"].sel(time=date)).mean())
    assert "<table" in found._repr_html_()
    assert "highest of the" in fcix("explain", "out", "2020-02").out
    assert "YYYY-MM-DD" in fcix("explain", "out", "15/01/2020", code=2).err


@pytest.mark.filterwarnings("ignore::fcix_dask.errors.FcixWarning")
@pytest.mark.parametrize(("lag", "is_weighted"), [(1, False), (2, True)])
def test_a_period_has_summed_shares_and_compounded_returns(here, fcix, lag, is_weighted):
    prices = market(70, 6)
    weights = holdings(prices).fillna(1) if is_weighted else None
    results = build_index(
        prices, "out", groups=halves(prices), weights=weights, lag=lag, chunk_rows=8
    )
    found, month = results.explain("2020-02", to="2020-02"), results.index.sel(time="2020-02")
    shares = results.contribution(prices.columns).loc["2020-02"].sum() / float(month["fcix"].sum())
    assert list(found.assets.index) == list(shares.sort_values(ascending=False).index)
    close(found.assets["share"], shares[found.assets.index])
    returns = prices.loc["2020-02-28"] / prices.loc["2020-01-31"] - 1
    close(found.assets["return"], returns[found.assets.index])
    close(found.groups["share"][["x", "y"]], [shares[::2].sum(), shares[1::2].sum()])
    daily = quiet_index(prices, groups=halves(prices), weights=weights).sel(time="2020-02")
    close(found.groups["return"][["x", "y"]], (1 + daily["return_by_group"]).prod("time") - 1)
    close(found.market_return, (1 + daily["market_return"]).prod() - 1)
    one, many = (
        json.loads(fcix("explain", "out", "2020-02", *to, "--json").out)
        for to in ([], ["--to", "latest"])
    )
    assert [list(one), list(one["assets"][0]), list(one["groups"][0])] == [
        list(many), list(many["assets"][0]), list(many["groups"][0]),
    ]  # fmt: skip
    assert (one["to"], many["date"], many["to"]) == (None, "2020-02-03", "2020-04-07")
    for dates, words in (
        (("2020-03", "2020-02"), "is before"),
        (("2020-02-01", "2020-02-02"), "nearest"),
    ):
        assert words in fcix("explain", "out", dates[0], "--to", dates[1], code=2).err


@pytest.mark.filterwarnings("ignore::fcix_dask.errors.FcixWarning")
def test_the_screen_points_to_the_period_and_has_no_influence(here, fcix):
    prices = market(70, 8)
    prices.loc["2020-02-12":, "A00"] *= 1.4
    prices.loc["2020-02-20":, "A01"] /= 10
    results = build_index(prices, "out")
    said = " ".join(fcix("explain", "out", "2020-02").out.split())
    assert "add --to 2020-02" in said and "A00" in said and "influence" not in said
    assert len(results.explain("2020-02").assets) == 8
    assert "in no figure: A01 (-90% on 2020-02-20)" in results.explain("2020", to="2020").notes[1]
