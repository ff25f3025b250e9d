import numpy as np
import pytest
from helpers import close
from scipy.signal import lfilter

from fcix_dask import analysis


def test_fractional_differences(reference):
    series = reference("arfima_T2000.csv")["d0.6"]
    for name, expected in reference("fracdiff_T2000.csv").items():
        close(analysis.fractional_difference(series, float(name[1:])), expected, 1e-10)


def test_whittle_against_pyelw(reference):
    own = reference("adg_NOT_INDEPENDENT.json")["results"]
    for row, direct in zip(reference("local_whittle.json")["results"], own, strict=True):
        found = analysis.local_whittle(reference(row["data"])[row["column"]], method="extended")
        if found.d < 0.5:
            close(found.d, row["lw"]["d"], 1e-6)
        else:
            close(found.d, 1 + row["lw_of_first_difference"]["d"], 0.003)
        close([found.d, found.se], [direct["d"], row["lw"]["ase"]], 1e-6)


@pytest.mark.parametrize("d", [-1.2, -0.8, -0.2, 0.3, 0.8, 1.3, 2.1])
def test_whittle_recovers_d(d):
    shocks = np.random.default_rng(1).normal(size=(40, 4000))
    found = [
        analysis.local_whittle(
            7 + analysis.fractional_difference(each, -d)[2000:], method="extended"
        )
        for each in shocks
    ]
    errors = np.array([each.d for each in found]) - d
    assert abs(errors.mean()) < 0.03 and errors.std() < 1.5 * found[0].se


def test_exact_whittle_against_pyelw(reference):
    for row in reference("local_whittle.json")["results"]:
        found = analysis.local_whittle(reference(row["data"])[row["column"]])
        close(found.d, row["two_step_elw"]["d"], 1e-6)
        close(0.5 / np.sqrt(found.frequencies), row["two_step_elw"]["se"], 1e-6)
        assert not found.notes


def test_the_papers_estimate_says_when_it_sticks_and_the_default_does_not_stick():
    shocks = np.random.default_rng(0).normal(size=(30, 1000))
    series = [analysis.fractional_difference(each, -0.5) for each in shocks]
    papers = [analysis.local_whittle(each, method="extended") for each in series]
    stuck = [at for at, paper in enumerate(papers) if abs(paper.d - 0.5) < 1e-6]
    assert stuck
    for at in stuck:
        assert "method='exact'" in papers[at].notes[0]
        exact = analysis.local_whittle(series[at])
        assert 1e-4 < abs(exact.d - 0.5) < 3 * exact.se and not exact.notes


def test_the_default_interval_holds_d_when_volatility_clusters():
    random, held = np.random.default_rng(0), []
    for _ in range(100):
        scale = np.exp(lfilter([0.15], [1, -0.98], random.normal(size=1000)))
        series = analysis.fractional_difference(scale * random.normal(size=1000), -0.55)
        interval = analysis.local_whittle(series).summary().iloc[0]
        held.append(interval["low"] < 0.55 < interval["high"])
    assert np.mean(held) >= 0.9
