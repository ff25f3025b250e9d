"""How often the study finds a lead that only the calendar or the clock makes, and a true one."""

import sys
import tempfile
from itertools import cycle

import numpy as np
import pandas as pd
from common import US_PANEL, scaled, show
from scipy.signal import lfilter
from size_direction import SHIFTS, real_series, shifted, us_index, volatilities
from threadpoolctl import threadpool_limits

from fcix_dask import analysis, build_index
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.parallel.executors import Executor, no_progress
from fcix_dask.settings import AnalysisOptions
from fcix_dask.study.context import Study
from fcix_dask.study.local_projections import signs_shown
from fcix_dask.study.pairing import pair_up
from fcix_dask.study.responses import response_arrays

COUNT, DAYS, DRAWS = scaled(200, 1), scaled(6000, 1500), scaled(39, 3)


def responds(pairing, direction):
    pair = pd.DataFrame({"source": direction.source, "target": direction.target})
    orders = {
        order[0]: analysis.local_projections(pair, min(80, len(pair) // 12), order=order)
        for order in (["source", "target"], ["target", "source"])
    }
    paths = response_arrays(orders, value="responses", se="se")
    is_shown = signs_shown(paths.sel(shock="source", response="target"))
    return bool(is_shown) and not direction.may_be_the_clock


def granger(pairing, direction):
    return direction.tests(pd.DataFrame(index=direction.source.index))["p_value"] < 0.05


def sieve(pairing, direction):
    test = analysis.transfer_entropy(*direction.kept_apart, shuffles=0, bootstraps=DRAWS)
    return test.p_value <= 0.05


def correlation(pairing, direction):
    return pairing.lead_by_correlation() * (1 if direction is pairing.from_fcix else -1) > 0


def naive(pairing, direction):
    """The Granger test without dates and with nothing skipped, to show that the case is hard."""
    return analysis.granger_test(direction.source.values, direction.target.values).p_value < 0.05


TESTS = (naive, granger, responds, sieve, correlation)


def measure(name, pairings, ways=("to_fcix", "from_fcix")):
    found = np.array(
        [[[test(each, getattr(each, way)) for test in TESTS] for way in ways] for each in pairings]
    )
    for way, shares in zip(ways, found.mean(axis=0), strict=True):
        texts = (f"{test.__name__} {share:.1%}" for test, share in zip(TESTS, shares, strict=True))
        show(f"{name}, {way}", f"{', '.join(texts)} of {len(found)}")


def paired(fcix, other, has_own_clock=False):
    return pair_up(fcix, other, "X", False, 36, has_own_clock)


def placebos():
    """Real series, shifted by whole years, beside the real index and that of each sector."""
    if not US_PANEL.exists():
        return
    index = us_index()
    sectors = index["fcix_by_group"].to_pandas().dropna(axis=1)
    files = {"VIX": "panel/vix_daily", "News": "series/epu_daily", "Stress": "series/stlfsi4"}
    for name, file in files.items():
        series = real_series(f"{file}.csv")
        others = [shifted(series, years) for years in SHIFTS[: scaled(42, 1)]]
        measure(f"{name} shifted", (paired(index["fcix"].to_series(), each) for each in others))
        by_sector = zip(cycle(sectors), others * scaled(4, 1))
        measure("  and the sectors", (paired(sectors[group], each) for group, each in by_sector))


def seasonal(seed, effect=0.0):
    """The index is high in earnings seasons and on Tuesdays, and the other series a day before."""
    other, fcix = volatilities(seed, effect, shared=False, size=DAYS)
    dates = fcix.index
    pattern = 0.3 * ((dates.month % 3 == 1) & (dates.day > 14)) + 0.1 * (dates.day_of_week == 1)
    return paired(fcix * np.exp(pattern), other * np.exp(np.roll(pattern, -1) / 3))


def calendar():
    measure("Calendar", map(seasonal, range(COUNT)))
    measure("  with a true lead", (seasonal(seed, 0.3) for seed in range(COUNT)), ["to_fcix"])


# The days in a period, and how a daily series is made a slower one.
SLOWER = {
    "Weekly average": (5, lambda days: days.resample("W-FRI").mean()),
    "Monthly average": (21, lambda days: days.resample("MS").mean()),
    "A week's last value": (5, lambda days: days.resample("W-FRI").last()),
    "A month's last value": (21, lambda days: days.resample("ME").last()),
    "Weeks that begin on Sunday": (5, lambda days: days.resample("W", label="left").mean()),
    "Weeks that end on Sunday": (5, lambda days: days.resample("W").mean()),
}


def delayed(seed, days):
    """Two series, of which the second takes in half of the first so many days later."""
    first, second = volatilities(seed, shared=False, size=DAYS)
    return first, second * first.shift(days).bfill() ** 0.5


def slower():
    """The daily series share their shocks on the same date, and neither leads."""
    moving = [volatilities(seed, correlation=0.7, size=DAYS) for seed in range(COUNT)]
    for name, (period, slowed) in SLOWER.items():
        measure(name, (paired(fcix, slowed(other)) for other, fcix in moving))
        for days in (1, 2 * period):
            led = [delayed(seed, days) for seed in range(COUNT // 4 or 1)]
            measure(f"  it leads by {days}", (paired(y, slowed(x)) for x, y in led), ["to_fcix"])
            measure(f"  it lags by {days}", (paired(x, slowed(y)) for x, y in led), ["from_fcix"])
    _, weekly = SLOWER["Weekly average"]
    measure("A weekly index, daily series", (paired(weekly(y), x) for x, y in moving))


def two_markets(seed, effect=0.0):
    """The other market closes earlier, so half of a day's news reaches it on its next date."""
    early, late, ours, theirs = np.random.default_rng(seed).standard_t(5, (4, DAYS))
    news = early + late + ours, early + np.roll(late, 1) + theirs + effect * np.roll(ours, 2)
    indices = np.exp(lfilter([0.2, -0.16], [1, -0.98], news))
    dates = pd.bdate_range("1990", periods=DAYS)
    return paired(*(pd.Series(each, dates) for each in indices), has_own_clock=True)


def markets():
    measure("A market that closes earlier", map(two_markets, range(COUNT)))
    measure("  led by two days", (two_markets(seed, 0.3) for seed in range(COUNT)), ["from_fcix"])


def folder_at_lag_5(seed, effect=0.0):
    """The VIX rises with the day's spread of returns. Only with an `effect` does it foretell it."""
    random, size = np.random.default_rng(seed), scaled(1500, 300)
    spread, news = random.normal(size=(2, size))
    returns = random.normal(0, 0.01, (size, 20))
    returns *= np.exp(0.2 * (spread + effect * np.roll(news, 1)))[:, None]
    dates = pd.bdate_range("1990", periods=size)
    vix = pd.Series(lfilter([1], [1, -0.95], spread + news), dates)
    with tempfile.TemporaryDirectory() as folder:
        index = build_index(pd.DataFrame(np.exp(returns.cumsum(0)), dates), folder, lag=5).index
        source = Snapshot(Folder(folder)).source
        return Study(index, source, vix, AnalysisOptions(), Executor, no_progress).at_lag_1.pairing


def overlapping_returns():
    measure("A folder at lag 5", map(folder_at_lag_5, range(COUNT)))
    led = (folder_at_lag_5(seed, 0.5) for seed in range(COUNT // 4 or 1))
    measure("  with a true lead", led, ["to_fcix"])


PARTS = {part.__name__: part for part in (placebos, calendar, slower, markets, overlapping_returns)}

if __name__ == "__main__":
    threadpool_limits(1)
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
