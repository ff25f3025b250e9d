import pytest
from analysis.cofractional.planted import TRUTH

from fcix_dask import analysis


@pytest.mark.slow
@pytest.mark.parametrize(("d", "b"), [(0.4, 0.3), (0.8, 0.8)])
def test_the_size_of_the_rank_test(d, b):
    process = analysis.FcvarProcess(**vars(TRUTH) | {"d": d, "b": b, "rho": None, "xi": None})
    tables = (
        analysis.fcvar_rank_table(process.simulate(400, seed), 0, d, b, deterministic="none")
        for seed in range(300)
    )
    # 5% of 300 is 15, with a deviation of 3.8.
    assert 4 <= sum(each.table["p_value"][1] < 0.05 for each in tables) <= 26
