import tracemalloc

import numpy as np
import pytest
from helpers import close

from fcix_dask import InputError, analysis

NOISE = np.random.default_rng(0).normal(size=(2, 500))


def test_unit_roots():
    noise, walk = analysis.stationarity(NOISE[0]), analysis.stationarity(NOISE[0].cumsum())
    assert noise.adf_p_value < 0.01 < 0.05 < walk.adf_p_value
    assert walk.kpss_p_value == 0.01 and noise.kpss_p_value > 0.05


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("size", [20, 23, 60, 499])
def test_adf_is_that_of_statsmodels(size):
    from statsmodels.tsa.stattools import adfuller

    for values in (NOISE[0], NOISE[1].cumsum(), NOISE[0, 1:] - 0.8 * NOISE[0, :-1]):
        found = analysis.stationarity(values[:size])
        expected = tuple(adfuller(values[:size]))[:3]
        close([found.adf, found.adf_p_value, found.adf_lags], expected, 1e-7)


@pytest.mark.parametrize(
    "values", [[1, 2] * 100, [1, 5, 2, 7] * 50, np.sin(np.arange(300)), np.arange(99) ** 2]
)
def test_a_series_without_noise_is_refused(values):
    with pytest.raises(InputError, match="exactly from its past"):
        analysis.stationarity(values)


def test_a_long_series_needs_little_memory():
    analysis.stationarity(NOISE[0])  # The imports are not counted.
    tracemalloc.start()
    try:
        analysis.stationarity(np.random.default_rng(0).normal(size=50_000))
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
