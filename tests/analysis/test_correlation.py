import numpy as np
from helpers import close
from statsmodels.tsa.stattools import acf

from fcix_dask import analysis

NOISE = np.random.default_rng(0).normal(size=(2, 500))


def test_correlations_and_spectrum():
    walk = NOISE[0].cumsum()
    close(analysis.autocorrelation(walk, 30), acf(walk, nlags=30))
    assert analysis.cross_correlation(NOISE[0], np.roll(NOISE[0], 3)).idxmax() == 3
    close(analysis.cross_correlation(*NOISE)[0], np.corrcoef(NOISE)[0, 1])
    assert analysis.spectrum(np.sin(np.arange(500) * 2 * np.pi / 10) + NOISE[0]).idxmax() == 0.1
