"""Unrelated series that both follow the calendar are not found to lead each other."""

import numpy as np
import pandas as pd
import pytest
from helpers import bars
from pandas.tseries.holiday import USFederalHolidayCalendar
from scipy.signal import lfilter

from fcix_dask import analysis
from fcix_dask.analysis.calendar_terms import calendar_terms

HOLIDAYS = USFederalHolidayCalendar().holidays("1999", "2012")
DAYS = pd.bdate_range("2000", "2008", freq="C", holidays=HOLIDAYS)
MONTHS, WEEKS = (pd.date_range("1990", "2020", freq=step) for step in ("ME", "W-FRI"))
BARS = bars("America/New_York", ("10:00", "16:00"), step="30min", days=60)
# Each pattern is high on these dates in the source, and a date later in the target.
PATTERNS = {
    "weekday": (DAYS, DAYS.day_of_week == 0),
    "holiday": (DAYS, 3 * (DAYS + pd.offsets.BDay()).isin(HOLIDAYS)),
    "earnings": (DAYS, (DAYS.month % 3 == 1) & (DAYS.day > 14) & (DAYS.day < 29)),
    "turn of the month": (DAYS, 2 * (DAYS.month != np.roll(DAYS.month, 1))),
    "month": (MONTHS, 3 * (MONTHS.month == 1)),
    "week of the quarter": (WEEKS, 2 * (WEEKS.quarter != np.roll(WEEKS.quarter, 1))),
    "time of day": (BARS, 2 * (np.arange(len(BARS)) % 13 == 3)),
}


def seasonal_pair(pattern, seed, effect=0):
    dates, is_high = PATTERNS[pattern]
    news, noise = np.random.default_rng(seed).normal(size=(2, len(dates)))
    source = lfilter([1], [1, -0.5], news) + 1.5 * is_high
    target = lfilter([1], [1, -0.5], noise + effect * np.roll(news, 1)) + 1.5 * np.roll(is_high, 1)
    return pd.DataFrame({"source": source, "target": target}, dates)


def granger_rejects(pair):
    return analysis.granger_test(pair["source"], pair["target"]).p_value < 0.05


def sieve_rejects(pair):
    test = analysis.transfer_entropy(pair["source"], pair["target"], shuffles=0, bootstraps=19)
    return test.p_value <= 0.05


def band_misses_zero(pair):
    found = analysis.local_projections(pair, 2, order=["target", "source"], level=0.95)
    return found.lower["source", "target"][1] > 0 or found.upper["source", "target"][1] < 0


@pytest.mark.parametrize(
    ("pattern", "rejects"),
    [
        *((pattern, granger_rejects) for pattern in PATTERNS),
        ("weekday", sieve_rejects),
        ("holiday", band_misses_zero),
    ],
)
def test_the_calendar_makes_no_lead_and_hides_none(pattern, rejects):
    pairs = [seasonal_pair(pattern, seed) for seed in range(20)]
    # 5% of 20 is 1, with a deviation of 1. Without their dates, the tests see no calendar.
    assert sum(map(rejects, pairs)) <= 3
    assert sum(rejects(pair.reset_index(drop=True)) for pair in pairs) >= 8
    assert rejects(seasonal_pair(pattern, 0, effect=0.7))


@pytest.mark.parametrize("size", [30, 60, 250, 1000])
@pytest.mark.parametrize("step", ["B", "D", "W", "ME", "QE"])
def test_a_short_sample_gets_only_the_dummies_that_it_has_room_for(size, step):
    terms = calendar_terms(pd.date_range("1900", periods=size, freq=step))
    assert terms.shape[1] <= size / 5 and terms.sum(axis=0).min() >= 5
