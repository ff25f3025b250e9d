"""Against R's fracdist."""

import pytest
from helpers import close

from fcix_dask import analysis


@pytest.mark.parametrize(
    "trends", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3, 4))]
)
def test_rank_p_values(reference, trends):
    for row in (each for each in reference("fracdist.json")["rows"] if each["q"] == trends):
        found = [
            analysis.fcvar_rank_p_value(each, trends, row["b"], constant=bool(row["constant"]))
            for each in row["stat"]
        ]
        # Four standard errors of an extrapolation from 20,000 draws. At b = 0.51 the limit is all
        # but chi-squared, and the published table is itself up to 0.02 away from that.
        close(
            found,
            row["pvalue"],
            {"chi2": 1e-12}.get(row["source"], 0.03 if row["b"] == 0.51 else 0.018),
        )


@pytest.mark.parametrize("trends", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_the_unrestricted_constant_has_johansens_limit(trends):
    from statsmodels.tsa.coint_tables import c_sjt

    found = [analysis.fcvar_rank_p_value(each, trends, 1, drift=True) for each in c_sjt(trends, 0)]
    close(found, [0.1, 0.05, 0.01], 0.008)
