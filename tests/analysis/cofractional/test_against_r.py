"""Against R's FCVAR."""

import numpy as np
import pytest
from helpers import close
from numpy.testing import assert_allclose

from fcix_dask import analysis

TERMS = {
    (1, 1, 0): "both",
    (1, 0, 0): "restricted",
    (0, 1, 0): "unrestricted",
    (0, 0, 1): "level",
    (0, 0, 0): "none",
}
# R's optimiser stops within about this much of a peak, on either side of ours.
REACHED = 1e-5


def terms(row):
    return TERMS[row["rConstant"], row["unrConstant"], row["levelParam"]]


def settings(options):
    return {
        "deterministic": terms(options),
        "equal": bool(options["restrictDB"]),
        "bounds": (min(options["dbMin"]), max(options["dbMax"])),
    }


@pytest.fixture
def case(reference):
    def load(name):
        if name == "us":
            pair = reference("us_fcix_1990_2019.csv")[["fcix", "vix"]].dropna()
            found = reference("us_pair.json")
            return (pair - pair.mean()) / pair.std(), found | {
                "fixed_points": found["fcvar_fixed_points"]
            }
        found = reference(f"fcvar_{name}.json")
        data = reference(found["data"])
        return data[found.get("columns", data.columns)], found

    return load


@pytest.mark.parametrize("name", ["a_voting", "b", "c", "us"])
def test_fixed_points(case, name):
    data, found = case(name)
    # Below b = 0.1, R's own normal equations have lost the digits.
    for point in (each for each in found["fixed_points"] if each["b"] >= 0.1):
        has_level = point["levelParam"]
        fit = analysis.fcvar(
            data - point["mu"] if has_level else data,
            *(point[key] for key in "krdb"),
            deterministic="none" if has_level else terms(point),
            initial=point["N"],
        )
        close(fit.loglik, point["loglik"], 1e-6)
        for key in ("alpha", "beta", "rho", "xi", "Gamma", "Omega"):
            if point[key] is not None:
                expected = np.reshape(point[key], getattr(fit, key.lower()).shape)
                close(getattr(fit, key.lower()), expected, 1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("name", ["a_voting", "b"])
def test_a_whole_fit(case, name):
    data, found = case(name)
    main = found.get("main_tight", found["main"])
    fit = analysis.fcvar(data, 2, 1, **settings(main["options"]))
    assert fit.n_parameters == main["free_params"]
    close([fit.loglik, fit.aic, fit.bic], [main[key] for key in ("loglik", "aic", "bic")], REACHED)
    close([fit.d, fit.b], [main["d"], main["b"]], 1e-4)
    # These inherit the 1e-4 to which R found d and b.
    for key, expected in main["se"].items():
        assert_allclose(getattr(fit.se, key.lower()), expected, rtol=5e-3)
    assert_allclose(np.abs(fit.roots), main["roots"]["mod"], rtol=1e-3)
    close(fit.forecast(12), main["forecast12"], 1e-3)
    close(fit.residuals[-5:], main["residuals_last5"], 1e-3)
    tests, expected = fit.white_noise(), main["white_noise_lag12"]
    assert_allclose(tests["Q"], [*expected["Q"], expected["mvQ"]], rtol=1e-3)
    assert_allclose(tests["LM_p_value"][:-1], expected["pvLM"], rtol=1e-3)


@pytest.mark.slow
def test_seven_lags(case):
    data, found = case("c")
    fit = analysis.fcvar(data, 7, 1, bounds=(0.1, 1))
    close(fit.loglik, found["main"]["loglik"], REACHED)
    assert not fit.is_identified and "weakly identified" in fit.notes[0] and len(fit.maxima) >= 3
    grid = found["optimiser_runs"]["grid_0.1_to_1"]
    assert np.abs(fit.maxima["loglik"] - grid["loglik"]).min() < 1e-3


def test_errors_with_seven_lags_are_the_curvature_of_the_profile(case):
    """R's own are unusable here. At full rank with no rho, nothing is held fixed."""
    data, options = case("c")[0], {"deterministic": "unrestricted", "equal": True}
    fit = analysis.fcvar(data, 7, 2, **options, bounds=(0.2, 1))
    sides = [analysis.fcvar(data, 7, 2, fit.d + step, **options).loglik for step in (-1e-3, 1e-3)]
    assert_allclose(fit.se.d, 1e-3 / np.sqrt(2 * fit.loglik - sum(sides)), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a_voting", "b", "c"])
def test_tables_reach_or_beat_r(case, name):
    data, found = case(name)
    for key, expected in found.items():
        if key.startswith("lag_selection"):
            options = settings(expected["options"])
            table = analysis.fcvar_lag_table(
                data, max(expected["k"]), expected["r"], **options
            ).table
        elif key.startswith("rank_tests"):
            ranks = analysis.fcvar_rank_table(
                data, expected["k"], draws=0, **settings(expected["options"])
            )
            table = ranks.table
        else:
            continue
        assert (table["loglik"] >= np.array(expected["loglik"]) - REACHED).all(), key
        assert (table["LR"].dropna() >= 0).all()
        if key == "rank_tests" and name == "a_voting":
            close(table["asymptotic_p_value"][:-1], expected["pvalue"][:-1], 0.02)
            # Theory covers this model, but not the polls' changing variance.
            assert table["approximate"][:-1].all() and table["p_value"].isna().all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a_voting", "b"])
def test_restrictions(case, name):
    data, found = case(name)
    fit = analysis.fcvar(
        data, 2, 1, **settings(next(iter(found["restricted"].values()))["fit"]["options"])
    )
    for key, expected in found["restricted"].items():
        options = expected["fit"]["options"]
        test = fit.test(
            alpha=options.get("R_Alpha"),
            beta=options.get("R_Beta"),
            db=options.get("R_psi"),
            db_values=options.get("r_psi"),
            draws=0,
        )
        assert test.df == expected["test"]["df"]
        assert test.restricted.loglik >= expected["fit"]["loglik"] - REACHED, key
        if test.restricted.loglik < expected["fit"]["loglik"] + 1e-3:
            close(test.restricted.pi, expected["fit"]["Pi"], 2e-3)
            close(test.asymptotic_p_value, expected["test"]["pv"], 1e-3)


@pytest.mark.slow
def test_the_us_pair(case):
    data, found = case("us")
    best = {
        (row["lags"], row["rank"]): row["loglik"] for row in found["best_found_NOT_INDEPENDENT"]
    }
    for rank in (0, 1, 2):
        lags = analysis.fcvar_lag_table(data, 8, rank, bounds=(0.1, 1))
        # The reference is rounded to three decimals.
        assert all(lags.table["loglik"][k] >= best[k, rank] - 1e-3 for k in range(9))
    assert (lags.aic, lags.bic, lags.hqc) == (8, 0, 1)
    assert not lags.fits[7].is_identified
