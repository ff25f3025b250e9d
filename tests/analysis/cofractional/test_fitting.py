import numpy as np
import pytest
from analysis.cofractional.planted import DATA, TRUTH
from helpers import close
from numpy.testing import assert_allclose

from fcix_dask import InputError, analysis


def test_planted_parameters_are_recovered():
    fit = analysis.fcvar(TRUTH.simulate(4000), lags=0)
    assert abs(fit.d - 0.8) < 3 * fit.se.d and abs(fit.b - 0.6) < 3 * fit.se.b
    close(fit.beta, TRUTH.beta, 0.02)
    assert fit.is_identified and fit.is_stable and not fit.notes


@pytest.mark.slow
@pytest.mark.parametrize("deterministic", ["both", "level"])
@pytest.mark.parametrize("scales", [(1e11, 1e11), (1e-11, 1e-11), (1e11, 1e-11)])
def test_units_do_not_matter(scales, deterministic):
    plain, scaled = (
        analysis.fcvar(each, 1, 1, equal=True, deterministic=deterministic)
        for each in (DATA, DATA * np.array(scales))
    )
    close(scaled.loglik + 600 * np.log(scales).sum(), plain.loglik, 1e-6)
    assert_allclose([scaled.d, scaled.se.d], [plain.d, plain.se.d], rtol=1e-4)
    assert scaled.is_stable


def test_one_order_may_be_fixed():
    assert analysis.fcvar(DATA, 0, 1, d=0.5).b <= 0.5
    assert analysis.fcvar(DATA, 0, 1, d=0.5, ordered=False).d == 0.5
    fit = analysis.fcvar(DATA, 0, 1, b=0.9)
    assert (fit.b, fit.se.b) == (0.9, 0) and fit.d >= 0.9 - 1e-12


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA.assign(v=1.0), {}, "'v' is constant"),
        (DATA.assign(v=DATA["f"]), {}, "copy or an exact combination"),
        (
            DATA.assign(v=DATA["f"].shift(fill_value=0)),
            {"d": 1, "b": 1},
            "collinear or fit exactly",
        ),
        (DATA.mask(DATA.iloc[7] == DATA), {}, "is nan at 7"),
        (DATA[:12], {}, "needs at least"),
        (DATA, {"rank": 3}, "from 0 to 2"),
        (DATA, {"lags": -1}, "lags is -1"),
        (DATA, {"d": 0.05}, "No d and b"),
        (DATA, {"bounds": (1, 0.5)}, "bounds"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(InputError, match=message):
        analysis.fcvar(data, **options)
