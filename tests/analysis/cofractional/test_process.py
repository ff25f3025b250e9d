import pytest
from analysis.cofractional.planted import DATA
from helpers import close

from fcix_dask import analysis


@pytest.mark.parametrize("deterministic", ["both", "level"])
def test_residuals_simulate_the_data_back(deterministic):
    fit = analysis.fcvar(DATA, 2, 1, 0.7, 0.5, deterministic=deterministic)
    close(fit.simulate(600, shocks=fit.residuals), DATA, 1e-8)


def test_a_long_path_by_halves_is_the_one_made_step_by_step(monkeypatch):
    fit = analysis.fcvar(DATA, 1, d=0.8, b=0.6)
    paths = []
    for longest in (10_000, 7):
        monkeypatch.setattr("fcix_dask.analysis.cofractional.process._LONGEST_DIRECT", longest)
        paths.append([fit.simulate(301), fit.forecast(30), fit.moving_average(100)])
    for direct, halved in zip(*paths, strict=True):
        close(halved, direct, 1e-10)
