from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from fcix_dask import analysis
from fcix_dask.analysis import transfer
from fcix_dask.analysis.sieve import Sieve


def driven_pair(size=1500):
    """The first drives the second."""
    first, noise = np.random.default_rng(0).normal(size=(2, size))
    first = lfilter([1], [1, -0.7], first)
    return first, lfilter([1], [1, -0.5], np.roll(first, 1) + noise)


def sieve_test(source, target, **options):
    return analysis.transfer_entropy(source, target, shuffles=0, **options)


def test_copies_keep_the_other_direction_and_lose_the_tested_one():
    driver, driven = driven_pair()

    def copies(source, target):
        ranks = source.argsort().argsort()
        return Sieve.fit(source, target, pd.RangeIndex(1500)).copies(ranks, 0, range(20))

    drivers = copies(driver, driven)
    assert (np.sort(drivers) == np.arange(1500)).all()
    assert np.median([analysis.granger_test(copy, driven).p_value for copy in drivers]) > 0.2
    copy = copies(driven, driver)[0]
    assert analysis.granger_test(driver, copy).p_value < 1e-20
    memory = [analysis.autocorrelation(each, 1)[1] for each in (copy, driven.argsort().argsort())]
    assert memory[0] == pytest.approx(memory[1], abs=0.06)


def test_bursts_of_volatility_that_both_share_are_no_flow():
    def rejects(seed):
        random = np.random.default_rng(seed)
        scale = np.exp(lfilter([0.1], [1, -0.97], random.normal(size=1000)))
        pair = scale * random.normal(size=(2, 1000))
        return sieve_test(*pair, bootstraps=19).p_value <= 0.05

    assert sum(map(rejects, range(100))) <= 10


def test_only_the_true_direction_is_found_and_p_is_never_0():
    driver, driven = driven_pair()
    assert sieve_test(driver, driven, bootstraps=99).p_value == 1 / 100
    assert sieve_test(driven, driver, bootstraps=99).p_value > 0.05
    assert sieve_test(driver, driven, null="markov", bootstraps=99).p_value == 1 / 100


def test_draws_depend_on_the_seed_and_not_on_workers_or_batches(monkeypatch):
    pair = driven_pair(300)[::-1]
    expected = sieve_test(*pair, bootstraps=40)
    monkeypatch.setattr(transfer, "_BATCH_POINTS", 7 * 300)
    with ThreadPoolExecutor(3) as pool:
        assert sieve_test(*pair, bootstraps=40, map_draws=pool.map) == expected
    assert sieve_test(*pair, bootstraps=40, seed=1).se != expected.se


def test_an_explosive_fit_is_damped():
    noise = np.random.default_rng(0).normal(size=200)
    sieve = Sieve.fit(np.arange(200.0), noise, pd.RangeIndex(200))
    early, late = np.array_split(np.abs(sieve.response), 2)
    assert late.max() <= early.max() < np.inf
