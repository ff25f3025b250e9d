"""A fit that would mislead says so."""

import numpy as np
import pytest
from helpers import close
from scipy.stats import chi2
from statsmodels.datasets import macrodata
from statsmodels.tsa.vector_ar.vecm import coint_johansen

from fcix_dask import FcixWarning, analysis

LEVELS = np.log(macrodata.load_pandas().data[["realgdp", "realcons", "realinv"]])
JOHANSEN = {"d": 1, "b": 1, "deterministic": "unrestricted"}
NOISE = np.random.default_rng(0).normal(size=(600, 2))


@pytest.mark.parametrize("name", ["fcvar", "fcvar_lag_table", "fcvar_rank_table"])
def test_raw_levels_warn_and_centred_ones_do_not(name):
    function, orders = getattr(analysis, name), {"d": 0.8, "b": 0.4}
    orders |= {"draws": 0} if name == "fcvar_rank_table" else {}
    with pytest.warns(FcixWarning, match="'realgdp' begins .* Pass initial=3"):
        function(LEVELS, 2, **orders)
    function(LEVELS, 2, **orders, initial=3)
    for quiet in (LEVELS - LEVELS.mean(), (LEVELS - LEVELS.mean()) / LEVELS.std(), NOISE.cumsum(0)):
        function(quiet, 2, **orders)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Casting complex")
def test_the_remedy_gives_johansens_test():
    table = analysis.fcvar_rank_table(LEVELS, 2, **JOHANSEN, initial=3, draws=0).table
    expected = coint_johansen(LEVELS, 0, 2)
    close(table["LR"][:3], expected.lr1, 1e-5)
    assert list(table["asymptotic_p_value"][:3] < 0.05) == list(expected.lr1 > expected.cvt[:, 1])
    close(table["asymptotic_p_value"][2], chi2.sf(expected.lr1[2], 1), 0.01)


def test_changing_variance_makes_the_level_model_approximate():
    options = {"lags": 0, "d": 0.4, "b": 0.4, "deterministic": "level", "draws": 0}
    calm = analysis.fcvar_rank_table(NOISE, **options)
    assert not calm.table["approximate"].any() and not calm.notes
    assert calm.table["p_value"].equals(calm.table["asymptotic_p_value"])
    volatile = analysis.fcvar_rank_table(NOISE * np.repeat([1, 5, 1], 200)[:, None], **options)
    assert volatile.table["approximate"][:2].all() and volatile.table["p_value"].isna().all()
    assert "pass draws=199" in repr(volatile)


def test_p_value_is_the_bootstraps_and_never_an_invalid_one():
    volatile = NOISE * np.repeat([1, 5, 1], 200)[:, None]
    ranks = analysis.fcvar_rank_table(volatile, 0, d=0.4, b=0.4)
    assert ranks.table["p_value"].equals(ranks.table["bootstrap_p_value"]) and not ranks.notes
    calm, fit = (analysis.fcvar(data, 0, d=0.4, b=0.4) for data in (NOISE, volatile))
    default = fit.test(alpha=[[1, 0]])
    assert default.p_value == default.bootstrap_p_value != default.asymptotic_p_value
    assert np.isnan(fit.test(alpha=[[1, 0]], draws=0).p_value)
    assert np.isfinite(calm.test(alpha=[[1, 0]], draws=0).p_value)


def test_an_explosive_fit_is_not_identified():
    data = analysis.FcvarProcess(
        d=1, b=1, alpha=[0.03, 0], beta=[1, -1], gamma=[], omega=np.eye(2)
    ).simulate(200, seed=0)
    fit = analysis.fcvar(data, 0, d=1, b=1, deterministic="none")
    assert not fit.is_stable and not fit.is_identified


def test_a_huge_alpha_is_not_identified_unless_units_make_it_so():
    fit = analysis.fcvar(NOISE.cumsum(0), 3, d=0.1, b=0.05)
    assert not fit.is_identified and "alpha is too large" in fit.notes[-1]
    trend = NOISE[:, 0].cumsum()
    fit = analysis.fcvar(np.column_stack([trend, 1e4 * (trend + NOISE[:, 1])]), 0, d=1, b=1)
    assert np.abs(fit.alpha).max() > 1000 and fit.is_identified
