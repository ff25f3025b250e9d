import numpy as np

from fcix_dask import analysis

NOISE = np.random.default_rng(0).normal(size=(2, 500))


def test_unit_roots():
    noise, walk = analysis.stationarity(NOISE[0]), analysis.stationarity(NOISE[0].cumsum())
    assert noise.adf_p_value < 0.01 < 0.05 < walk.adf_p_value
    assert walk.kpss_p_value == 0.01 and noise.kpss_p_value > 0.05
