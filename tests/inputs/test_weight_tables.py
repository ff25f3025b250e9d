"""Tables of weights, in the forms in which people have them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import close, market, read_sides

from fcix_dask import FcixWarning, InputError
from fcix_dask.parallel.executors import Executor

WIDE = pd.DataFrame(
    {"AA": [0.5, 0.25], "BB": [0.5, 0.25], "CC": [np.nan, 0.5]},
    pd.DatetimeIndex(["2020-01-31", "2020-02-28"], name="date"),
)
LONG = WIDE.stack().dropna().rename_axis(["date", "ticker"]).rename("weight")
ASSETS = [*WIDE, *market(2, 5), "201901", "201902"]
LAST = WIDE.iloc[-1].rename(None)


def read(given, column="", **options):
    """The weights as a frame. Text is taken for a file's contents."""
    sides = {"weights": given}
    if isinstance(given, str):
        Path("w.csv").write_text(given)
        sides, options = {}, options | {"weights": f"w.csv{column}"}
    found = read_sides(ASSETS, sides, **options).weights.read(Executor(), "")
    table = found.rows(0, len(found.times)).value()
    return pd.DataFrame(table, found.times, found.names).sort_index(axis=1)


@pytest.mark.parametrize(
    "given",
    [
        "asset,weight\nAA,0.25\nBB,0.25\nCC,0.5\n",
        "Ticker;Weight (%)\nAA;25,0\nBB;25,0\nCC;50,0\n",
        "ticker,name,price,shares,weight\nAA,a,9,1,25%\nBB,b,8,2,25%\nCC,c,7,3,50%\n",
        "Ticker Symbol:,SPY\nAs of:,never\nTicker,Weight\nAA,1\nBB,1\nCC,2\nTotal,4\n",
        'Fund holdings\n\nsymbol,Market Value\nAA,"$1,000,000"\nBB,"$1,000,000"\nCC,"$2,000,000"\n',
        "asset,market_cap\nAA,20200131\nBB,20200131\nCC,40400262\n",
        "asset,weight\nAA,1\nBB,1\nCC,1.5\nCC,0.5\n,4\n",
        "asset,my_fund\nAA,1\nBB,1\nCC,2\n",
        LAST.to_csv(header=["weight"]),
        LAST,
        LAST.to_dict(),
        LAST.to_frame("w"),
        LAST.rename_axis("asset").reset_index(name="weight"),
        xr.DataArray(LAST),
    ],
)
def test_a_table_without_dates(here, given):
    found = read(given)
    assert found.index.isna().all() and list(found) == list(LAST.index)
    close(found.iloc[0] / found.iloc[0].sum(), LAST)


def test_codes_that_look_like_dates_are_assets(here):
    found = read("permno,weight\n201901,0.5\n201902,0.25\n201903,0.25\n")
    assert found.index.isna().all() and list(found) == ["201901", "201902", "201903"]


@pytest.mark.parametrize(
    "given",
    [
        WIDE.to_csv(),
        WIDE.T.to_csv(),
        WIDE.assign(Total=1.0).to_csv(),
        LONG.to_csv(),
        LONG.rename("value").to_csv(),
        LONG.to_frame().assign(price=9.5, shares=3).iloc[:, ::-1].to_csv(),
        LONG.reset_index().rename(columns={"date": "as_of"}).iloc[:, ::-1].to_csv(index=False),
        LONG.map("{:.0%}".format).to_csv(),
        WIDE.reindex(WIDE.index.insert(1, pd.Timestamp("2020-02-17"))).to_csv(),
        WIDE,
        WIDE.reset_index(),
        LONG,
        LONG.reset_index(),
        LONG.reset_index().set_index("date"),
        xr.DataArray(WIDE),
    ],
)
def test_a_table_with_dates(here, given):
    found = read(given)
    assert list(found.index) == list(WIDE.index) and list(found) == list(WIDE)
    close(found, WIDE)


def test_a_column_is_named_after_the_file(here):
    close(read(LONG.to_frame().assign(other=2 * LONG).to_csv(), ":other"), 2 * WIDE)
    close(read("asset,weight,bench\nAA,1,3\nBB,2,4\n", ":bench"), [[3, 4]])
    Path("g.csv").write_text("asset,sector,Sub Industry\nAA,Energy,Oil\n")
    for given, group in (
        ("g.csv", "Energy"),
        ("g.csv:sub_industry", "Oil"),
        ("g*:sector", "Energy"),
    ):
        assert read_sides(ASSETS, groups=given).tables.groups[0].group == group
    with pytest.raises(InputError, match=r"no column 'sectr'.*Did you mean 'sector'"):
        read_sides(ASSETS, groups="g.csv:sectr")


def test_the_format_of_dates_may_be_the_prices_alone(here):
    close(read(WIDE.to_csv(), date_format="%d%m%Y"), WIDE)


def test_erratic_weights_are_not_taken_for_the_bars_of_one_asset(here):
    weights = market(40, 5).assign(A04=np.random.default_rng(0).lognormal(14, 1, 40).round())
    close(read(weights.to_csv()), weights, 1e-9)


@pytest.mark.parametrize(
    ("given", "column", "words"),
    [
        ((WIDE * [1, -1, 1]).to_csv(), "", "w.csv: .* of 2020-01-31 add up to 0%.*CASH"),
        (WIDE.replace(0.25, np.inf), "", "of AA on 2020-02-28 is inf"),
        ("asset,weight\nAA,1\nBB,lots\n", "", "line 3: 'lots' is not a number"),
        ('asset,weight\nAA,"1,234"\nBB,987\n', "", "line 2: the mark in '1,234'"),
        ("asset,weight\nAA,6%\nBB,7.3\n", "", "line 3: '7.3' lacks the %"),
        ("asset,weight\nAA,1\nBB,0\n", "", "never gives two assets a weight"),
        ("asset,weight\nAA,1\nBB,2\n", ":wieght", "Did you mean 'weight'"),
        (LONG.rename("close").to_csv(), "", "asset and weight.*FILE:COLUMN"),
        (LONG.to_csv(), ":wieght", "Did you mean 'weight'"),
        ("date,asset,weight\nsoon,AA,1\nsoon,BB,1\n", "", "YYYY-MM-DD"),
    ],
)
def test_a_fault_is_named_with_advice_that_applies(here, given, column, words):
    with pytest.raises(InputError, match=words) as caught:
        read(given, column)
    assert "_column" not in str(caught.value)


def test_a_date_that_lists_only_changes_is_warned_of(here):
    with pytest.warns(FcixWarning, match=r"under half as many weights .* on 2020-03-31"):
        read(LONG.to_csv() + "2020-03-31,AA,0.1\n")


def test_a_column_of_weights_among_the_members_is_warned_of(here):
    Path("m.csv").write_text("asset,start,end,Weight\nAA,,,0.4\n")
    with pytest.warns(FcixWarning, match=r"'Weight' of m.csv is ignored.*`weights`"):
        read_sides(ASSETS, members="m.csv")


def test_the_lots_of_one_date_add_up(here):
    for given in (LONG.to_csv() + "2020-01-31,AA,0.5\n", pd.concat([LONG, LONG[:1]])):
        close(read(given).iloc[0], [1, 0.5, np.nan])


def test_a_firms_repeated_capitalisation_counts_once(here):
    close(read(LONG.rename("DlyCap").to_csv() + "2020-01-31,AA,0.5\n"), WIDE)


def test_the_lots_of_a_table_that_workers_read_are_not_merged_in_silence(here, monkeypatch):
    monkeypatch.setattr("fcix_dask.inputs.side_tables.weights_input._MOST_BYTES", 10)
    with pytest.warns(FcixWarning, match="repeats an asset, date and weight in 1 row"):
        read(LONG.to_csv() + "2020-01-31,AA,0.5\n")
    with pytest.warns(FcixWarning, match="has rows of CC with no weight"):
        read(LONG.to_csv() + "2020-01-31,CC,#N/A\n")
    with pytest.raises(InputError, match=r"AA has two different values on 2020-01-31.*lots"):
        read(LONG.to_csv() + "2020-01-31,AA,0.1\n")


@pytest.mark.parametrize("split", [False, True])
def test_a_day_may_have_several_snapshots(here, split):
    stamps = pd.DatetimeIndex(["2020-01-31 10:00", "2020-01-31 11:00"], name="date")
    text = (
        WIDE.set_axis(stamps).stack().dropna().to_csv(header=["weight"], index_label=["date", "id"])
    )
    found = read(text.replace(" ", ",").replace("date", "date,time") if split else text)
    assert list(found.index) == list(stamps)
    close(found, WIDE)


def test_dates_may_be_in_parts_or_in_the_names_of_folders(here):
    long = LONG.reset_index()
    parts = long.assign(year=2020, month=long["date"].dt.month, day=long["date"].dt.day)
    close(read(parts.drop(columns="date").to_csv(index=False)), WIDE)
    long.astype({"date": str}).to_parquet("days", partition_cols=["date"])
    found = read_sides(ASSETS, weights="days").weights.read(Executor(), "")
    close(found.rows(0, 2).value(), WIDE)
