import numpy as np
import pytest
from analysis.cofractional.planted import DATA
from helpers import close
from statsmodels.tsa.api import VAR

from fcix_dask import analysis


def test_at_d_and_b_of_one_it_is_a_var():
    fit = analysis.fcvar(DATA, 1, 2, 1, 1, deterministic="unrestricted", initial=2)
    var = VAR(DATA).fit(2)
    close(fit.forecast(5), var.forecast(DATA.to_numpy(), 5), 1e-9)
    expected = var.ma_rep(10) @ np.linalg.cholesky(var.sigma_u_mle)
    found = analysis.impulse_responses(fit, 10).responses
    close(found["f", "v"], expected[:, 1, 0], 1e-9)
    close(found["v", "f"], expected[:, 0, 1], 1e-9)


@pytest.mark.parametrize(("lags", "rank"), [(0, 0), (1, 0), (0, 3), (1, 2)])
def test_every_rank_has_errors_and_forecasts(lags, rank):
    data = DATA.assign(w=np.random.default_rng(0).normal(size=600))
    fit = analysis.fcvar(data, lags, rank)
    assert np.isfinite(fit.forecast(3)).all().all() and fit.se.d > 0
    assert (fit.se.alpha > 0).all() and (fit.se.gamma > 0).all()
    assert fit.equilibrium_error.shape == (600, rank) and "<table" in fit._repr_html_()
