import pytest
from analysis.cofractional.planted import DATA
from helpers import close

from fcix_dask import InputError, analysis


@pytest.mark.slow
def test_restrictions_with_values():
    fit = analysis.fcvar(DATA, 0, 1)
    true = fit.test(draws=0, beta=[[1, 0, 0], [0, 1, 0]], beta_values=[1, -0.8])
    assert true.df == 1 and true.p_value > 0.05
    close(true.restricted.beta, [[1], [-0.8]])
    close(true.statistic, fit.test(draws=0, beta=[[0.8, 1, 0]]).statistic, 1e-5)
    assert fit.test(draws=0, alpha=[[1, 0]]).p_value < 1e-6
    equal = fit.test(draws=0, db=[[1, -1]])
    close(equal.restricted.loglik, analysis.fcvar(DATA, 0, 1, equal=True).loglik, 1e-7)
    with pytest.raises(InputError, match="only normalise"):
        fit.test(draws=0, beta=[[1, 0, 0]], beta_values=[1])
