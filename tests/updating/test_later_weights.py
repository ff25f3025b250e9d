"""Weights through updates and undo. Each state equals a fresh run on what was given so far."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import close, halves, holdings, market, quiet_index, same_index, snapshot

from fcix_dask import InputError, build_index

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.errors.FcixWarning")
PRICES = market(100, 7)
WEIGHTS = holdings(PRICES, 2)
OPTIONS = {"groups": halves(PRICES), "point_in_time": True}


def assert_is_fresh(results, prices, weights):
    same_index(results.index, quiet_index(prices, weights=weights, **OPTIONS))
    assert results.status(verify=True)["state"] == "complete"


def until(row):
    return WEIGHTS[: PRICES.index[row]]


def test_later_weights_and_new_names_leave_the_past_alone(here):
    first = until(58).drop(columns="A06")
    results = build_index(PRICES[:60], "out", weights=first, **OPTIONS)
    past, later = results.index, WEIGHTS[PRICES.index[59] :]
    change = results.update(PRICES[59:], weights=later.rename(columns={"A01": "a01"}))
    assert "took 20 dates of weights" in change.summary and "weights" not in str(change.warnings)
    assert_is_fresh(results, PRICES, pd.concat([first, later]))
    for name, rounding in (("fcix_point_in_time", 0), ("market_return", 1e-15)):
        close(results.index[name][: past.sizes["time"]], past[name], rounding)
    close(xr.open_zarr("out/tensor.zarr")["weights"], pd.concat([first, later]), 0)
    assert results.update(weights=7 * later).status == "nothing new"
    results.undo()
    assert_is_fresh(results, PRICES[:60], first)
    results.update(PRICES[59:], weights=later.drop(columns="A06").assign(OTHER=1.0))
    assert_is_fresh(results, PRICES, WEIGHTS.drop(columns="A06"))


def test_an_evening_needs_only_the_holdings(here):
    prices = market(100, 12)
    book = dict.fromkeys(prices.columns[:4], 1.0)
    results = build_index(prices[:98], "out", weights=book)
    with pytest.raises(InputError, match="Too few of the listed assets"):
        results.update(prices[96:].iloc[:, :1])
    change = results.update(prices[96:][list(book)])
    assert len(change.dates_added) == 2 and not change.warnings
    close(
        results.fcix,
        quiet_index(prices, weights=book, weights_date=prices.index[97])["fcix"],
        1e-10,
    )


def test_weights_alone_wait_for_their_prices_and_can_be_sent_again(here, fcix):
    results = build_index(PRICES[:61], "out", weights=until(58), **OPTIONS)
    past = results.index
    (until(60)[-1:] ** 2).to_csv("wrong.csv")
    until(60).to_csv("right.csv")
    for file in ("wrong.csv", "right.csv"):
        said = fcix("update", "out", "--weights", file)
        assert "took 1 date of weights" in said.out and "Warning: The new" not in said.err
        close(results.index["fcix_point_in_time"], past["fcix_point_in_time"], 0)
    results.update(PRICES[60:70])
    assert_is_fresh(results, PRICES[:70], until(60))
    results.undo(after=PRICES.index[65])
    assert_is_fresh(results, PRICES[:66], until(60))


def test_weights_that_come_late_say_what_they_change(here):
    results = build_index(PRICES[:60], "out", weights=until(50), **OPTIONS)
    change = results.update(weights=until(54))
    assert "change the index on 7 stored dates" in change.warnings[0]
    assert_is_fresh(results, PRICES[:60], until(54))
    results.undo()
    assert_is_fresh(results, PRICES[:60], until(50))


@pytest.mark.parametrize("restated", ["keep", "take"])
def test_other_weights_for_the_past_need_a_choice(here, restated):
    stored = until(58)[15:]
    results, other = build_index(PRICES[:60], "out", weights=stored, **OPTIONS), until(62).copy()
    other.iloc[20, 0] *= 2
    files = snapshot("out")
    with pytest.raises(InputError, match="would change its past"):
        results.update(weights=other)
    assert results.update(weights=other, restated=restated, dry_run=True).status == "changed"
    assert snapshot("out") == files
    change = results.update(PRICES[59:70], weights=other, restated=restated)
    assert not any("ignores" in each for each in change.warnings)
    assert_is_fresh(results, PRICES[:70], other if restated == "take" else until(62)[15:])
    results.undo()
    assert_is_fresh(results, PRICES[:60], stored)


def test_a_table_without_dates_is_followed_by_dated_ones_or_replaced(here):
    fixed, later = WEIGHTS.iloc[0], WEIGHTS[PRICES.index[59] :]
    results = build_index(PRICES[:60], "out", weights=fixed, **OPTIONS)
    assert results.update(weights=fixed).status == "nothing new"
    results.update(PRICES[59:], weights=later)
    both = pd.concat([pd.DataFrame([fixed] * 60, PRICES.index[:60]), later])
    assert_is_fresh(results, PRICES, both)
    with pytest.raises(InputError, match=r"no date.*weights_date"):
        results.update(weights=WEIGHTS.iloc[1])
    results.update(weights=WEIGHTS.iloc[1], restated="take")
    assert_is_fresh(results, PRICES, WEIGHTS.iloc[1])
    results.undo()
    assert_is_fresh(results, PRICES, both)


def test_a_folder_without_weights_is_told_that_it_gains_them_and_can_lose_them(here):
    results = build_index(PRICES, "out", **OPTIONS)
    files = set(snapshot("out"))
    assert (
        "makes its whole index a weighted one" in results.update(weights=WEIGHTS[20:]).warnings[0]
    )
    assert_is_fresh(results, PRICES, WEIGHTS[20:])
    results.undo()
    assert_is_fresh(results, PRICES, None)
    assert not results.today().weighted and "weighted" not in results.index.attrs
    assert set(snapshot("out")) == files


def test_a_renamed_asset_keeps_its_weight_under_either_name(here):
    results = build_index(PRICES[:60], "out", weights=until(58), **OPTIONS)
    results.update(rename={"A00": "NEW"})
    prices, later = (each.rename(columns={"A00": "NEW"}) for each in (PRICES, WEIGHTS[29:]))
    results.update(prices[59:], weights=later)
    assert_is_fresh(results, PRICES, WEIGHTS)


def test_a_folder_of_a_store_keeps_its_weights_and_takes_later_ones(here):
    gross = (PRICES / PRICES.shift())[1:].rename_axis(index="time", columns="asset")
    gross.columns = gross.columns.astype(object)
    xr.Dataset({"returns": gross}).to_zarr("in.zarr", zarr_format=2)
    results = build_index("in.zarr", "out", weights=until(58), point_in_time=True)
    results.update(groups=halves(PRICES))
    assert_is_fresh(results, PRICES, until(58))
    results.update(weights=WEIGHTS[29:])
    assert_is_fresh(results, PRICES, WEIGHTS)
    assert results.today().weights_date == np.datetime_as_string(WEIGHTS.index.values[-1], "D")


def test_a_snapshot_that_is_misspelt_or_cut_off_does_not_pass_in_silence(here):
    results, latest = build_index(PRICES[:61], "out", weights=PRICES[:60]), PRICES[60:61]
    with pytest.raises(InputError, match=r"the weights have A0. Inc"):
        results.update(weights=latest.add_suffix(" Inc"))
    misspelt = (latest * 0 + 1).rename(columns={"A00": "A0O"})
    assert (
        "14% of the latest weights: A0O"
        in results.update(weights=misspelt, dry_run=True).warnings[0]
    )
    assert "under half as many" in results.update(weights=latest.iloc[:, :2]).warnings[0]
    said = results.update(PRICES[60:63].drop(columns="A00"), force=True).warnings
    assert any("The index ends on 2020-03-25" in each for each in said)


@pytest.mark.parametrize("at_once", [False, True])
def test_unchanged_weights_under_an_assets_new_name_are_no_restatement(here, at_once):
    prices, names = market(60, 6), {"A01": "NEW"}
    weights = holdings(prices)
    results = build_index(prices[:40], "out", weights=weights[:4])
    if not at_once:
        results.update(rename=names)
    renamed = prices.rename(columns=names)
    results.update(renamed[39:], weights=weights.rename(columns=names), rename=names)
    close(results.fcix, quiet_index(prices, weights=weights)["fcix"], 1e-10)
