import numpy as np
import pytest
from helpers import close, market, quiet_index

from fcix_dask import build_index, chaos_index
from fcix_dask.errors import FewDatesWarning


@pytest.mark.parametrize("dates", [5, 10, 40])
def test_the_index_is_low_by_one_part_in_its_dates(dates):
    prices = market(dates + 1, 400)
    variance = np.log(prices).diff().var(axis=1).mean()
    close(float(quiet_index(prices)["fcix"].mean()) / variance, 1 - 1 / dates, 0.2 / dates)


def test_the_warning_ends_at_50_dates():
    with pytest.warns(FewDatesWarning, match="1/T"):
        chaos_index(market(50, 50))
    assert not chaos_index(market(51, 50)).attrs["warnings"]


def test_it_is_no_news_of_an_update(here):
    prices = market(30, 50)
    prices[:28].to_csv("prices.csv")
    with pytest.warns(FewDatesWarning):
        results = build_index("prices.csv", "out")
    assert not results.update(prices[27:29]).warnings
