"""The regular session is found from the bars. exchange_calendars knows the true ones."""

from functools import cache

import exchange_calendars
import numpy as np
import pandas as pd
import pytest
from helpers import bars

from fcix_dask.regular_hours import Hours, find_hours, fitted_to_stamps, in_regular_hours

# The chance of a bar at midday, how many times that it is at the open and close, and after hours.
UNIVERSES = {
    "a whole market": (120, 0.6, 1.4, 0.1),
    "giants, which trade all day": (30, 1.0, 1, 0.8),
    "thin names": (40, 0.15, 3, 0.005),
}


def counts_of(is_regular, stamps, universe, seed=0):
    n_assets, midday, at_ends, outside = UNIVERSES[universe]
    by_day = pd.Series(is_regular).groupby(stamps.normalize())
    part = (by_day.cumsum() / by_day.transform("sum")).to_numpy()
    chance = np.where(is_regular, midday * (1 + (at_ends - 1) * (2 * part - 1) ** 4), outside)
    return np.random.default_rng(seed).binomial(n_assets, chance.clip(max=1))


@cache
def exchange(name, first, last, side):
    """Local stamps from two hours before the open to two after the close, and the regular ones."""
    calendar = exchange_calendars.get_calendar(name, start=first, end=last, side=side)
    usual = (calendar.closes - calendar.opens).max()
    spans = [
        pd.date_range(opens - pd.Timedelta("2h"), opens + usual + pd.Timedelta("2h"), freq="min")
        for opens in calendar.opens
    ]
    stamps = spans[0].append(spans[1:])
    is_open = pd.Series(stamps.isin(calendar.minutes))
    day = np.arange(len(stamps)) // len(spans[0])
    is_lunch = is_open.groupby(day).cummax() & is_open[::-1].groupby(day[::-1]).cummax() & ~is_open
    stamps = stamps[~is_lunch.sort_index().to_numpy()]
    return stamps.tz_convert(calendar.tz), stamps.isin(calendar.minutes)


def in_utc(stamps):
    return stamps.tz_convert(None).to_numpy("M8[ns]")


def regular_ones(times, counts, hours=None):
    """What is kept of the stamps that have a bar, among all of them."""
    kept, has_bar = np.zeros(len(times), dtype=bool), counts > 0
    hours = hours or find_hours(times[has_bar], counts[has_bar])
    kept[has_bar] = in_regular_hours(hours, times[has_bar], counts[has_bar])
    return kept


@pytest.mark.parametrize("universe", UNIVERSES)
@pytest.mark.parametrize(
    ("name", "side", "expected"),
    [
        ("XNYS", "left", "09:30-16:00 America/New_York"),
        ("XNYS", "right", "09:30-16:00 America/New_York"),
        ("XLON", "left", "08:00-16:30 Europe/London"),
        ("XASX", "left", "10:00-16:00 Australia/Sydney"),
        ("XHKG", "right", "01:30-08:00"),
        ("XMEX", "left", None),  # It changed its clocks on a date of its own.
    ],
)
def test_sessions_through_a_change_of_clocks_and_early_closes(name, side, expected, universe):
    dates = ("2019-03-01", "2019-05-31") if name == "XMEX" else ("2019-09-16", "2019-12-31")
    stamps, is_regular = exchange(name, *dates, side)
    times, counts = in_utc(stamps), counts_of(is_regular, stamps, universe)
    assert expected in (None, str(find_hours(times, counts)))
    wrong = stamps[regular_ones(times, counts) != (is_regular & (counts > 0))]
    assert wrong.strftime("%F %H:%M").tolist() == []


@pytest.mark.parametrize("step", ["1min", "5min", "30min"])
@pytest.mark.parametrize("days", [1, 3, 30])
@pytest.mark.parametrize("is_local", [False, True])
def test_a_few_days_and_longer_bars_are_enough(step, days, is_local):
    stamps = bars("America/New_York", ("04:00", "19:59"), step=step, days=days, start="2024-05-06")
    is_regular = np.isin(np.arange(len(stamps)), stamps.indexer_between_time("09:30", "15:59"))
    times = stamps.tz_localize(None).to_numpy("M8[ns]") if is_local else in_utc(stamps)
    counts = counts_of(is_regular, stamps, "a whole market")
    assert str(find_hours(times, counts)) == "09:30-16:00" + " America/New_York" * (not is_local)
    assert (regular_ones(times, counts) == is_regular).all()


@pytest.mark.parametrize("universe", UNIVERSES)
def test_regular_bars_lose_nothing_though_the_exchange_changes_its_hours(universe):
    before = bars("Asia/Tokyo", ("09:00", "11:29"), ("12:30", "14:59"), step="1min", days=40)
    hours = ("09:00", "11:29"), ("12:30", "15:29")
    stamps = before.append(bars("Asia/Tokyo", *hours, step="1min", days=9, start="2024-04-29"))
    counts = counts_of(np.ones(len(stamps), dtype=bool), stamps, universe)
    assert (regular_ones(in_utc(stamps), counts) == (counts > 0)).all()


@pytest.mark.parametrize("step", ["1min", "15min", "1h"])
@pytest.mark.parametrize("swing", [0, 0.3])
def test_a_market_that_never_closes_has_no_hours(step, swing):
    stamps = pd.date_range("2024-01-01", "2024-03-01", freq=step)
    chance = 0.6 + swing * np.sin((stamps.hour + stamps.minute / 60) * np.pi / 12)
    counts = np.random.default_rng(0).binomial(100, chance)
    assert find_hours(stamps.to_numpy("M8[ns]"), counts) is None


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("is_local", [False, True])
@pytest.mark.parametrize("has_step", [False, True])
def test_stated_hours_suit_either_end_of_a_bar_and_either_clock(side, is_local, has_step):
    stamps = bars("America/New_York", ("04:00", "19:59"), step="1min")
    is_regular = np.isin(np.arange(len(stamps)), stamps.indexer_between_time("09:30", "15:59"))
    counts = np.where(is_regular | (not has_step), 50, 10)
    stamps += pd.Timedelta(minutes=int(side == "right"))
    times = stamps.tz_localize(None).to_numpy("M8[ns]") if is_local else in_utc(stamps)
    hours = fitted_to_stamps(Hours.parse("9:30-16:00 America/New_York"), times, counts, False)
    assert (regular_ones(times, counts, hours) == is_regular).all()
