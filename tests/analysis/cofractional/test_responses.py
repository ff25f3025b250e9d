import numpy as np
import pytest
from analysis.cofractional.planted import DATA, TRUTH
from helpers import close

from fcix_dask import analysis


@pytest.mark.slow
def test_responses_in_both_orders_with_bands():
    fit = analysis.fcvar(DATA, 0, 1)
    first = analysis.impulse_responses(fit, 20, bootstraps=40)
    second = first.reordered(["v", "f"])
    assert first.responses["v", "f"][0] == 0 == second.responses["f", "v"][0]
    close(second.cholesky @ second.cholesky.T, fit.omega)
    assert ((first.lower <= first.responses) & (first.responses <= first.upper)).all().all()
    truth = TRUTH.moving_average(20) @ np.linalg.cholesky(TRUTH.omega)
    assert first.lower["f", "f"][5] < truth[5, 0, 0] < first.upper["f", "f"][5]
    assert first.upper.equals(analysis.impulse_responses(fit, 20, bootstraps=40).upper)
