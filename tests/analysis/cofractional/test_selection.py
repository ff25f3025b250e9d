import numpy as np
import pytest
from analysis.cofractional.planted import TRUTH
from scipy.signal import lfilter

from fcix_dask import analysis


@pytest.mark.slow
@pytest.mark.parametrize(("d", "b"), [(0.4, 0.3), (0.8, 0.8)])
def test_the_size_of_the_rank_test(d, b):
    process = analysis.FcvarProcess(**vars(TRUTH) | {"d": d, "b": b, "rho": None, "xi": None})
    tables = (
        analysis.fcvar_rank_table(
            process.simulate(400, seed), 0, d, b, deterministic="none", draws=0
        )
        for seed in range(300)
    )
    # 5% of 300 is 15, with a deviation of 3.8.
    assert 4 <= sum(each.table["p_value"][1] < 0.05 for each in tables) <= 26


def volatile_sample(seed, gamma):
    random = np.random.default_rng(seed)
    scale = np.exp(lfilter([0.2], [1, -0.97], random.normal(size=(600, 1)), axis=0))
    process = analysis.FcvarProcess(d=0.6, b=0.6, alpha=[], beta=[], gamma=gamma, omega=np.eye(2))
    return process.simulate(600, shocks=scale * random.normal(size=(600, 2)))


def test_the_lag_tables_p_values_hold_their_size_when_volatility_clusters():
    def rejections(gamma):
        tables = [
            analysis.fcvar_lag_table(volatile_sample(seed, gamma), 1, d=0.6, b=0.6).table
            for seed in range(60)
        ]
        return sum((table.filter(like="p_value") < 0.05) for table in tables).loc[1] / 60

    without_a_lag = rejections([])
    assert without_a_lag["p_value"] <= 0.1 and without_a_lag["white_noise_p_value"] <= 0.1
    assert without_a_lag["asymptotic_p_value"] > 0.4
    assert rejections([0.5 * np.eye(2)])["p_value"] > 0.5
