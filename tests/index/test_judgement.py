"""Errors are set aside and real crashes count, with no flags, by every way in."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import US_PANEL, bars, close, halves, market, quiet_index, same_index
from hypothesis import given
from hypothesis import strategies as st

from fcix_dask import InputError, build_index, open_results
from fcix_dask.returns.suspects import suspects_table

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")


def gross_of(prices):
    return (prices / prices.shift())[1:]


def unjudged(gross):
    raw = {"max_move": "off", "errors": "keep", "holidays": "keep", "min_coverage": 1e-9}
    return quiet_index(gross - 1, values="returns", **raw)


def listed(index, action):
    """The asset and kind of the suspects with this action, but for news."""
    rows = [row for row in index.attrs["suspects"] if row[2] == action]
    return sorted({(row[0], row[3]) for row in rows if row[3] not in ("dominant", "volatile")})


@pytest.mark.parametrize("factor", [0.01, 0.4, 0.6, 1.7, 2, 100])
def test_one_wrong_price_takes_its_two_returns_with_it(factor):
    prices = market(80, 30).pow(0.5)
    gross = gross_of(prices)
    prices.iloc[40, 3] *= factor
    gross.iloc[39:41, 3] = np.nan
    found = quiet_index(prices)
    same_index(found, unjudged(gross))
    assert listed(found, "drop") == [("A03", "reversal")]
    assert [row[1:3] for row in found.attrs["audit"]] == [
        (f"{date:%F}", "A03") for date in prices.index[40:42]
    ]


def test_a_spike_in_a_wild_stock_stays_as_a_doubt():
    prices = market(80, 30)
    prices["A03"] **= 6
    prices.iloc[40, 3], prices.iloc[41, 3] = 2 * prices.iloc[39, 3], prices.iloc[39, 3]
    found = quiet_index(prices)
    assert ("A03", "reversal") in listed(found, "") and not listed(found, "drop")


def test_a_price_that_is_wrong_for_a_week_is_no_collapse():
    prices = market(80, 30)
    prices.iloc[40:45, 3] *= 7
    assert listed(quiet_index(prices), "drop") == [("A03", "reversal"), ("A03", "rise")]


@pytest.mark.parametrize(("n_splits", "action"), [(2, ""), (3, "drop")])
def test_only_the_whole_input_can_tell_that_splits_are_not_adjusted(n_splits, action):
    prices = market(200, 40).pow(0.5)
    for at, factor in enumerate([2, 3.02, 0.5][:n_splits]):
        prices.iloc[40 + 30 * at :, at] /= factor
    prices.iloc[170:, 9] /= 1.48
    names = [f"A{at:02}" for at in range(n_splits)] + (["A09"] if action else [])
    assert listed(quiet_index(prices), action) == [(name, "split") for name in names]


@pytest.mark.parametrize(("size", "is_wild", "is_real"), [(0.1, 0, 0), (0.1, 1, 1), (0.15, 0, 1)])
def test_a_collapse_counts_in_full_and_is_fitted_at_the_limit(here, size, is_wild, is_real):
    prices = market(80, 30).pow(0.2)
    prices.iloc[32:40:2, 3] *= 1 + 0.12 * is_wild
    prices.iloc[40:, 3] *= size
    gross, date = gross_of(prices), prices.index[40]
    gross.loc[date, "A03"] *= 1 if is_real else np.nan
    results = build_index(prices, "out")
    close(results.fcix, unjudged(gross.clip(lower=1 / 3))["fcix"], 1e-10)
    close(results.index["market_return"], gross.mean(axis=1) - 1)
    if is_real:
        fall = gross.loc[date, "A03"]
        assert results.index["top_return"].sel(time=date)[0] == fall
        close(results.explain(date).assets["return"]["A03"], fall - 1)


@pytest.mark.parametrize("way", ["returns", "weekly"])
def test_a_vendors_returns_and_slow_prices_are_real_and_only_capped(way):
    prices = market(80, 30)
    prices.iloc[20, 1] /= 2
    prices.iloc[40:, 2] *= 4
    prices.iloc[60:, 3] /= 10
    if way == "weekly":
        prices.index = pd.date_range("2020-01-03", periods=80, freq="7D")
    gross = gross_of(prices)
    found = quiet_index(prices) if way == "weekly" else quiet_index(gross - 1, values="returns")
    close(found["fcix"], unjudged(gross.clip(1 / 3, 3))["fcix"], 1e-10)
    close(found["market_return"], gross.mean(axis=1) - 1)


@pytest.mark.parametrize("layout", ["factored", "dense"])
def test_a_junk_series_is_left_out_unless_it_is_kept(layout):
    prices = market(200, 30)
    prices.iloc[10:110:20, 7] *= 50
    found = quiet_index(prices, layout=layout)
    close(found["fcix"], quiet_index(prices.drop(columns="A07"))["fcix"], 1e-10)
    assert found.attrs["suspects"] == [("A07", "", "drop", "junk", None, None)]
    assert [row[:4] for row in found.attrs["audit"]] == [("asset", "", "A07", 10)]
    kept = suspects_table(found.attrs["suspects"]).assign(action="keep")
    assert "A07" in quiet_index(prices, overrides=kept, layout=layout)["asset"]


@pytest.mark.parametrize("halt", ["blank", "padded"])
@pytest.mark.parametrize("gaps", ["skip", "bridge"])
def test_the_move_that_ends_a_halt_counts_in_the_assets_return(here, halt, gaps):
    prices = market(80, 30)
    prices.iloc[38:, 0] *= 0.7
    prices.iloc[26:38, 0] = np.nan if halt == "blank" else prices.iloc[25, 0]
    results = build_index(prices, "out", gaps=gaps, chunk_rows=9)
    month = results.explain("2020-02", to="2020-02", top=30).assets["return"]["A00"]
    close(month, prices["A00"]["2020-02-28"] / prices["A00"]["2020-01-31"] - 1)
    day = results.index.sel(time=prices.index[38])
    assert day["n_assets"] == (29 if gaps == "skip" else 30)
    close(day["market_return"], gross_of(prices.ffill()).iloc[37].mean() - 1)


def test_a_session_on_a_saturday_is_set_aside_even_in_the_usual_hours(here):
    stamps = bars("UTC", ("09:30", "11:00"), step="10min", days=20).tz_localize(None)
    test = stamps[-10:] + pd.Timedelta(days=1)
    prices = market(210, 8).set_axis(stamps.append(test))
    results = build_index(prices, "out")
    close(results.fcix, quiet_index(prices[:-10])["fcix"])
    assert any("2024-03-30 are set aside" in note for note in results.today().notes)


def test_a_change_of_hours_is_only_a_doubt():
    stamps = bars("UTC", ("09:30", "11:00"), step="10min", days=40).tz_localize(None)
    later = stamps[:-30].append(stamps[-30:] + pd.Timedelta(hours=5))
    found = quiet_index(market(400, 8).set_axis(later))
    assert listed(found, "") == [("*", "session")] and found["time"][-1] == later[-1]


def test_a_holding_that_is_bought_as_its_gap_ends_has_no_part_in_that_move():
    prices = market(60, 6)
    prices.iloc[10:40, 0] = np.nan
    weights = pd.DataFrame(1.0, prices.index[[0, 39]], prices.columns)
    weights.iloc[0, 0] = 0
    found = quiet_index(prices, weights=weights)["market_return"].sel(time=prices.index[40])
    close(found, gross_of(prices).iloc[39].mean() - 1)


def spoilt(seed, n_dates=130):
    """Prices with every kind of error and a real collapse, each on a random date."""
    random, prices = np.random.default_rng(seed), market(n_dates, 24, seed).pow(0.5)
    rows = iter(random.integers(95, n_dates - 2, 12))
    prices.iloc[next(rows), 0] *= 2
    for column in (1, 2, 3, 8, 9):
        prices.iloc[next(rows) :, column] /= 2
    prices.iloc[next(rows) :, 4] *= 0.15
    row = next(rows)
    prices.iloc[row - 14 : row, 5] = prices.iloc[row - 15, 5]
    row = next(rows)
    prices.iloc[row - 3 : row, 6] = np.nan
    prices.iloc[[10, 30, 50, 70, next(rows)], 7] *= 9
    row = next(rows)
    prices.iloc[row, 12:] = prices.iloc[row - 1, 12:]
    return prices


@pytest.mark.parametrize(
    ("seed", "options"),
    [
        (0, {}),
        (1, {"layout": "dense", "lag": 2}),
        (2, {"gaps": "bridge"}),
        (3, {"resample": "W", "layout": "dense"}),
    ],
)
def test_updates_and_undos_equal_a_fresh_run_as_later_dates_reveal_errors(here, seed, options):
    prices = spoilt(seed)
    options = options | {"point_in_time": True, "groups": halves(prices), "chunk_rows": 16}
    results, stops = build_index(prices[:94], "out", **options), [*range(94, 130, 3), 130]

    def assert_is_fresh(stop):
        fresh = quiet_index(prices[:stop], **options)
        same_index(results.index, fresh, 1e-9)
        assert set(
            results.suspects["asset"] + results.suspects["date"] + results.suspects["action"]
        ) == {"".join(row[:3]) for row in fresh.attrs["suspects"]}
        assert len(results.audit) == len(fresh.attrs["audit"])

    for start, stop in pairwise(stops):
        results.update(prices[start - 1 : stop], force=True)
        assert_is_fresh(stop)
    for stop in stops[-2:-6:-1]:
        results.undo()
        assert_is_fresh(stop)
    slices = xr.open_zarr("out/tensor.zarr").get("comparison", results.tensor)
    close(slices[-3:], results.tensor[-3:])


def test_the_evening_after_a_wrong_price_tells_that_it_was_set_aside(here):
    prices = market(80, 30).pow(0.5)
    prices.iloc[70, 3] *= 1.9
    results = build_index(prices[:70], "out", point_in_time=True)
    assert "suspect returns: A03 +" in results.update(prices[69:71]).warnings[-1]
    assert "Set aside as probably wrong: A03" in results.update(prices[70:72]).warnings[-1]
    assert results.today(prices.index[70]).checks.suspects[0]["kind"] == "screened"
    assert not results.update(prices[71:73]).warnings


@pytest.mark.parametrize("options", [{}, {"resample": "W"}])
def test_the_list_passed_back_changes_nothing_and_keep_overrules_it(options):
    prices = spoilt(5)
    found = quiet_index(prices, **options)
    table = suspects_table(found.attrs["suspects"])
    assert {"reversal", "split", "idle", "junk", "stale"} <= set(
        table["kind"][table["action"] == "drop"]
    )
    same_index(quiet_index(prices, overrides=table, **options), found)
    kept = quiet_index(prices, overrides=table.assign(action="keep"), max_move="off", **options)
    close(kept["fcix"], quiet_index(prices, errors="keep", max_move="off", **options)["fcix"], 1e-9)


def test_an_update_changes_the_rule_and_an_undo_takes_that_back(here, fcix):
    prices = spoilt(6)
    results = build_index(prices, "out", errors="keep", point_in_time=True, layout="dense")
    assert "set probable errors aside" in fcix("update", "out", "--errors", "drop").out
    same_index(results.index, quiet_index(prices, point_in_time=True), 1e-9)
    assert results.update(errors="drop").status == "nothing new"
    results.undo()
    same_index(results.index, quiet_index(prices, point_in_time=True, errors="keep"), 1e-9)


def test_a_row_that_was_passed_back_as_it_was_does_not_outlast_a_correction(here):
    prices = market(60, 14)
    wrong = prices.copy()
    wrong.iloc[30, 1] *= 2
    results = build_index(wrong, "out")
    results.update(overrides="out/suspects.csv")
    results.update(prices[25:], restated="take")
    same_index(results.index, quiet_index(prices))


def test_a_day_that_is_kept_is_fitted_in_full_in_its_week():
    prices = market(150, 14)
    prices.iloc[60:, 2] *= 0.15
    table = suspects_table(quiet_index(prices, resample="W").attrs["suspects"])[:1]
    kept = quiet_index(prices, resample="W", overrides=table.assign(action="keep"))
    same_index(kept, quiet_index(prices, resample="W", max_move="off"))


@pytest.fixture
def halted(here):
    """A01 has no price on the rows 45 to 52, and resumes 40% lower."""
    prices = market(70, 8)
    prices.iloc[45:53, 1] = np.nan
    prices.iloc[53:, 1] *= 0.6
    return prices


@pytest.mark.parametrize("resample", [None, "W"])
@pytest.mark.parametrize(
    ("row", "factor", "n_stored", "sent"),
    [
        (53, np.nan, 60, None),
        (53, 1.2, 60, slice(52, None)),
        (53, 1.2, 54, slice(52, None)),
        (52, 0.9, 60, slice(50, None)),
        (44, 1.2, 70, slice(43, 46)),
    ],
)
def test_a_correction_beside_a_gap_needs_both_its_sides(
    halted, resample, row, factor, n_stored, sent
):
    results, right = build_index(halted[:n_stored], "out", resample=resample), halted.copy()
    right.iloc[row, 1] = factor * halted["A01"].bfill().iloc[row]
    if sent:
        with pytest.raises(InputError, match=r"prices from 2020-03-0[23] .*to 2020-03-1[67]"):
            results.update(right[:n_stored][sent], restated="take")
    results.update(right[43:], restated="take")
    same_index(results.index, quiet_index(right, resample=resample))


def test_a_split_in_a_gap_is_told_and_its_remedy_works(halted):
    results = build_index(halted[:50], "out")
    halted.iloc[53:, 1] /= 0.6
    halted.iloc[53, 1] = halted.iloc[44, 1]
    halted["A01"] /= 2
    with pytest.raises(InputError, match="adjusted prices from 2020-03-03 on"):
        results.update(halted[47:])
    results.update(halted[44:])
    same_index(results.index, quiet_index(halted))


def test_a_move_that_a_cut_has_lost_is_asked_for_and_its_remedy_works(halted):
    results = build_index(halted, "out")
    results.undo(after=halted.index[49])
    with pytest.raises(InputError, match=r"keeps no last price of A01.* from 2020-03-03 on"):
        results.update(halted[48:])
    results.update(halted[44:])
    same_index(results.index, quiet_index(halted))


def test_a_store_is_judged_as_its_returns_are_and_is_found_again(here):
    gross = gross_of(spoilt(7))
    xr.DataArray(gross, dims=("time", "asset"), name="returns").to_zarr("in.zarr", zarr_format=2)
    fresh = quiet_index(gross, values="returns")
    same_index(build_index("in.zarr", "out", chunk_rows=20).index, fresh)
    (here / "in.zarr/returns/0.0").touch()
    present = open_results("out").tensor.notnull().any("asset_j").sum("asset_i")
    close(present, fresh["n_assets"])


@given(st.integers(0, 999), st.integers(1, 40))
@pytest.mark.slow
def test_the_judgement_does_not_depend_on_the_chunks(seed, rows):
    whole, cut = (quiet_index(spoilt(seed), chunk_rows=each) for each in (None, rows))
    same_index(cut, whole, 1e-9)
    assert whole.attrs["audit"] == cut.attrs["audit"]
    assert [row[:4] for row in whole.attrs["suspects"]] == [
        row[:4] for row in cut.attrs["suspects"]
    ]


@pytest.mark.parametrize("gaps", ["skip", "bridge"])
@pytest.mark.parametrize(("name", "period"), [("W", "W-FRI"), ("M", "M")])
def test_compounded_days_give_the_returns_between_last_prices(name, period, gaps):
    prices = market(300, 9, ragged=True)
    prices.iloc[100:150, 0] = prices.iloc[1:3, 1] = np.nan
    last = prices.groupby(prices.index.to_period(period)).last()
    last.index = prices.index.to_series().groupby(prices.index.to_period(period)).last()
    same_index(quiet_index(prices, resample=name, gaps=gaps), quiet_index(last, gaps=gaps))


def test_an_error_on_one_day_does_not_make_its_month():
    prices = market(300, 30).pow(0.5)
    gross = gross_of(prices)
    prices.loc["2020-06-30", "A03"] *= 2
    gross.loc["2020-06-30":"2020-07-01", "A03"] = 1
    months = gross["2020-02":].groupby(pd.Grouper(freq="ME")).prod()
    close(quiet_index(prices, resample="M")["fcix"], unjudged(months)["fcix"], 1e-10)


def test_fannie_and_freddie_fall_and_lehman_comes_second(shared):
    prices = pd.read_csv(shared / "data/panel/us_financials_with_lehman.csv", index_col=0)
    found = quiet_index(prices, exclude="SP500")
    highest = found["fcix"].to_series().nlargest(2).index
    assert highest.strftime("%F").tolist() == ["2008-09-08", "2008-09-15"]
    assert round(float(found["market_return"].sel(time=highest[0])), 4) == -0.0471
    assert not listed(found, "drop")


def test_the_exchanges_test_on_a_saturday_is_set_aside(shared):
    prices = pd.read_parquet(shared / "data/panel/nifty50_1min.parquet")
    found = quiet_index(prices)
    assert found.attrs["suspects"][0][:4] == ("*", "2021-06-12", "drop", "session")
    close(found["fcix"], quiet_index(prices, end="2021-06-11")["fcix"], 1e-12)


@pytest.mark.slow
def test_the_us_panel_loses_its_junk_series_and_march_2020_is_its_highest_month(shared):
    prices = pd.read_parquet(US_PANEL)
    found = quiet_index(prices)
    close(found["fcix"], quiet_index(prices, exclude="BRK")["fcix"], 1e-10)
    dropped = [each for each in listed(found, "drop") if each[1] != "idle"]
    assert dropped == [("BRK", "junk"), ("HUBB", "rise"), ("NVR", "rise"), ("TSCO", "rise")]
    assert f"{quiet_index(prices, resample='M')['fcix'].to_series().idxmax():%Y-%m}" == "2020-03"


LARGE_STOCKS = (
    "AAPL MSFT AMZN GOOGL JNJ PG KO PEP WMT HD MCD DIS VZ T PFE MRK UNH CSCO INTC IBM ORCL NKE "
    "COST ABT MMM"
)


@pytest.mark.parametrize("n_dates_sent", [1, 2])
@pytest.mark.parametrize(
    ("date", "names"),
    [
        ("2020-03-09", "OXY APA MRO DVN FANG"),
        ("2020-03-09", "OXY APA HAL EOG OKE"),
        ("2023-03-13", "KEY HBAN TFC FITB CFG"),
    ],
)
def test_a_small_books_worst_evening_is_taken_with_no_doubt(
    shared, here, date, names, n_dates_sent
):
    prices = pd.read_parquet(US_PANEL, columns=f"{LARGE_STOCKS} {names}".split())[:date][-300:]
    results = build_index(prices[:-1], "out")
    assert not results.update(prices[-n_dates_sent:]).warnings
    today = results.today()
    assert today.checks.suspects == [] and "wrong" not in today.verdict and today.n_assets == 30
    results.undo()
    prices.iloc[-1, -5:] = 0.6 * prices.iloc[-2, -5:]
    with pytest.raises(InputError, match="force=True"):
        results.update(prices[-n_dates_sent:])


@pytest.mark.parametrize("date", ["2008-09-08", "2008-09-15"])
def test_a_failure_is_taken_even_in_closes_alone(shared, here, date):
    file = shared / "data/panel/us_financials_with_lehman.csv"
    prices = pd.read_csv(file, index_col=0, parse_dates=True)[:date][-100:]
    assert build_index(prices[:-1], "out").update(prices[-1:]).dates_added == [date]
