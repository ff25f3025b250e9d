"""Bars as vendors deliver them: with extended hours, and only where there was a trade."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import as_rows, bars, close, holdings, market, quiet_index, same_index, vendor_bars

from fcix_dask import InputError, build_index, read_prices
from fcix_dask.returns import nearest_trades

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")
PRICES, IS_REGULAR = vendor_bars()
REGULAR = PRICES[IS_REGULAR]
NEW_YORK = "09:30-16:00 America/New_York"


def previous_tick(prices):
    """In plain pandas: the gross returns within each day, and those across each night."""
    by_day = prices.groupby(prices.index.normalize())
    filled = by_day.ffill()
    within = filled / filled.groupby(prices.index.normalize()).shift()
    return within.dropna(how="all"), (by_day.first() / by_day.last().ffill().shift())[1:]


def scaled(prices, start, factor, columns=slice(None)):
    prices = prices.copy()
    prices.loc[start:, columns] *= factor
    return prices


@pytest.mark.parametrize("hours", [None, NEW_YORK])
def test_the_index_is_that_of_the_regular_session_with_prices_carried(hours):
    found = quiet_index(PRICES, hours=hours)
    within, _ = previous_tick(REGULAR)
    same_index(
        found,
        quiet_index(within - 1, values="returns", overnight="keep", hours="all", min_coverage=0.01),
    )


def test_a_line_names_the_hours_and_all_keeps_every_bar(here, fcix):
    as_rows(PRICES).to_parquet("bars.parquet")
    said = fcix("index", "bars.parquet", "-o", "out")
    assert f"Hours      {NEW_YORK}" in said.out and "day of the week" not in said.out
    audit = pd.read_csv("out/audit.csv").query("kind == 'day'")
    assert (len(audit), audit["value"].sum()) == (12, (~IS_REGULAR).sum())
    assert quiet_index(PRICES, hours="all", min_coverage=0.01).sizes["time"] > 0.99 * len(PRICES)


@pytest.mark.parametrize(
    ("hours", "words"),
    [
        ("9-16", "09:30-16:00 America/New_York"),
        ("09:30-16:00 New_York", "no time zone"),
        ("09:30-16:00 ../../etc", "no time zone"),
        ("09:30-09:30", "give 'all'"),
        ("03:00-04:00", "no bar in the regular session"),
    ],
)
def test_hours_that_cannot_apply_are_refused(hours, words):
    with pytest.raises(InputError, match=words):
        quiet_index(PRICES, hours=hours)
    with pytest.raises(InputError, match="no intraday bars"):
        quiet_index(market(), hours=NEW_YORK)


@pytest.mark.parametrize("span", [("15:00", "16:00"), ("16:00", "20:00"), ("04:00", "09:30")])
@pytest.mark.parametrize("clock", ["zoned", "UTC", "local"])
def test_a_part_of_the_day_is_taken_on_the_stated_clock(span, clock):
    local = PRICES.tz_localize("UTC").tz_convert("America/New_York")
    prices = {"zoned": local, "UTC": PRICES, "local": local.tz_localize(None)}[clock]
    times = quiet_index(prices, hours=f"{'-'.join(span)} America/New_York").indexes["time"]
    times = times if clock == "local" else times.tz_localize("UTC").tz_convert(local.index.tz)
    assert span[0] <= times.strftime("%R").min() < times.strftime("%R").max() <= span[1]


@pytest.mark.parametrize("form", ["frame", "rows", "file"])
def test_stamps_with_a_zone_need_hours_with_one(here, form):
    zoned = PRICES.tz_localize("UTC")
    rows = as_rows(PRICES).assign(timestamp=lambda rows: rows["timestamp"].dt.tz_localize("UTC"))
    rows.to_parquet("bars.parquet")
    with pytest.raises(InputError, match="the hours need one too"):
        source = {"frame": zoned, "rows": rows, "file": "bars.parquet"}[form]
        build_index(source, "out", hours="09:30-16:00")


@pytest.mark.parametrize(
    ("chunk_rows", "in_scratch"),
    [*((rows, False) for rows in (None, 7, 389, 390, 1000)), (7, True), (100, True), (None, True)],
)
@pytest.mark.parametrize("overnight", ["drop", "keep"])
def test_no_move_is_lost_however_the_bars_are_cut(
    here, monkeypatch, chunk_rows, in_scratch, overnight
):
    if in_scratch:
        monkeypatch.setattr(nearest_trades, "_MOST_HELD", 0)
    prices = REGULAR[: 3 * 390 + 5].copy()
    prices.iloc[300:900, 0] = prices.iloc[:500, 1] = np.nan  # A day without a trade, and a listing.
    returns = build_index(prices, "out", chunk_rows=chunk_rows, overnight=overnight).returns
    returns, (within, nights) = returns.to_pandas(), previous_tick(prices)
    close(returns.prod(), prices.ffill().iloc[-1] / prices.bfill().iloc[0])
    if overnight == "drop":
        close(returns.loc[within.index], within)
        close(returns.drop(within.index), nights)


@pytest.mark.parametrize(
    ("zone", "sessions"),
    [
        ("Australia/Sydney", [("10:00", "15:59")]),
        ("Asia/Hong_Kong", [("09:30", "11:59"), ("13:00", "15:59")]),
    ],
)
def test_no_price_is_carried_over_a_break_within_a_date_in_utc(zone, sessions):
    stamps = bars(zone, *sessions, step="1min", days=4)
    prices = market(len(stamps)).set_axis(stamps) ** 0.1
    session = (stamps.to_series().diff() > pd.Timedelta("1min")).cumsum()
    prices.iloc[(session.groupby(session).cumcount() < 5).to_numpy(), 0] = np.nan
    same_index(quiet_index(prices), quiet_index(prices, gaps="skip"))


def test_returns_outside_the_session_go_into_the_night(here):
    prices = vendor_bars(4, shares=(1, 1))[0]
    returns = (prices / prices.ffill().shift() - 1)[1:]
    found = build_index(returns, "out", values="returns").days
    close(
        found[["fcix", "overnight_return"]][1:],
        build_index(prices, "prices").days[["fcix", "overnight_return"]][1:],
        1e-6,
    )


def test_a_coin_keeps_its_price_over_midnight_and_leaves_after_a_day_without_a_trade():
    prices = market(24 * 6).set_axis(pd.date_range("2024-01-01", periods=24 * 6, freq="h"))
    prices.iloc[20:30, 0] = prices.iloc[40:, 1] = np.nan
    expected = prices.ffill()
    expected.iloc[72:, 1] = np.nan
    same_index(quiet_index(prices), quiet_index(expected, gaps="skip"))


@pytest.mark.parametrize("name", ["D", "W", "5min", "1h"])
@pytest.mark.parametrize("stamped_at_end", [False, True])
def test_resampled_bars_end_at_the_regular_close(name, stamped_at_end):
    whole, regular = (each.shift(int(stamped_at_end), "min") for each in (PRICES, REGULAR))
    found = quiet_index(as_rows(whole), resample=name)
    same_index(found, quiet_index(regular, resample=name, hours="all"))


@pytest.mark.parametrize("closes", ["16:00", "12:30"])
def test_only_the_nights_are_left_out_of_hours_when_the_clocks_change(closes):
    stamps = bars("America/New_York", ("09:31", closes), step="1min", start="2024-11-01", days=8)
    found = quiet_index(market(len(stamps)).set_axis(stamps) ** 0.1, resample="1h")
    by_day = found["fcix"].to_series().groupby(lambda stamp: stamp.date()).size()
    assert by_day.tolist() == [6 if closes == "16:00" else 3] * 8


def test_a_fall_overnight_is_told_and_raises_the_alert(here):
    prices = scaled(vendor_bars(16)[0], "2024-03-25 08:00", 0.93)
    results = build_index(prices, "out")
    today = results.today(alert_move=3)
    assert today.verdict.startswith(
        "An unusually turbulent session so far. The average asset fell 7."
    )
    assert "since the previous close" in today.alerts[0]
    close(results.days["overnight_return"].iloc[-1], -0.07, 0.005)
    close(results.days["market_return"].iloc[-1], today.session.since_close)
    assert (
        "close, the average asset fell 7."
        in results.explain("2024-03-25", to="2024-03-25").notes[1]
    )
    assert "previous close" not in " ".join(results.explain("2024-03-04", to="2024-03-04").notes)


@pytest.mark.parametrize("chunk_rows", [None, 7])
def test_a_fall_before_thin_names_open_counts_once(here, chunk_rows):
    prices = scaled(vendor_bars(3, shares=(0.05, 1))[0], "2024-03-06 14:32", 0.9)
    results = build_index(prices, "out", chunk_rows=chunk_rows)
    daily = quiet_index(prices, resample="D")["market_return"]
    # Equal weights in each bar and over a day differ by terms in the square of the fall.
    close(results.days["market_return"][1:], daily, 0.1**2 / 2)
    close(results.today().session.since_close, results.days["market_return"].iloc[-1])


def test_a_stock_that_reopens_lower_makes_the_top_day(here, fcix):
    prices = scaled(PRICES, "2024-03-12 16:00", 0.6, "A19")
    prices.loc["2024-03-12 15:30":"2024-03-12 15:59", "A19"] = np.nan
    prices.to_parquet("bars.parquet")
    said = fcix("index", "bars.parquet", "-o", "out").out
    days = pd.read_csv("out/days.csv", index_col="date")
    top = days.loc[days["fcix"].idxmax()]
    own = prices[IS_REGULAR].loc["2024-03-12", "A19"].dropna()
    assert (top.name, top["leading_asset"]) == ("2024-03-12", "A19")
    close(top["leading_return"], own.iloc[-1] / own.iloc[0] - 1)
    assert "Highest    2024-03-12 " in said and "Top bars   2024-03-12T16:00" in said


@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_days_are_what_plain_pandas_and_explain_give(here, is_weighted):
    weights = (
        holdings(REGULAR, 10**6).set_axis([pd.Timestamp("2024-03-01")]) if is_weighted else None
    )
    results = build_index(PRICES, "out", chunk_rows=500, weights=weights, rebalance="daily")
    days, (within, nights) = results.days, previous_tick(REGULAR)
    shares = weights.iloc[0].fillna(0) if is_weighted else pd.Series(1.0, PRICES.columns)
    # A late opener's night lacks what the market did until its first bar.
    market_logs = np.log1p(results.index["market_return"].to_series())
    missed = within.isna().mul(market_logs, axis=0).groupby(within.index.normalize()).sum()
    close(days["overnight_return"][1:], (nights / np.exp(missed[1:])) @ shares / shares.sum() - 1)
    close(days["fcix"], results.fcix.groupby(results.fcix.index.normalize()).sum())
    for date, day in days.iterrows():
        told = results.explain(date, to=date)
        leader = told.assets.iloc[0]
        assert day["leading_asset"] == leader.name
        close(
            day[["session_return", "leading_return"]].astype(float),
            [told.market_return, leader["return"]],
        )
        # The index is not exactly the sum of squared deviations.
        close(day["leading_share"], leader["share"], 0.005)
    stored = pd.read_csv("out/days.csv", index_col=0, parse_dates=True)
    pd.testing.assert_frame_equal(stored, days, check_index_type=False, check_dtype=False)
    with pytest.raises(InputError, match="no intraday bars"):
        _ = build_index(market(), "daily").days


def test_the_night_is_read_from_the_assets_that_have_opened_by_then(here):
    prices = vendor_bars(26, 12, shares=(0.05, 1))[0]
    results = build_index(prices, "out", point_in_time=True)
    for stamp in ("2024-04-08T13:31", "2024-04-08T13:40"):
        then = build_index(prices[:stamp], stamp[-2:], point_in_time=True).today().session
        told = (
            results.today(stamp).session.overnight_return,
            results.readings().loc[stamp, "overnight_return"],
        )
        close(told, [then.overnight_return] * 2)


def test_bars_are_ranked_against_their_time_of_day_and_a_pause_is_not(here, fcix):
    prices = scaled(PRICES, "2024-03-13 17:00", 1.006, ["A18", "A19"])
    prices = prices.drop(prices["2024-03-14 15:00":"2024-03-14 18:29"].index)
    results = build_index(prices, "out")
    said = fcix("status", "out").out + repr(results) + results._repr_html_()
    assert results.fcix.idxmax() == pd.Timestamp("2024-03-14 18:30")
    assert "2024-03-13T17:00:00  " in said and "3.5 hours until 2024-03-14T18:30" in said
    assert "2024-03-14T18:30:00  " not in said
    close(results.days["fcix"]["2024-03-14"] / results.days["fcix"].median(), 1, 0.25)
    assert results.explain("2024-03-14").date != results.fcix.idxmax()
    today = build_index(prices[:"2024-03-14 18:30"], "then").today()
    assert today.percentile is None and "ends a pause of 3.5 hours" in today.verdict


@pytest.mark.parametrize("never_closes", [False, True])
def test_a_long_outage_is_no_night(here, never_closes):
    stamps = pd.date_range("2024-03-10", "2024-03-16", freq="min")
    prices = market(len(stamps)).set_axis(stamps) ** 0.03 if never_closes else PRICES
    days = build_index(prices.drop(prices["2024-03-14 14:00":"2024-03-14 18:59"].index), "out").days
    assert days["pause_minutes"][days["pause_minutes"] > 0].to_dict() == {
        pd.Timestamp("2024-03-14"): 301
    }


def test_idle_names_are_no_suspects(here):
    results = build_index(vendor_bars(shares=(0.01, 0.3))[0][:"2024-03-19 13:33"], "out")
    earlier = results.returns.to_pandas().shift()
    assert not [
        each for each in results.suspects.itertuples() if earlier.at[each.date, each.asset] == 1
    ]
    assert results.today().checks.missing == []
    assert results.days["n_bars"][:-1].min() > 360


def test_a_copied_day_is_set_aside_and_missing_days_are_named(here):
    copy = REGULAR.loc["2024-03-13"].shift(1, "D")
    prices = pd.concat(
        [REGULAR[:"2024-03-05"], REGULAR["2024-03-08":"2024-03-13"], copy, REGULAR["2024-03-15":]]
    )
    results = build_index(prices, "out")
    assert "no bars on 2 weekdays: 2024-03-06, 2024-03-07" in " ".join(results.index.attrs["notes"])
    assert results.suspects.iloc[0, :4].tolist() == ["*", "2024-03-14", "drop", "copy"]
    assert "2024-03-14" not in results.days.index


@pytest.mark.parametrize("resample", [None, "5min", "D"])
def test_two_files_must_agree_on_a_bar_but_for_single_precision(here, resample):
    Path("bars").mkdir()
    first, second = as_rows(PRICES[:"2024-03-06"]), as_rows(PRICES["2024-03-06":"2024-03-08"])
    first.astype({"close": "float32"}).to_parquet("bars/a.parquet")
    second.to_parquet("bars/b.parquet")
    build_index("bars", "agreed", resample=resample)
    assert read_prices("bars").shape == PRICES[:"2024-03-08"].shape
    second.loc[
        (second["ticker"] == "A19") & (second["timestamp"] == "2024-03-06 15:02"), "close"
    ] += 0.01
    second.to_parquet("bars/b.parquet")
    with pytest.raises(
        InputError, match=r"A19 has two different values on 2024-03-06T15:02.*a\.parq.*b\.parq"
    ):
        build_index("bars", "out", resample=resample)


def test_trades_with_one_stamp_in_one_file_are_no_conflict(here, monkeypatch):
    monkeypatch.setattr("fcix_dask.inputs.limits.PIECE_CELLS", 5000)
    Path("trades").mkdir()
    for day in ("2024-03-04", "2024-03-05"):
        last = as_rows(REGULAR.loc[day])
        rows = pd.concat([last.assign(close=1.0), last]).sort_values("timestamp", kind="stable")
        rows.to_parquet(f"trades/{day}.parquet", index=False)
    found = build_index("trades", "out", resample="5min").index
    same_index(found, quiet_index(REGULAR[:"2024-03-05"], resample="5min"))


def test_the_nifty_panel_has_its_session_and_its_outages(here, shared):
    results = build_index(shared / "data/panel/nifty50_1min.parquet", "out")
    assert "09:15-15:30" in repr(results) + results._repr_html_()
    assert results.days["pause_minutes"].nlargest(2).tolist() == [210, 144]
    assert results.days["fcix"].idxmax() == pd.Timestamp("2021-05-14")
