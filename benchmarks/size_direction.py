"""Size and power of the tests of direction at the 5% level, run as `fcix analyze` runs them."""

from functools import cache

import numpy as np
import pandas as pd
from common import SHARED, US_PANEL, scaled, show
from scipy.signal import lfilter
from threadpoolctl import threadpool_limits

from fcix_dask import analysis, chaos_index, read_prices
from fcix_dask.analysis.correlation import supported_lead
from fcix_dask.settings import AnalysisOptions

SHIFTS = [way * years for years in range(2, 23) for way in (1, -1)]


def granger(source, target):
    return analysis.granger_test(source, target).p_value < 0.05


def controlled(source, target, market):
    return analysis.granger_test(source, target, controls=market).p_value < 0.05


def sieve(source, target):
    draws = AnalysisOptions().draws
    found = analysis.transfer_entropy(source, target, shuffles=0, bootstraps=draws)
    return found.p_value < 0.05


def markov(source, target):
    return analysis.transfer_entropy(source, target, shuffles=0, null="markov").p_value < 0.05


def lead(source, target):
    return supported_lead(source, target) > 0


def volatilities(seed, effect=0.0, correlation=0.0, shared=True, size=2000, frequency="B"):
    """A smooth series like the VIX, and a noisy one like the index, which the first may drive.

    Each is the exponential of a persistent process whose shocks are Student's t(4) and cluster.
    If `shared`, the clusters of the two fall on the same dates.
    """
    random = np.random.default_rng(seed)
    length = size + 500
    scale = np.exp(lfilter([0.1], [1, -0.97], random.normal(size=(1 if shared else 2, length))))
    first, second = scale * random.standard_t(4, (2, length))
    second = correlation * first + np.sqrt(1 - correlation**2) * second
    smooth = lfilter([0.2], [1, -0.98], first)
    noisy = lfilter([1, -0.8], [1, -0.98], second) + effect * np.roll(smooth, 1)
    dates = pd.date_range("1990", periods=size, freq=frequency)
    return [pd.Series(np.exp(each[-size:] / each.std() / 2), dates) for each in (smooth, noisy)]


def shifted(series, years):
    """The series so many years later, to the nearest week, so that it keeps its calendar."""
    return series.shift(7 * round(years * 365.2425 / 7), freq="D")


@cache
def us_index():
    return chaos_index(read_prices(US_PANEL), groups=US_PANEL.with_name("sectors.csv"))


def real_series(file):
    return read_prices(SHARED / "data" / file, values="prices").to_pandas().iloc[:, 0].dropna()


def placebos(count):
    """The real VIX shifted by 2 to 22 whole years either way, and the real index."""
    vix, fcix = real_series("panel/vix_daily.csv"), us_index()["fcix"].to_series()
    return (shifted(vix, years).align(fcix, join="inner") for years in SHIFTS[:count])


def led_by_the_market(seed, effect=0.0, size=2000, frequency="B"):
    """A fall of the market raises the smooth series at once, and the noisy one a date later."""
    random = np.random.default_rng(seed)
    length = size + 500
    scale = np.exp(lfilter([0.1], [1, -0.97], random.normal(size=length)))
    market, first, second = scale * random.standard_t(4, (3, length))
    smooth = lfilter([0.2], [1, -0.98], 0.7 * (first - market))
    news = second + np.roll(-0.3 * market + effect * first, 1)
    noisy = lfilter([1, -0.8], [1, -0.98], news)
    dates = pd.date_range("1990", periods=size, freq=frequency)
    pair = [np.exp(each / each.std() / 2) for each in (smooth, noisy)]
    return [pd.Series(each[-size:], dates) for each in (*pair, market)]


def controlled_cases(count, shifts):
    yield "led by the market", map(led_by_the_market, range(count))
    yield "the same, 520 weeks", (led_by_the_market(k, 0, 520, "W") for k in range(count))
    yield "the same, 360 months", (led_by_the_market(k, 0, 360, "MS") for k in range(count))
    yield (
        "against the true direction",
        ((y, x, m) for x, y, m in map(led_by_the_market, range(count))),
    )
    yield "power", (led_by_the_market(k, effect=0.3) for k in range(count))
    if US_PANEL.exists():
        market = us_index()["market_return"].to_series()
        yield "placebo, VIX to FCIX", ((*pair, market) for pair in placebos(shifts))
        yield "placebo, FCIX to VIX", ((*pair[::-1], market) for pair in placebos(shifts))


def simulated(count, **design):
    return (volatilities(seed, **design) for seed in range(count))


def backwards(pairs):
    return (pair[::-1] for pair in pairs)


def cases(count, shifts):
    yield "unrelated", simulated(count, shared=False)
    yield "shared volatility only", simulated(count)
    yield "and same-date correlation", simulated(count, correlation=0.5)
    yield "against the true direction", backwards(simulated(count, effect=0.5))
    yield "power", simulated(count, effect=0.5)
    if US_PANEL.exists():
        yield "placebo, VIX to FCIX", placebos(shifts)
        yield "placebo, FCIX to VIX", backwards(placebos(shifts))


def measure(name, test, designs):
    for case, pairs in designs:
        found = [test(*pair) for pair in pairs]
        show(f"{name}, {case}", f"{np.mean(found):.1%} ({sum(found)} of {len(found)})")


def quick_tests():
    measure("Granger", granger, cases(scaled(400, 1), scaled(42, 1)))
    shorter = {
        "520 weeks": simulated(scaled(400, 1), size=520, frequency="W"),
        "360 months": simulated(scaled(400, 1), size=360, frequency="MS"),
        "60 days": simulated(scaled(400, 1), size=60),
    }
    measure("Granger, shared volatility", granger, shorter.items())
    uncontrolled = (led_by_the_market(seed)[:2] for seed in range(scaled(400, 1)))
    measure("Granger", granger, [("led by the market", uncontrolled)])
    measure("Controlled Granger", controlled, controlled_cases(scaled(400, 1), scaled(42, 1)))
    measure("Lead", lead, cases(scaled(100, 1), scaled(42, 1)))


def bootstrap_tests():
    measure("Transfer entropy, sieve", sieve, cases(scaled(100, 1), scaled(42, 1)))
    measure("Transfer entropy, paper's", markov, cases(scaled(50, 1), scaled(42, 1)))


if __name__ == "__main__":
    threadpool_limits(1)
    quick_tests()
    bootstrap_tests()
