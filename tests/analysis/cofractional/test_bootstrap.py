from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from analysis.cofractional.planted import DATA, TRUTH
from helpers import close

from fcix_dask import InputError, analysis
from fcix_dask.analysis.cofractional.bootstrap import (
    Rebuilder,
    WildBootstrap,
    sequential_p_value,
    treated_like,
)
from fcix_dask.analysis.cofractional.design import estimation_sample
from fcix_dask.analysis.cofractional.estimate import fit_specification
from fcix_dask.analysis.cofractional.grid_search import Hypothesis, grid_maxima
from fcix_dask.analysis.cofractional.interpolation import InterpolatedLikelihood, basis_for
from fcix_dask.analysis.cofractional.likelihood import ProfileLikelihood, Specification
from fcix_dask.analysis.cofractional.search import parameter_space

SPACE = parameter_space(None, None, False, True, (0.1, 2.0))
TRIPLE = DATA.assign(w=np.random.default_rng(0).normal(size=len(DATA)).cumsum())


def interpolated(sample, lags, space=SPACE):
    return InterpolatedLikelihood(sample, basis=basis_for(len(sample.values), lags, space))


@pytest.mark.parametrize("deterministic", ["both", "restricted", "unrestricted", "level", "none"])
def test_interpolation_gives_the_exact_likelihood(deterministic):
    sample, spec = estimation_sample(TRIPLE, 2, deterministic, 3), Specification(2, 1)
    fast, exact = interpolated(sample, 2), ProfileLikelihood(sample)
    assert np.isfinite(fast.factors(np.array([[0.83, 0.57]]), 2)).all()
    for d, b in [(0.83, 0.57), (0.1, 0.1), (2.0, 2.0), (3.0, 2.5)]:
        close(fast.loglik(d, b, spec), exact.loglik(d, b, spec), 1e-5)


@pytest.mark.parametrize("lags", [0, 1, 4])
def test_the_gram_matrix_of_a_copy_gives_the_likelihood_of_the_full_regression(lags):
    sample, spec = estimation_sample(TRIPLE, lags, "both", 3), Specification(lags, 1)
    basis, exact = basis_for(len(sample.values), lags, SPACE), ProfileLikelihood(sample)
    quick = InterpolatedLikelihood(sample, basis=basis, quick=True)
    for d, b in [(0.83, 0.57), (0.3, 0.2), (1.9, 1.7)]:
        close(quick.loglik(d, b, spec), exact.solve(d, b, spec).loglik, 1e-3)


@pytest.mark.parametrize("deterministic", ["both", "unrestricted", "none"])
@pytest.mark.parametrize("rank", range(4))
def test_the_searches_have_the_likelihood_of_the_full_regression(deterministic, rank):
    exact, spec = (
        ProfileLikelihood(estimation_sample(TRIPLE, 2, deterministic, 3)),
        Specification(2, rank),
    )
    close(exact.loglik(0.83, 0.57, spec), exact.solve(0.83, 0.57, spec).loglik, 1e-9)


def test_a_rough_search_ends_at_the_maximum_of_the_exact_one():
    sample, spec = estimation_sample(DATA, 6, "both", 0), Specification(6, 1)
    fast = interpolated(sample, 6)
    found, exact = (
        fit_specification(each, SPACE, spec) for each in (fast, ProfileLikelihood(sample))
    )
    close(found.loglik, exact.loglik, 1e-5)
    close(found.surface["loglik"], exact.surface["loglik"], 1e-3)


def test_many_lags_and_a_small_b_go_back_to_the_data():
    sample, spec = estimation_sample(DATA, 8, "both", 0), Specification(8, 1)
    fast = interpolated(sample, 8)
    assert np.isnan(fast.factors(np.array([[0.5, 0.1]]), 8)).all()
    assert fast.loglik(0.5, 0.1, spec) == ProfileLikelihood(sample).loglik(0.5, 0.1, spec)


@pytest.mark.parametrize(
    "limits",
    [
        {"alpha": [[1, 0]]},
        {"beta": [[1, 1, 0]]},
        {"alpha": [[0, 1]], "beta": [[1, 0, 0], [0, 1, 0]], "beta_values": [1, -1]},
        {"db": [[1, -1]]},
    ],
)
def test_the_grid_finds_the_restricted_maximum(limits):
    fit = analysis.fcvar(DATA, 0, 1).test(**limits, draws=0).restricted
    state = fit._state
    fast = interpolated(state.profile.sample, 0)
    assert -1e-6 < fit.loglik - grid_maxima(fast, Hypothesis(state.space, state.spec))[0] < 0.2


def test_unflipped_residuals_rebuild_the_data():
    fit = analysis.fcvar(DATA, 1, 1, d=0.8, b=0.6, initial=4)
    (copy,) = Rebuilder.of(fit, fit._state.profile.sample).copies([fit.residuals.to_numpy()])
    close(copy.values, DATA, 1e-8)


def test_copies_are_standardised_only_if_the_data_were():
    copy = 3 * DATA.to_numpy()[::-1] + 1
    again = treated_like(((DATA - DATA.mean()) / DATA.std()).to_numpy(), copy)
    close([again.mean(axis=0), again.std(axis=0, ddof=1)], [[0, 0], [1, 1]])
    close(treated_like(DATA.to_numpy(), copy), copy)


@pytest.mark.slow
def test_three_series_with_one_relation_have_rank_one():
    ranks = analysis.fcvar_rank_table(TRIPLE, 0, draws=19)
    assert ranks.rank == 1 and ranks.table["p_value"][0] == 1 / 20
    assert "bootstrap_p_value" not in analysis.fcvar_rank_table(DATA, 0, d=1, b=1, draws=0).table


def test_restrictions_are_tested_alike_in_any_pool():
    fit = analysis.fcvar(DATA, 0, 1, d=0.8, b=0.6)
    assert fit.test(alpha=[[1, 0]], draws=19).bootstrap_p_value == 1 / 20
    true = {"beta": [[0.8, 1, 0]], "draws": 60}
    with ThreadPoolExecutor(3) as pool:
        pooled = fit.test(**true, mapper=pool.map).bootstrap_p_value
    assert pooled == fit.test(**true).bootstrap_p_value > 0.05
    assert fit.test(alpha=[[1, 0]], draws=0).bootstrap_p_value is None


@pytest.mark.parametrize("share", [0, 0.03, 0.09, 0.3, 0.8, 1])
def test_a_sequential_p_value_is_that_of_drawing_one_at_a_time(share):
    reached, asked = np.random.default_rng(0).random(199) < share, []

    def reaches(draws):
        asked.extend(draws)
        return reached[draws]

    found, total = sequential_p_value(reaches, 199, 20), reached.sum()
    assert found == (
        (total + 1) / 200 if total < 20 else 20 / (reached.cumsum().tolist().index(20) + 1)
    )
    assert asked == list(range(len(asked))) and (len(asked) < 100) == (share >= 0.3)


def test_a_sequential_p_value_holds_its_size():
    rows = np.random.default_rng(0).random((4000, 200))
    found = np.array([sequential_p_value((row[1:] >= row[0]).take, 199, 20) for row in rows])
    close([np.mean(found <= level) for level in (0.05, 0.25, 0.5)], [0.05, 0.25, 0.5], 0.02)


def test_a_sequential_test_stops_only_if_it_cannot_reject():
    fit, drawn = analysis.fcvar(DATA, 0, 1, d=0.8, b=0.6), []

    def mapper(work, batches):
        drawn.extend(number for batch in batches for number in batch)
        return map(work, batches)

    true = fit.test(beta=[[0.8, 1, 0]], draws=199, sequential=True, mapper=mapper)
    assert true.bootstrap_p_value > 0.05 and len(drawn) < 199
    assert fit.test(alpha=[[1, 0]], draws=39, sequential=True).bootstrap_p_value == 1 / 40


def test_an_explosive_null_has_no_p_value():
    sample, null = estimation_sample(DATA, 0, "both", 0), Hypothesis(SPACE, Specification(0, 1))
    wild = replace(TRUTH, alpha=[0.5, -0.3])
    p_value, notes = WildBootstrap(9, 0, map).p_value(sample, wild, sample.values, (null, null), 0)
    assert np.isnan(p_value) and "explodes" in notes[0]


@pytest.mark.parametrize("bad", [{"draws": -1}, {"draws": 1.5}, {"seed": "a"}, {"mapper": 3}])
def test_bad_options_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        analysis.fcvar_rank_table(DATA, 0, **bad)


@pytest.mark.slow
def test_the_rank_test_has_power_on_standardised_series_that_start_far_from_their_mean():
    tied = analysis.FcvarProcess(
        d=0.9, b=0.8, alpha=[-0.3, 0], beta=[1, -1], gamma=[], omega=np.eye(2)
    )
    for seed in range(2):
        data = np.asarray(tied.simulate(1500, seed))
        data = (data - data.mean(axis=0)) / data.std(axis=0)
        ranks = analysis.fcvar_rank_table(data, 0, bounds=(0.1, 1), draws=19)
        assert ranks.table["bootstrap_p_value"][0] == 1 / 20
