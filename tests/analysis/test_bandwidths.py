"""The order d by bandwidth, and its standard error under changing variance."""

import numpy as np
import pandas as pd
from helpers import close
from scipy.signal import lfilter

from fcix_dask import analysis
from fcix_dask.analysis.bandwidths import memory_by_bandwidth


def integrated(seed, d, is_volatile=True, size=1500):
    random = np.random.default_rng(seed)
    scale = np.exp(is_volatile * lfilter([0.1], [1, -0.99], random.normal(size=size)))
    return analysis.fractional_difference(scale * random.normal(size=size), -d)


def test_the_robust_error_is_the_estimates_spread_where_the_usual_one_is_too_small():
    fits = pd.concat(analysis.local_whittle(integrated(seed, 0.3)).summary() for seed in range(200))
    robust, usual = (((fits["d"] - 0.3) / se).std() for se in (fits["se"], 0.5 / fits["m"] ** 0.5))
    assert 0.85 < robust < 1.15 and usual > 1.5


def test_under_constant_variance_the_two_errors_agree():
    found = analysis.local_whittle(integrated(0, 0.8, is_volatile=False, size=8000))
    close(found.se * 2 * found.frequencies**0.5, 1, 0.1)


def test_equal_orders_are_told_from_unequal_ones():
    def p_values(d):
        data = pd.DataFrame({"x": integrated(0, 0.2), "y": integrated(1, d)})
        return memory_by_bandwidth(data)["equal_d_p_value"]

    assert (p_values(0.2) > 0.05).all() and (p_values(1) < 0.01).all()


def test_the_real_orders_differ_only_at_some_bandwidths(shared):
    pair = pd.read_csv(shared / "reference/us_fcix_1990_2019.csv")[["fcix", "vix"]].dropna()
    table = memory_by_bandwidth(pair).loc[[0.65, 0.55, 0.5]]
    close(table[["fcix_d", "vix_d"]], [[0.58, 0.85], [0.53, 0.71], [0.65, 0.62]], 0.006)
    close(table.loc[0.65, ["fcix_se", "vix_se"]], [0.05, 0.05], 0.005)
    assert list(table["equal_d_p_value"] < 0.05) == [True, False, False]
