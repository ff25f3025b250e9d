import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import US_PANEL, bars, close, market, quiet_index

from fcix_dask import FcixWarning, InputError, build_index, chaos_index, open_results

GROUPS = pd.DataFrame({"asset": [f"A{n:02}" for n in range(12)], "group": list("xyz") * 4})


@pytest.fixture
def prices():
    prices = market(90, 12, ragged=True)
    prices.iloc[40:, 0] *= 5
    return prices


def same(one, other, tolerance=1e-10):
    for name in ("fcix", "fcix_by_group", "contribution", "fcix_by_group_point_in_time"):
        if name in other:
            close(one[name], other[name], tolerance)


@pytest.mark.parametrize("options", [{}, {"lag": 3}, {"layout": "dense"}, {"point_in_time": True}])
def test_a_group_has_the_index_of_its_assets_and_a_share_of_the_whole(prices, options):
    index = chaos_index(prices, groups=GROUPS, chunk_rows=7, **options)
    close(index["fcix"], chaos_index(prices, chunk_rows=7, **options)["fcix"], 0)
    gross = (prices / prices.shift())[1:]
    logs = np.log(gross.where(gross < 3)).rolling(options.get("lag", 1)).sum().dropna(how="all")
    squares = logs.sub(logs.mean(axis=1), axis=0) ** 2
    for name, assets in GROUPS.groupby("group")["asset"]:
        own = index.sel(group=name)
        alone = quiet_index(
            gross[assets].where(gross < 3), values="returns", min_coverage=1e-9, **options
        )
        close(own["fcix_by_group"], alone["fcix"], 1e-10)
        if "point_in_time" in options:
            close(own["fcix_by_group_point_in_time"], alone["fcix_point_in_time"], 1e-10)
        close(
            own["contribution"],
            index["fcix"] * (squares[assets].sum(axis=1) / squares.sum(axis=1)).values,
        )
        close(own["n_assets_by_group"], logs[assets].count(axis=1))
    close(index["contribution"].sum("group"), index["fcix"], 1e-17)


def test_assets_change_groups_and_those_without_one_are_named(prices):
    moves = [
        ("A00", "x", None, "2020-02-14"),
        ("A00", "y", "2020-03-02", None),
        ("a01", "alone", None, None),
    ]
    table = pd.concat([GROUPS[3:], pd.DataFrame(moves, columns=["asset", "group", "start", "end"])])
    with pytest.warns(FcixWarning, match="2 assets: A00, A02. They form the group Ungrouped"):
        index = chaos_index(prices, groups=table, chunk_rows=9)
    counts = index["n_assets_by_group"].to_pandas()
    assert list(counts) == ["alone", "x", "y", "z", "Ungrouped"]
    assert counts.loc[["2020-02-14", "2020-02-17", "2020-03-02"], "Ungrouped"].tolist() == [1, 2, 1]
    close(counts.sum(axis=1), index["n_assets"])
    close(index["contribution"].sum("group"), index["fcix"], 1e-17)
    assert index["fcix_by_group"].sel(group="alone").isnull().all()


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (
            pd.concat([GROUPS, GROUPS[:1].assign(group="y")]),
            "lines 2 and 14: A00 is in both x and y",
        ),
        (GROUPS.assign(asset="Q" + GROUPS["asset"]), "No asset of The input has a group"),
        (GROUPS[["asset"]], "needs a header with the columns asset and group"),
    ],
)
def test_a_faulty_table(prices, table, words):
    with pytest.raises(InputError, match=words):
        chaos_index(prices, groups=table)


@pytest.mark.filterwarnings("ignore:.*nothing new for 1 asset")
def test_groups_are_added_to_a_folder_updated_explained_and_taken_back(prices, here, fcix):
    prices[:60].to_csv("old.csv")
    GROUPS.set_axis(["Ticker", "Branche"], axis=1).to_csv("sectors.csv", index=False, sep=";")
    fcix("index", "old.csv", "-o", "out", "--chunk-rows", 16)
    fcix("update", "out", "--groups", "sectors.csv", "--point-in-time")
    results = open_results("out")
    results.update(prices[59:])
    same(results.index, quiet_index(prices, groups=GROUPS, point_in_time=True))
    table = pd.read_csv("out/groups.csv")
    assert list(table) == ["date", "group", "fcix", "contribution", "n_assets", "return", "level"]
    close(table.groupby("date")["contribution"].sum(), results.fcix, 1e-15)
    parts = results.contribution(GROUPS["asset"][::3])
    close(parts.sum(axis=1), results.index["contribution"].sel(group="x"))
    close(results.contribution("A00"), parts["A00"], 0)
    found = json.loads(fcix("explain", "out", "latest", "--json").out)
    assert (
        found["date"] == f"{prices.index[-1]:%F}"
        and "by group" in fcix("explain", "out", "latest").out
    )
    close(sum(row["share"] for row in found["groups"]), 1)
    results.undo()
    same(results.index, quiet_index(prices[:60], groups=GROUPS, point_in_time=True))
    results.undo()
    assert "group" not in results.index.dims and not Path("out/groups.csv").exists()


def test_groups_are_added_to_a_folder_made_from_a_store(prices, here):
    gross = (prices / prices.shift())[1:]
    xr.DataArray(gross, dims=("time", "asset"), name="returns").to_zarr("in.zarr", zarr_format=2)
    results = build_index("in.zarr", "out")
    same(results.update(groups=GROUPS).index, quiet_index(gross, values="returns", groups=GROUPS))


@pytest.mark.slow
def test_the_us_sectors_and_level(shared):
    sectors = shared / "data/panel/sectors.csv"
    index = quiet_index(pd.read_parquet(US_PANEL), exclude="BRK", groups=sectors)
    for group, months, share in (
        ("Information Technology", slice("2000-01", "2001-04"), 0.31),
        ("Financials", slice("2008-09", "2009-03"), 0.32),
    ):
        parts = index["contribution"].sel(time=months)
        close(parts.sel(group=group).sum() / parts.sum(), share, 0.005)
    level = index["level"].to_series()
    close([level.min(), level.max()], [16, 86], 0.5)
    close(level["2014-06-19":].mean(), 26.6, 0.05)


@pytest.mark.parametrize(("step", "lag"), [("B", 1), ("B", 5), ("W", 1), ("ME", 1)])
def test_the_level_is_the_yearly_spread_of_returns(step, lag):
    prices = market(400, 100).set_axis(pd.date_range("1980-01-01", periods=400, freq=step))
    per_year = {"B": 252, "W": 52, "ME": 12}[step]
    level = chaos_index(prices, lag=lag)["level"]
    assert float(level.mean()) == pytest.approx(100 * 0.02 * per_year**0.5, rel=0.02)


def test_explain_shows_enough_digits_of_an_intraday_value(here, fcix):
    stamps = bars("UTC", ("09:30", "16:00"), days=2)
    build_index((market(len(stamps)) ** 0.01).set_axis(stamps), "out")
    assert re.search(r"is 0\.0000000\d{4}", fcix("explain", "out", "latest").out)
