import pytest
from analysis.cofractional.planted import DATA
from helpers import close

from fcix_dask import analysis


@pytest.mark.parametrize("deterministic", ["both", "level"])
def test_residuals_simulate_the_data_back(deterministic):
    fit = analysis.fcvar(DATA, 2, 1, 0.7, 0.5, deterministic=deterministic)
    close(fit.simulate(600, shocks=fit.residuals), DATA, 1e-8)
