import numpy as np
import pandas as pd
import pytest
from helpers import bars

from fcix_dask.market_hours import (
    market_days,
    periods_per_year,
    periods_per_year_so_far,
    session_starts,
)

MARKETS = {
    "New York, across a change of clocks": ("America/New_York", ("09:30", "16:00")),
    "New York, after hours": ("America/New_York", ("04:00", "20:00")),
    "Sydney": ("Australia/Sydney", ("10:00", "16:00")),
    "Auckland": ("Pacific/Auckland", ("10:00", "16:45")),
    "Tokyo": ("Asia/Tokyo", ("09:00", "11:30"), ("12:30", "15:00")),
    "Shanghai": ("Asia/Shanghai", ("09:30", "11:30"), ("13:00", "15:00")),
}


def in_utc(stamps):
    return stamps.tz_convert(None).to_numpy("M8[ns]")


@pytest.mark.parametrize("step", ["1min", "5min", "30min"])
@pytest.mark.parametrize("name", MARKETS)
def test_sessions_and_days_are_the_markets_own(name, step):
    stamps = bars(*MARKETS[name], step=step)[3:-3]
    opens = np.isin(stamps.strftime("%H:%M"), [hours[0] for hours in MARKETS[name][1:]])
    assert session_starts(in_utc(stamps)).tolist() == np.flatnonzero(opens).tolist()
    assert (market_days(in_utc(stamps)) == stamps.tz_localize(None).normalize()).all()


@pytest.mark.parametrize("step", ["1min", "1h", "4h"])
def test_a_market_that_never_closes_has_no_break_though_bars_are_missing(step):
    times = pd.date_range("2024-01-01", "2024-02-01", freq=step).to_numpy("M8[ns]")
    times = np.delete(times, np.arange(7, len(times), 53))
    assert not len(session_starts(times))
    assert (market_days(times) == times.astype("M8[D]")).all()


@pytest.mark.parametrize(
    ("step", "expected"), [("B", 252), ("D", 365), ("W", 52), ("BME", 12), ("QE", 4), ("h", 8760)]
)
def test_the_frequency(step, expected):
    times = pd.date_range("2000-01-01", periods=480, freq=step).to_numpy("M8[ns]")
    assert periods_per_year(times) == expected


@pytest.mark.parametrize("step", ["B", "D", "W", "BME", "QE", "h"])
def test_an_ordinary_calendar_has_one_frequency_though_dates_are_missing(step):
    times = pd.date_range("2000-01-03", periods=960, freq=step).to_numpy("M8[ns]")
    times = np.delete(times, np.arange(25, len(times), 250 if step == "h" else 23)[1:])
    first = {"D": 7, "h": 7 * 24}.get(step, 0)  # A week must pass to show the weekends.
    assert set(periods_per_year_so_far(times)[first:]) == {periods_per_year(times)}
