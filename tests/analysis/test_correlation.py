import numpy as np
from helpers import close
from statsmodels.tsa.stattools import acf

from fcix_dask import analysis
from fcix_dask.analysis.correlation import supported_lead

NOISE = np.random.default_rng(0).normal(size=(2, 500))


def test_correlations_and_spectrum():
    walk = NOISE[0].cumsum()
    close(analysis.autocorrelation(walk, 30), acf(walk, nlags=30))
    assert analysis.cross_correlation(NOISE[0], np.roll(NOISE[0], 3)).idxmax() == 3
    close(analysis.cross_correlation(*NOISE)[0], np.corrcoef(NOISE)[0, 1])
    assert analysis.spectrum(np.sin(np.arange(500) * 2 * np.pi / 10) + NOISE[0]).idxmax() == 0.1


def test_a_lead_must_beat_the_other_side_by_more_than_chance():
    first, noise = np.random.default_rng(0).normal(size=(2, 2000))
    later = np.roll(first, 3) + noise
    assert (supported_lead(first, later), supported_lead(later, first)) == (3, -3)
    assert supported_lead(first, -later) == 3
    assert supported_lead(first, noise) == 0
    close = first + 1.05 * np.roll(first, 1) + noise
    assert analysis.cross_correlation(first, close).idxmax() == 1
    assert supported_lead(first, close) == 0
