"""The day of a daily bar, whatever its clock says; and dates in other calendars."""

import os
import subprocess
import sys
from pathlib import Path
from unicodedata import normalize

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr
from helpers import close, market, need, quiet_index, same_index
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fcix_dask import FcixWarning, InputError, build_index, chaos_index, read_prices
from fcix_dask.inputs import limits

# It spans the changes of clocks in America, Europe and Australia.
PRICES = market(45, 4, start="2021-03-01").round(2)
DAYS = PRICES.index


def at(zone, time, days=DAYS, day_before=False):
    local = days - pd.Timedelta(days=int(day_before)) + pd.Timedelta(f"{time}:00")
    return local.tz_localize(zone)


STAMPS = {
    "futures, in UTC": at("America/Chicago", "17:00", day_before=True).tz_convert("UTC"),
    "currencies, in New York": at("America/New_York", "17:00", day_before=True),
    "currencies, with no zone": at(None, "22:00", day_before=True),
    **{
        f"midnight in {zone}": at(zone, "00:00").tz_convert("UTC")
        for zone in (
            "Europe/London",
            "Europe/Berlin",
            "Asia/Kolkata",
            "Asia/Tokyo",
            "Australia/Sydney",
        )
    },
    "a close in UTC": at("America/New_York", "16:00").tz_convert("UTC"),
    "the end of the day": at(None, "23:59"),
    "an open": at("Europe/Berlin", "09:00").tz_convert("UTC"),
}


def is_prices(found, expected=PRICES):
    assert list(found.indexes["time"]) == list(expected.index)
    close(found.sel(asset=list(expected)), expected, 1e-12)


def long_table(stamps, prices=PRICES):
    """Each asset under its own stamps."""
    parts = (
        pd.DataFrame({"time": own.map(str), "ticker": name, "close": prices[name].to_numpy()})
        for name, own in zip(prices, stamps, strict=True)
    )
    return pd.concat(parts).sort_values("time")


def wide_table(stamps, prices=PRICES):
    in_utc = [each.tz_convert("UTC") if each.tz else each.tz_localize("UTC") for each in stamps]
    columns = [prices[name].set_axis(own) for name, own in zip(prices, in_utc, strict=True)]
    return pd.concat(columns, axis=1, sort=True)


@pytest.mark.parametrize("name", STAMPS)
def test_a_bar_is_dated_on_its_own_day_in_files_and_in_memory(here, name):
    stamped = PRICES.set_axis(STAMPS[name])
    stamped.to_csv("prices.csv")
    stamped.to_parquet("prices.parquet")
    for file in ("prices.csv", "prices.parquet"):
        found = read_prices(file)
        is_prices(found)
        is_said = any("evening before" in note for note in found.attrs["notes"])
        assert is_said == name.startswith(("futures", "currencies", "midnight"))
    same_index(quiet_index(stamped), quiet_index(PRICES))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=12)
@given(
    st.lists(st.sampled_from([name for name in STAMPS if STAMPS[name].tz]), min_size=4, max_size=4)
)
def test_any_mixture_of_stamps_in_any_layout(here, monkeypatch, names):
    monkeypatch.setattr(limits, "PIECE_BYTES", 500)
    stamps = [STAMPS[name] for name in names]
    long_table(stamps).to_csv("long.csv", index=False)
    wide = wide_table(stamps)
    wide.to_csv("wide.csv")
    for file in ("long.csv", "wide.csv"):
        is_prices(read_prices(file))
    array = xr.DataArray(wide.tz_localize(None), dims=("time", "asset"))
    for table in (wide, *[array] * all("Tokyo" not in n and "Sydney" not in n for n in names)):
        same_index(quiet_index(table), quiet_index(PRICES))


@pytest.mark.parametrize(
    ("zone", "time", "shown_in"),
    [
        ("Asia/Jerusalem", "17:25", "UTC"),
        ("Asia/Jerusalem", "17:30", "Asia/Jerusalem"),
        ("Asia/Jerusalem", "18:00", "Asia/Jerusalem"),
        ("Asia/Jerusalem", "00:00", "UTC"),
        ("Asia/Riyadh", "15:00", "UTC"),
        (None, "15:00", None),
    ],
)
def test_markets_that_trade_from_sunday_to_thursday_keep_their_days(here, zone, time, shown_in):
    expected = PRICES.shift(-1, freq="D")
    stamps = at(zone, time, expected.index)
    expected.set_axis(stamps.tz_convert(shown_in) if zone else stamps).to_csv("prices.csv")
    is_prices(read_prices("prices.csv"), expected)


def test_the_user_can_state_the_day(here):
    coins = PRICES.set_axis(pd.date_range("2021-03-01", periods=45))
    coins.shift(-8, freq="h").to_csv("coins.csv")
    is_prices(read_prices("coins.csv"), coins.shift(-1, freq="D"))
    is_prices(read_prices("coins.csv", bar_day="next"), coins)
    PRICES.set_axis(at("Pacific/Auckland", "00:00").tz_convert("UTC")).to_csv("nz.csv")
    is_prices(read_prices("nz.csv", bar_day="next"))
    PRICES.set_axis(STAMPS["futures, in UTC"]).to_csv("futures.csv")
    is_prices(read_prices("futures.csv", bar_day="own"), PRICES.shift(-1, freq="D"))


def test_a_frame_that_is_redated_says_so():
    with pytest.warns(FcixWarning, match="A00, A01, A02, A03 are stamped on the evening before"):
        chaos_index(PRICES.set_axis(STAMPS["futures, in UTC"]))


@pytest.mark.parametrize("bar_day", [None, "own"])
@pytest.mark.parametrize("as_file", [True, False])
def test_an_evening_with_no_sunday_is_dated_as_the_folder_was(here, bar_day, as_file):
    stamps = [STAMPS[name] for name in ["futures, in UTC"] * 3 + ["an open"]]
    prices = PRICES if bar_day is None else PRICES.iloc[:, :3]

    def part(rows):
        table = wide_table([each[rows] for each in stamps[: prices.shape[1]]], prices[rows])
        table.to_csv("part.csv")
        return "part.csv" if as_file else table

    out = build_index(part(slice(32)), "out", bar_day=bar_day, rename={"A00": "ES"})
    for last in range(33, 38):
        assert out.update(part(slice(last - 2, last))).status == "added"
    expected = prices if bar_day is None else prices.shift(-1, freq="D")
    same_index(out.index, quiet_index(expected[:37]))


@pytest.mark.parametrize("first", ["futures, in UTC", "a close in UTC"])
def test_an_update_whose_vendor_changed_its_stamps_is_refused_with_the_flag_that_reads_it(
    here, first
):
    later, flag = ("a close in UTC", "own") if "futures" in first else ("futures, in UTC", "next")
    out = build_index(PRICES.set_axis(STAMPS[first])[:32], "out")
    evening = PRICES.set_axis(STAMPS[later])[31:34]
    with pytest.raises(InputError, match=f"a day off.*bar_day='{flag}'"):
        out.update(evening)
    out.update(evening, bar_day=flag)
    same_index(out.index, quiet_index(PRICES[:34]))


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y"])
def test_the_folders_last_date_settles_an_evenings_order_of_day_and_month(here, pattern):
    out = build_index(PRICES[:"2021-04-06"], "out")
    PRICES["2021-04-06":"2021-04-07"].to_csv("evening.csv", date_format=pattern)
    assert out.update("evening.csv").dates_added == ["2021-04-07"]


@pytest.mark.parametrize("pattern", ["%Y%m%d 170000", "%d.%m.%Y 00:00:00.000 GMT+0100"])
def test_clocks_as_histdata_and_dukascopy_write_them(here, pattern):
    PRICES.to_csv("prices.csv", date_format=pattern)
    is_prices(read_prices("prices.csv"))


def spelt(labels):
    return PRICES.set_axis(pd.Index(labels, name="date")).to_csv()


FRENCH = [
    "janv",
    "févr",
    "mars",
    "avr",
    "mai",
    "juin",
    "juill",
    "août",
    "sept",
    "oct",
    "nov",
    "déc",
]
POLISH = ["sty", "lut", "mar", "kwi", "maj", "cze", "lip", "sie", "wrz", "paź", "lis", "gru"]
PORTUGUESE = ["janeiro", "fevereiro", "março", "abril", "maio", "junho"]
CALENDARS = {
    "Taiwan": lambda day: f"{day.year - 1911}/{day:%m/%d}",
    "Taiwan, with no gaps": lambda day: f"{day.year - 1911:03}{day:%m%d}",
    "Taiwan, in words": lambda day: f"民國{day.year - 1911}年{day:%m月%d日}",
    "Thailand": lambda day: f"{day:%d/%m}/{day.year + 543}",
    "Korea": lambda day: f"{day:%Y년 %m월 %d일}",
    "Japan": lambda day: f"H{day.year - 1988}.{day.month}.{day.day}",
    "French": lambda day: f"{day.day} {FRENCH[day.month - 1].title()}. {day.year}",
    "French, with accents apart": lambda day: normalize(
        "NFD", f"{day.day} {FRENCH[day.month - 1]} {day.year}"
    ),
    "Polish": lambda day: f"{day.day} {POLISH[day.month - 1]} {day.year}",
    "Portuguese": lambda day: (
        f"{day.day} de {(PORTUGUESE + POLISH[6:])[day.month - 1]} de {day.year}"
    ),
}


@pytest.mark.parametrize("name", CALENDARS)
@pytest.mark.parametrize("start", ["2010-12-01", "2018-06-04"])
def test_other_calendars_and_languages(here, name, start):
    days = pd.bdate_range(start, periods=45)
    Path("prices.csv").write_text(spelt(map(CALENDARS[name], days)), encoding="utf-8")
    is_prices(read_prices("prices.csv"), PRICES.set_axis(days))


@pytest.mark.parametrize(("header", "start"), [("收盤價", "2009-03-02"), ("close", "1998-03-02")])
def test_the_header_shows_that_years_of_two_digits_are_taiwans(here, header, start):
    labels = pd.bdate_range("1998-03-02", periods=45).strftime("%y/%m/%d")
    PRICES["A00"].set_axis(labels).rename(header).to_csv("A00.csv")
    is_prices(read_prices("A00.csv"), PRICES[["A00"]].set_axis(pd.bdate_range(start, periods=45)))


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
@pytest.mark.parametrize("start", ["1896-05-26", "1969-12-01", "1973-02-01", "1979-06-01"])
def test_unix_time_before_1979(here, start, unit, monkeypatch):
    days = pd.bdate_range(start, periods=45)
    ticks = (days + pd.Timedelta("14:30:00")).as_unit(unit).asi8
    table = PRICES.set_axis(pd.Index(ticks, name="time"))
    table.to_csv("prices.csv")
    table[::-1].to_csv("newest_first.csv")
    table.to_parquet("prices.parquet")
    for file in ("prices.csv", "newest_first.csv", "prices.parquet"):
        is_prices(read_prices(file), PRICES.set_axis(days))


def test_a_mistyped_date_is_not_taken_for_unix_time(here):
    Path("prices.csv").write_text("date,A,B\n20210300,1.5,2\n202103160,1.6,2\n20210360,1.7,2\n")
    with pytest.raises(InputError, match="line 2"):
        read_prices("prices.csv")


@pytest.mark.parametrize("live", ["{:%F} 11:31:02+09:00", "{:%F}T20:00:00Z", "{:%F} 15:59"])
@pytest.mark.parametrize("step", [1, -1])
def test_a_live_row_with_a_time_among_plain_dates(here, live, step):
    labels = [*DAYS[:-1].strftime("%F"), live.format(DAYS[-1])]
    PRICES.set_axis(labels)[::step].to_csv("prices.csv")
    is_prices(read_prices("prices.csv"))


@pytest.mark.parametrize("epoch", ["1899-12-30", "1904-01-01"])
@pytest.mark.parametrize("typed", [False, True])
def test_a_workbook_counts_its_days_from_its_own_epoch(here, epoch, typed):
    book = openpyxl.Workbook()
    book.epoch = pd.Timestamp(epoch).to_pydatetime()
    book.active.append(["Date", *PRICES])
    for day, row in PRICES.iterrows():
        book.active.append([day.date() if typed else (day - pd.Timestamp(epoch)).days, *row])
    book.save("prices.xlsx")
    is_prices(read_prices("prices.xlsx"))


@pytest.mark.parametrize(
    ("pattern", "advice"), [("%d%m%Y", "%d%m%Y"), ("%Y%m%d%H%M", "%Y%m%d%H%M"), ("%Y-W%W-%w", "")]
)
def test_a_pattern_is_advised_only_if_it_reads_the_date(here, pattern, advice):
    PRICES[12:].to_csv("prices.csv", date_format=pattern)
    with pytest.raises(InputError, match=f"date_format='{advice}'" if advice else "YYYY-MM-DD"):
        read_prices("prices.csv")
    is_prices(read_prices("prices.csv", date_format=advice or pattern), PRICES[12:])


def save_zoned(zone, stamps):
    times = pa.array(stamps.tz_convert("UTC").as_unit("ns").asi8, pa.timestamp("ns", zone))
    pq.write_table(pa.table({"date": times, **PRICES.to_dict("list")}), "prices.parquet")


def test_a_zone_may_be_an_offset_but_must_exist(here):
    save_zoned("+05:30", at("Asia/Kolkata", "00:00"))
    is_prices(read_prices("prices.parquet"))
    save_zoned("Mars/Olympus", at("UTC", "00:00"))
    with pytest.raises(InputError, match="time zone 'Mars/Olympus'"):
        read_prices("prices.parquet")


@pytest.mark.slow
def test_time_zones_need_no_database_of_the_system(here):
    need(sys.platform == "linux" and os.geteuid() == 0, "hiding the system's zones needs root")
    save_zoned("+05:30", at("Asia/Kolkata", "00:00"))
    os.rename("prices.parquet", "offset.parquet")
    save_zoned("US/Eastern", at("America/New_York", "23:30"))
    script = (
        "import os, fcix_dask, pandas; assert not os.listdir('/usr/share/zoneinfo');"
        "print(fcix_dask.read_prices('offset.parquet').time.values[0]);"
        "print(fcix_dask.read_prices('prices.parquet').time.values[0]);"
        "print(fcix_dask.chaos_index(pandas.read_parquet('prices.parquet')).time.values[0])"
    )
    hide = 'mkdir -p /usr/share/zoneinfo; mount -t tmpfs none /usr/share/zoneinfo && "$0" -c "$1"'
    command = ["unshare", "--mount", "sh", "-c", hide, sys.executable, script]
    done = subprocess.run(command, capture_output=True, text=True)
    assert [np.datetime64(each) for each in done.stdout.split()] == list(DAYS[[0, 0, 1]]), (
        done.stderr
    )


def test_a_live_quote_after_the_last_of_two_bars(here):
    PRICES[:3].set_axis([*DAYS[:2].strftime("%F"), f"{DAYS[1]:%F} 22:31:02-04:00"]).to_csv(
        "prices.csv"
    )
    with pytest.warns(FcixWarning, match="first stamp was kept"):
        is_prices(read_prices("prices.csv"), PRICES[:2])
