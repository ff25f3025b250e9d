"""What evenings bring. Whatever arrives, the folder can be brought to equal a fresh run."""

import json
import os
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import US_PANEL, close, market, quiet_index, snapshot

from fcix_dask import InputError, build_index, open_results
from fcix_dask.store import publish

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")


def stocks(n_dates=130, n_assets=52):
    return market(n_dates, n_assets) * np.random.default_rng(1).lognormal(0, 0.8, n_assets)


@pytest.fixture(params=["simulated", pytest.param("real", marks=pytest.mark.slow)])
def prices(request, here):
    if request.param == "simulated":
        return stocks()
    request.getfixturevalue("shared")
    return (
        pd.read_parquet(US_PANEL)["2018-03-05":]
        .iloc[:130]
        .dropna(axis=1)
        .iloc[:, :150]
        .astype(float)
    )


@pytest.fixture
def out(prices):
    return build_index(prices[:120], "out", point_in_time=True, chunk_rows=16)


def equals_fresh(results, prices, **options):
    settings = results.index.attrs["settings"]
    rules = {name: settings[name] for name in {"point_in_time", "gaps", "lag"} & set(settings)}
    fresh, found = quiet_index(prices, **rules | options), results.index
    assert np.array_equal(found["time"], fresh["time"])
    for name in {"fcix", "n_assets", "fcix_point_in_time"} & set(fresh):
        close(found[name], fresh[name], 1e-10)


def refused(results, evening, words, **options):
    before = snapshot(results)
    with pytest.raises(InputError, match=words):
        results.update(evening, **options)
    assert snapshot(results) == before


def test_a_date_in_the_future(out, prices):
    evening = prices[119:121].rename(index={prices.index[120]: pd.Timestamp("2134-08-23")})
    refused(out, evening, "in the future: 2134-08-23")


def test_a_shifted_row_is_refused_and_can_be_forced_and_undone(out, prices):
    evening = prices[119:121].copy()
    evening.iloc[1] = np.roll(evening.iloc[1], 1)
    refused(out, evening, "does not look like this market.*shifted by one column")
    assert out.update(evening, force=True).status == "added"
    out.undo()
    equals_fresh(out, prices[:120])


@pytest.mark.parametrize("day", ["2020-03-09", "2020-03-16", "2020-11-09", "2008-10-13"])
def test_a_real_crash_passes(shared, here, day):
    prices = pd.read_parquet(US_PANEL)[:day].iloc[-60:, :150].astype(float)
    assert build_index(prices[:-1], "out").update(prices[-2:]).dates_added == [day]


def test_a_padded_holiday_is_known_the_next_evening(out, prices):
    prices.iloc[120] = prices.iloc[119]
    assert not out.update(prices[119:121]).dates_added
    shutil.copytree("out", "alone")
    out.update(prices[120:122])
    open_results("alone").update(prices[121:122])
    for each in (out, open_results("alone")):
        equals_fresh(each, prices[:122])
        assert each.audit["reason"].str.contains("holiday").sum() == 1


@pytest.mark.parametrize("fault", ["high", "low", "mid-session", "twice"])
def test_a_corrected_last_price_is_named_and_mended(out, prices, fault):
    evening = prices[119:121].copy()
    if fault == "mid-session":
        evening.iloc[1] = evening.mean()
    else:
        evening.iloc[1, 3] *= {"high": 1.08, "low": 0.97, "twice": 2}[fault]
    out.update(evening)
    named = "" if fault == "mid-session" else f"{prices.columns[3]}: stored"
    refused(out, prices[120:122], f"(?s){named}.*a price has changed")
    out.update(prices[120:122], restated="take")
    equals_fresh(out, prices[:122])


def test_a_wrong_price_is_mended_even_after_closes_alone(out, prices):
    evening = prices[119:121].copy()
    evening.iloc[1, 3] *= 1.1
    out.update(evening)
    out.update(prices[121:122])
    out.update(prices[120:123], restated="take")
    equals_fresh(out, prices[:123])


@pytest.mark.parametrize("restated", [None, "take"])
def test_a_split_or_a_dividend_is_no_correction(out, prices, restated):
    scale = np.ones(prices.shape[1])
    scale[:4] = 0.5, 0.993, 10, 0.988
    change = out.update(prices[119:121] * scale, restated=restated)
    assert any("split or a dividend" in note and prices.columns[1] in note for note in change.notes)
    equals_fresh(out, prices[:121])


def test_a_price_is_not_corrected_twice(out, prices):
    wrong = prices.copy()
    wrong.iloc[120, 3] *= 1.1
    out.update(wrong[119:122])
    out.update(prices[119:122], restated="take")
    out.update(prices[120:123], restated="take")
    equals_fresh(out, prices[:123])


def test_a_half_blank_date_is_put_in_later(out, prices):
    blank = prices.copy()
    blank.iloc[120, prices.shape[1] // 3 :] = np.nan
    refused(out, blank[119:121], f"Too few .* on {prices.index[120]:%F}.* Give a fuller one")
    assert "NOT added" in out.update(blank[119:122]).warnings[0]
    equals_fresh(out, blank[:122])
    refused(out, prices[120:122], "both sides")
    assert "put in" in out.update(prices[119:122]).summary
    equals_fresh(out, prices[:122])
    assert "date" not in set(out.audit["kind"])
    out.undo()
    equals_fresh(out, blank[:122])


def test_a_day_that_a_file_of_returns_skips(out, prices):
    net = prices / prices.shift() - 1
    assert f"skips {prices.index[120]:%F}" in out.update(net[121:123], values="returns").warnings[0]
    out.update(net[120:121], values="returns")
    equals_fresh(out, prices[:123])


@pytest.mark.parametrize("first", [0, 119])
def test_a_renamed_ticker(out, prices, first):
    old, stored = prices.columns[5], out.index["fcix_point_in_time"]
    renamed = prices.rename(columns={old: "NEW"})
    refused(out, renamed[first:121], f"NEW has the past of {old}.*rename={{'{old}': 'NEW'}}")
    assert not out.update(renamed[first:121], rename={old: "NEW"}).warnings
    close(out.index["fcix_point_in_time"][:-1], stored, 0)
    out.update(prices[120:122])  # The old name now stands for the new.
    equals_fresh(out, prices[:122])
    assert "NEW" in out.index["asset"] and old not in out.index["asset"]
    out.undo()
    out.undo()
    assert old in out.index["asset"] and not out.index.attrs["settings"]["rename"]


def test_prices_in_cents_may_be_restated_for_dividends_but_not_be_wrong(prices):
    prices = prices.loc[:, prices.min() > 2]
    out, random = build_index(prices[:120].round(2), "out"), np.random.default_rng(0)
    for row in range(120, 129):
        prices.iloc[:row, random.integers(prices.shape[1], size=2)] *= 0.993
        assert out.update(prices[row - 5 : row + 1].round(2)).status == "added"
    prices.iloc[126, 0] *= 1.01
    refused(out, prices[124:].round(2), "restates 2 stored returns")


def test_a_daily_bar_for_a_monthly_folder(here):
    daily = stocks(400)
    monthly = daily.groupby(daily.index.to_period("M")).tail(1)[:-1]
    out = build_index(monthly[:-1], "out")
    refused(out, daily[monthly.index[-2] :][:2], "adds some that are . days? apart")
    assert not out.update(monthly[-1:]).warnings


def test_closes_alone(out, prices):
    split = prices[120:121].copy()
    split.iloc[0, 2] /= 2
    refused(out, split, f"look like splits: {prices.columns[2]} -")
    refused(out, prices[121:122], f"lacks {prices.index[120]:%F}.*force=True")
    change = out.update(prices[120:121])
    assert not change.warnings and any("cannot show a dividend" in note for note in change.notes)
    equals_fresh(out, prices[:121])


def test_exclude_and_overrides_need_no_input(out, prices):
    gone, asset, day = prices.columns[0], prices.columns[1], f"{prices.index[50]:%F}"
    overrides = pd.DataFrame({"asset": [asset], "date": [day], "action": ["drop"]})
    refused(out, None, "'TYPO', which is no asset", exclude="TYPO")
    out.update(exclude=gone)
    out.update(overrides=overrides)
    assert out.update(overrides=overrides, exclude=gone).status == "nothing new"
    assert not out.update(prices[119:121]).warnings
    equals_fresh(out, prices[:121], exclude=gone, overrides=overrides)
    for _ in range(3):
        out.undo()
    equals_fresh(out, prices[:120])


def test_with_keep_a_new_assets_past_leaves_the_point_in_time_series(here):
    prices = stocks()
    out = build_index(prices.iloc[:120, 1:], "out", point_in_time=True)
    stored = out.index["fcix_point_in_time"]
    out.update(prices[:121], restated="keep")
    out.update(prices[120:])
    close(out.index["fcix_point_in_time"][:119], stored, 0)
    close(out.fcix, quiet_index(prices)["fcix"], 1e-10)


def test_a_script_sees_what_would_change_and_what_did(here, fcix):
    prices = stocks()
    build_index(prices[:120], "out")
    prices[119:122].drop(columns="A01").to_csv("evening.csv")
    before = snapshot("out")
    trial = json.loads(fcix("update", "out", "evening.csv", "--dry-run", "--json").out)
    assert snapshot("out") == before and not Path("out/.fcix").exists()
    done = json.loads(fcix("update", "out", "evening.csv", "--json").out)
    assert done["status"] == "added" and len(done["dates_added"]) == 2
    assert all(trial[key] == done[key] for key in done.keys() - {"dry_run", "notes"})
    assert json.loads(fcix("update", "out", "evening.csv", "--json").out)["status"] == "nothing new"
    status = fcix("status", "out").out
    assert "evening.csv" in status and "nothing new for 1 asset" in status
    assert "Took back" in fcix("undo", "out").out
    assert "no update to take back" in fcix("undo", "out", code=2).err
    assert not list(Path("out").glob("history.fcix/*"))


def test_a_folder_of_the_first_release_updates_and_undoes(analysed_folder, here):
    prices, out = market(130, 5, ragged=True), open_results(shutil.copytree(analysed_folder, "out"))
    Path("out/audit.csv").unlink()
    refused(out, prices[120:121], "keeps no prices")
    out.update(prices[119:125])
    assert out.status()["stores"]["analysis.zarr"] == "stale"
    out.undo()
    assert out.status()["stores"]["analysis.zarr"] == "complete"
    equals_fresh(out, prices[:120])
    out.undo(after=prices.index[100])
    equals_fresh(out, prices[:101])


@pytest.mark.parametrize("shifted", [8, 20])
def test_a_shift_of_the_last_columns_only(here, shifted):
    prices = stocks(n_assets=250).sort_index(axis=1)
    evening = prices[119:121].copy()
    evening.iloc[1, -shifted:] = prices.iloc[120, -shifted - 1 : -1].to_numpy()
    refused(build_index(prices[:120], "out"), evening, "shifted by one column")


@pytest.mark.parametrize("first", [116, 117])
def test_a_file_that_ends_on_a_corrected_price(prices, first):
    wrong = prices[:120].copy()
    wrong.iloc[117, 3] *= 0.9
    out = build_index(wrong, "out")
    dates = f"from {prices.index[116]:%F} to {prices.index[118]:%F}"
    refused(out, prices[first:118], dates, restated="take")
    assert not out.update(prices[116:119], restated="take").warnings
    equals_fresh(out, prices[:120])


@pytest.mark.parametrize(
    ("gaps", "since"), [("skip", 118), ("skip", 119), ("bridge", 118), ("bridge", 119)]
)
def test_prices_that_were_missing_before(prices, gaps, since):
    blank = prices[:120].copy()
    blank.iloc[since:, :9] = np.nan
    out = build_index(blank, "out", gaps=gaps)
    out.update(prices[119:121])
    equals_fresh(out, prices[119:121].combine_first(blank))
    out.update(prices[since - 1 : 121], restated="take")
    equals_fresh(out, prices[:121])


def test_in_a_month_much_of_the_market_pays_a_dividend(here):
    daily = stocks(900)
    monthly = daily.groupby(daily.index.to_period("M")).tail(1)[:-1].copy()
    out = build_index(monthly[:-1], "out")
    monthly.iloc[:-1, ::2] *= 0.993
    assert not out.update(monthly[-2:]).warnings
    equals_fresh(out, monthly)


def test_a_ticker_renamed_in_closes_alone_brings_its_past_later(out, prices):
    old = prices.columns[5]
    renamed = prices.rename(columns={old: "NEW"})
    assert "now called NEW" in out.update(renamed[120:121]).warnings[0]
    refused(out, renamed[:122], f"NEW has the past of {old}.*take back", restated="take")
    out.undo()
    out.update(renamed[:122], rename={old: "NEW"})
    equals_fresh(out, prices[:122])


def test_yesterdays_returns_under_todays_date(out, prices):
    net = prices / prices.shift() - 1
    refused(out, net.shift()[120:121], "repeat those of", values="returns")


def test_a_daily_bar_for_an_intraday_folder(here):
    prices = stocks(41)
    hours = pd.date_range("2020-01-06", periods=120, freq="h")
    out = build_index(prices[:40].set_axis(hours[(hours.hour > 8) & (hours.hour < 17)]), "out")
    refused(out, prices[40:].set_axis(pd.to_datetime(["2020-01-13"])), "is daily, but")


def test_a_correction_that_passed_for_a_dividend(out, prices):
    evening = prices[119:121].copy()
    evening.iloc[1, 3] *= 1.01
    out.update(evening)
    assert any("a date earlier" in note for note in out.update(prices[120:122]).notes)
    assert out.update(prices[119:122], restated="take").returns_changed == 1
    equals_fresh(out, prices[:122])


class Desk:
    """Good and bad evenings, undos and kills. `seen` is the data that the folder has taken."""

    def __init__(self, seed, monkeypatch):
        self.random, self.monkeypatch = np.random.default_rng(seed), monkeypatch
        self.right = stocks(90, 12)
        self.right.iloc[:45, -1] = self.right.iloc[[43, 44, 50], 0] = np.nan
        rules = [{"point_in_time": True}, {"layout": "dense", "lag": 2}, {"gaps": "bridge"}][
            seed % 3
        ]
        self.seen = [self.right[:40].dropna(axis=1, how="all")]
        self.out = build_index(self.seen[0], "out", chunk_rows=6, **rules)

    def maybe_killed(self, work):
        """Whether it took effect. A kill comes at some step of writing or publishing."""
        before, left = self.out.index.attrs["fingerprint"], [self.random.integers(1, 120)]

        def dying(function):
            def call(*arguments):
                left[0] -= 1
                if not left[0]:
                    raise SystemExit
                return function(*arguments)

            return call

        with self.monkeypatch.context() as patch, suppress(SystemExit):
            patch.setattr(os, "replace", dying(os.replace))
            patch.setattr(publish, "remove", dying(publish.remove))
            work()
        return self.out.index.attrs["fingerprint"] != before

    def send(self, file, **options):
        if self.maybe_killed(lambda: self.out.update(file, **options)):
            self.seen.append(file.combine_first(self.seen[-1]))

    def step(self):
        seen, kind = self.seen[-1], self.random.integers(8)
        last = self.right.index.get_loc(self.out.fcix.index[-1])
        file = pd.concat([seen[: self.right.index[last]][-1:], self.right[last + 1 : last + 3]])
        if kind == 0:
            self.send(file.drop(file.index[1]))
        elif kind == 1:
            file.iloc[-1] = np.roll(file.iloc[-1], 1)
            with pytest.raises(InputError, match="does not look like"):
                self.out.update(file)
        elif kind == 2:
            file.iloc[-1, 2] *= 1.2
            self.send(file)
        elif kind == 3:
            self.send(self.right[: last + 1], restated="take")
        elif kind == 4 and len(self.seen) > 1:
            if self.maybe_killed(self.out.undo):
                self.seen.pop()
        else:
            self.send(file[1:] if kind == 5 else file)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_any_run_of_evenings(here, monkeypatch, seed):
    desk = Desk(seed, monkeypatch)
    for _ in range(14):
        desk.step()
        equals_fresh(desk.out, desk.seen[-1])
        assert not desk.out.status()["faults"]
    desk.out.undo(after=desk.right.index[41])
    equals_fresh(desk.out, desk.seen[-1][: desk.right.index[41]])
    desk.out.update(desk.right, restated="take")
    equals_fresh(desk.out, desk.right)
    tensor = xr.open_zarr("out/tensor.zarr")
    if "comparison" in tensor:
        close(tensor["comparison"][1:], desk.out.tensor, 1e-14)
