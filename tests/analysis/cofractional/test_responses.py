import numpy as np
import pytest
from analysis.cofractional.planted import DATA, TRUTH
from helpers import close

from fcix_dask import analysis


def test_responses_in_both_orders():
    fit = analysis.fcvar(DATA, 0, 1)
    first = analysis.impulse_responses(fit, 20)
    second = first.reordered(["v", "f"])
    assert first.responses["v", "f"][0] == 0 == second.responses["f", "v"][0]
    assert second.responses.shape == first.responses.shape
    close(second.cholesky @ second.cholesky.T, fit.omega)
    truth = TRUTH.moving_average(20) @ np.linalg.cholesky(TRUTH.omega)
    assert first.responses["f", "f"][5] == pytest.approx(truth[5, 0, 0], rel=0.1)
