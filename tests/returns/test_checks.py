"""Dirty prices: each rule against a direct calculation in pandas, on every kind of input."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import bars, close, market, quiet_index
from hypothesis import given
from hypothesis import strategies as st

from fcix_dask import FcixWarning, InputError, build_index, chaos_index, open_results
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.returns.audit import as_rows


def gross_of(prices):
    return (prices / prices.shift())[1:]


def of_returns(gross):
    raw = {
        "max_move": "off",
        "min_coverage": 1e-9,
        "holidays": "keep",
        "overnight": "keep",
        "errors": "keep",
    }
    return quiet_index(gross - 1, values="returns", **raw)["fcix"]


def reasons(audit, word):
    return [(date, asset) for _, date, asset, _, reason in audit if word in reason]


@pytest.fixture(params=["frame", "file", "returns", "store", "update"])
def index_of(request, here):
    """The index, audit and suspects of some prices, by one of the ways in."""

    def compute(prices, **options):
        way, options = request.param, {"chunk_rows": 7, "overwrite": True} | options
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FcixWarning)
            if way in ("frame", "returns"):
                del options["overwrite"]
                table = prices if way == "frame" else gross_of(prices)
                found = chaos_index(table, values="returns" if way != "frame" else None, **options)
                return found["fcix"], found.attrs["audit"], found.attrs["suspects"]
            if way == "store":
                returns = xr.DataArray(gross_of(prices), dims=("time", "asset"), name="returns")
                returns.to_zarr("in.zarr", mode="w", zarr_format=2)
                results = build_index("in.zarr", "out", **options)
                assert len(results.tensor) == len(results.fcix)
            else:
                prices[: 12 if way == "update" else None].to_parquet("prices.parquet")
                results = build_index("prices.parquet", "out", **options)
                if way == "update":
                    results.update(prices[11:])
        stored = Snapshot(Folder("out"))
        return results.fcix, as_rows(stored.audit), stored.suspects

    return compute


def test_a_padded_holiday_is_no_trading_date(index_of):
    prices = market(60, 25)
    prices.iloc[[21, 22, 35], 1:] = prices.iloc[[20, 20, 34], 1:]  # One asset trades abroad.
    holidays = prices.index[[21, 22, 35]]
    fcix, audit, _ = index_of(prices)
    close(fcix, of_returns(gross_of(prices.drop(holidays))), 1e-10)
    assert reasons(audit, "holiday") == [(f"{day:%F}", "") for day in holidays]
    assert len(index_of(prices, holidays="keep")[0]) == 59


def test_a_holiday_after_a_thin_date_and_with_blanks():
    prices = market(40, 10)
    prices.iloc[21] = prices.iloc[19]
    prices.iloc[20, 1:] = prices.iloc[21, :2] = np.nan
    close(quiet_index(prices)["fcix"], of_returns(gross_of(prices.drop(prices.index[20:22]))))


def test_a_stale_asset_is_absent_until_it_moves(index_of):
    prices = market()
    prices.iloc[20:, 0], prices.iloc[15:30, 1] = prices.iloc[20, 0], prices.iloc[15, 1]
    gross = gross_of(prices)
    fcix, audit, _ = index_of(prices, stale=3)
    is_idle = (gross == 1).rolling(3).sum() == 3
    close(fcix, of_returns(gross.mask(is_idle | is_idle.shift(fill_value=False))), 1e-10)
    close(index_of(prices, stale=3, errors="keep")[0], of_returns(gross.mask(is_idle)), 1e-10)
    close(index_of(prices, stale="off")[0], of_returns(gross), 1e-10)
    assert reasons(audit, "unchanged") == [("2020-01-27", "A01"), ("2020-02-03", "A00")]
    assert reasons(audit, "ends a stale run") == [("2020-02-12", "A01")]


@pytest.mark.parametrize("rows", [1, 4, None])
def test_dead_stocks_are_absent_by_default(rows):
    prices = market(250, 60)
    prices.iloc[:, :30] = prices.iloc[0, :30].to_numpy()
    with pytest.warns(FcixWarning, match="30 runs of unchanged prices"):
        found = chaos_index(prices, chunk_rows=rows)
    gross = gross_of(prices)
    gross.iloc[9:, :30] = np.nan
    close(found["fcix"], of_returns(gross), 1e-10)


@given(st.integers(0, 999), st.integers(1, 12), st.sampled_from([1, 3]))
@pytest.mark.slow
def test_the_checks_do_not_depend_on_the_chunks(seed, rows, lag):
    random, prices = np.random.default_rng(seed), market(50, 6, seed)
    start = random.integers(30)
    prices.iloc[start : start + random.integers(25), 1] = 7.0
    prices.iloc[random.integers(50), 2] *= 2
    prices = prices.mask(random.random(prices.shape) < 0.04)
    whole, cut = (quiet_index(prices, lag=lag, chunk_rows=each).attrs for each in (None, rows))
    assert all(whole[key] == cut[key] for key in ("audit", "suspects", "warnings"))


def test_moves_across_gaps_are_counted_or_bridged(here, monkeypatch):
    monkeypatch.setattr("fcix_dask.store.sizes.CHUNK_BYTES", 8 * 6 * 5)
    prices = market()
    prices.iloc[10:23, 0] = prices.iloc[30, 1] = prices.iloc[:5, 2] = prices.iloc[50:, 3] = np.nan
    lost = [("2020-02-03", "A00"), ("2020-02-13", "A01")]
    assert reasons(quiet_index(prices).attrs["audit"], "gap") == lost
    bridged = build_index(prices, "out", gaps="bridge", chunk_rows=7)
    close(bridged.fcix, of_returns((prices / prices.ffill().shift())[1:]))
    assert bridged.audit.empty
    monkeypatch.setattr("fcix_dask.returns.inspection._MOST_GAPS_LISTED", 1)
    minutes = prices.set_axis(pd.date_range("2020-01-06 09:30", periods=60, freq="min"))
    audit = quiet_index(minutes, gaps="skip").attrs["audit"]
    assert [row[2:4] for row in audit] == [("A00", 1), ("A01", 1)]


def tokyo():
    stamps = bars("Asia/Tokyo", ("09:00", "11:30"), ("12:30", "15:00"), step="30min", days=6)
    opens = np.isin(stamps.strftime("%H:%M"), ["09:00", "12:30"])[1:]
    return market(len(stamps)).set_axis(stamps.tz_convert(None).rename("time")), opens


def test_no_return_spans_a_night_or_a_lunch_break(index_of):
    prices, opens = tokyo()
    fcix, audit, _ = index_of(prices)
    close(fcix, of_returns(gross_of(prices)[~opens]), 1e-10)
    assert len(audit) == len(reasons(audit, "break")) == opens.sum()
    close(index_of(prices, overnight="keep")[0], of_returns(gross_of(prices)), 1e-10)


def test_no_bridge_spans_a_night():
    prices, _ = tokyo()
    prices.iloc[[12, 26], 0] = np.nan  # An opening bar, and one within a session.
    counts = quiet_index(prices, gaps="bridge")["n_assets"].to_series()
    assert counts[prices.index[[13, 27]]].tolist() == [5, 6]


def dirty():
    prices = market(300, 60)
    prices.iloc[50:, 0] /= 2
    prices.iloc[100, 1] *= 1.8
    prices.iloc[150:, 2] *= 0.1
    prices.iloc[200:, 3] *= 0.6
    prices.iloc[120, 4] *= 10  # Both of its returns are screened, and rightly.
    prices["A05"] *= np.exp(np.random.default_rng(1).normal(0, 0.05, 300)) ** (
        prices.index.year == 2020
    )
    return prices


def test_each_kind_of_suspect_is_found(index_of, request):
    *_, suspects = index_of(dirty())
    # Returns that a vendor has computed are real, unless they cannot be.
    are_prices = request.node.callspec.id not in ("returns", "store")
    action = "drop" if are_prices else ""
    assert {tuple(row[:4]) for row in suspects} == {
        ("A00", "2020-03-11", "", "split"),
        ("A01", "2020-05-20", action, "reversal"),
        ("A01", "2020-05-21", action, "reversal"),
        ("A02", "2020-07-29", action, "split" if are_prices else "collapse"),
        ("A03", "2020-10-07", "", "dominant"),
        ("A04", "2020-06-17", "drop", "reversal"),
        ("A04", "2020-06-18", "drop", "reversal"),
        ("A05", "2020", "", "year"),
    }


def test_a_split_among_two_assets_is_a_suspect():
    prices = market(10, 2)
    prices.iloc[5:, 0] /= 2
    with pytest.warns(FcixWarning, match="1 move of the size of a split.*first: A00 -5"):
        chaos_index(prices)


@pytest.mark.parametrize("n_assets", [3, 6, 20, 200])
def test_clean_prices_have_no_suspects_and_no_warning(n_assets):
    result = quiet_index(market(1000, n_assets))
    assert not result.attrs["suspects"] and not result.attrs["audit"]
    assert len(result.attrs["warnings"]) == (n_assets < 50)


def test_the_summarys_advice_settles_the_suspects(here, fcix):
    prices = dirty()
    prices.to_csv("prices.csv")
    said = fcix("index", "prices.csv", "-o", "out")
    assert "2 possible errors to check, making" in said.out and "Warning" not in said.err
    table = pd.read_csv("out/suspects.csv", dtype=str)
    table["action"] = np.where(table["asset"].isin(["A02", "A03"]), "Keep", "drop")
    table.to_csv("out/suspects.csv", index=False, sep=";", encoding="utf-8-sig")
    edited, advice = Path("out/suspects.csv").read_bytes(), said.out.partition("then run fcix ")[2]
    assert "to check" not in fcix(*advice.split()[:4]).out
    assert next(Path("out").glob("suspects-edited-*")).read_bytes() == edited

    gross = gross_of(prices)
    gross.iloc[49, 0] = gross.iloc[99:101, 1] = gross.iloc[119:121, 4] = np.nan
    gross.loc["2020", "A05"] = np.nan
    results = open_results("out")
    close(results.fcix, of_returns(gross))
    assert results.explain("2020-07-29").assets.index[0] == "A02"
    close(quiet_index(prices, overrides=results.suspects)["fcix"], results.fcix)
    assert json.loads(fcix("status", "out", "--json").out)["state"] == "complete"


def test_overrides_match_names_as_members_do():
    prices = market().rename(columns={"A00": "BRK-B"})
    table = pd.DataFrame({"asset": ["brk.b"], "date": ["2020-01-06"], "action": ["drop"]})
    assert reasons(quiet_index(prices, overrides=table).attrs["audit"], "dropped") == [
        ("2020-01-06", "BRK-B")
    ]


def test_faults_in_overrides_are_named():
    def overrides(*row):
        return pd.DataFrame([row], columns=["asset", "date", "action"])

    with pytest.raises(InputError, match="line 2: 'delete' is no action"):
        chaos_index(market(), overrides=overrides("A00", "2020-01-06", "delete"))
    for row in (("ZZZ", "2020-01-06"), ("A00", "2020-01-05")):
        with pytest.warns(FcixWarning, match=f"do nothing: {' '.join(row)}"):
            chaos_index(market(), overrides=overrides(*row, "drop"))


@pytest.mark.parametrize("flag", [("--min-coverage", 0.9), ("--gaps", "bridge"), ("--sheet", "a")])
def test_a_flag_that_cannot_apply_to_a_store_is_refused(here, fcix, flag):
    xr.DataArray(gross_of(market()), dims=("time", "asset"), name="returns").to_zarr(
        "in.zarr", zarr_format=2
    )
    assert f"{flag[0]} cannot apply" in fcix("index", "in.zarr", "-o", "out", *flag, code=2).err
