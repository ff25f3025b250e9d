import numpy as np
import pytest
from helpers import close
from statsmodels.tsa.ar_model import AutoReg

from fcix_dask import analysis

NOISE = np.random.default_rng(0).normal(size=(2, 500))


def test_approximate_entropy(reference):
    series, found = reference("arfima_T2000.csv")["d0.3"], reference("approximate_entropy.json")
    close(analysis.approximate_entropy(series), found["antropy"]["m2"]["value"], 1e-12)
    for name, row in (*found["antropy"].items(), *found["pracma"].items()):
        close(analysis.approximate_entropy(series, int(name[1]), row["r"]), row["value"], 1e-12)


def test_regularity_classes():
    assert analysis.regularity_class(NOISE[0] * 1e-16) == "regularly consistent"
    assert analysis.regularity_class([1, 2] * 50) == "regularly inconsistent"
    assert analysis.regularity_class(NOISE[0]) == "irregularly inconsistent"


def test_self_entropy():
    series = analysis.FcvarProcess(
        d=1, b=1, alpha=[-0.2], beta=[1], gamma=[], omega=[[1]]
    ).simulate(5000)[:, 0]
    found = analysis.self_entropy(series)
    assert found.order == 1 and abs(found.value + 0.5 * np.log(1 - 0.8**2)) < 0.05
    expected = 0.5 * np.log(series[3:].var() / AutoReg(series, 3).fit().sigma2)
    close(analysis.self_entropy(series, 3).value, expected)


@pytest.mark.parametrize(("size", "order"), [(5, 3), (513, 1), (1100, 2), (700, 4)])
@pytest.mark.parametrize("tolerance", [0, 0.1, 0.3, 99])
def test_approximate_entropy_is_pincus_sum_even_with_ties_at_the_tolerance(size, order, tolerance):
    values = np.random.default_rng(size).normal(size=size).round(1)

    def mean_log_share(length):
        words = np.lib.stride_tricks.sliding_window_view(values, length)
        return np.log((abs(words - words[:, None]).max(axis=2) <= tolerance).mean(axis=1)).mean()

    expected = mean_log_share(order) - mean_log_share(order + 1)
    assert analysis.approximate_entropy(values, order, tolerance) == pytest.approx(expected)
