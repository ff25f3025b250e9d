"""A changed price on a file's first date: a split, a dividend or a correction."""

import pytest
from helpers import close, market

from fcix_dask import FcixWarning, InputError
from fcix_dask.errors import Diagnostics

PRICES = market(32, 20)


@pytest.mark.parametrize("factor", [1 / 2, 1 / 10, 2 / 3, 5, 0.99])
def test_a_past_that_was_scaled_for_a_split_or_dividend_keeps_its_returns(merge, factor):
    adjusted, told = PRICES.copy(), Diagnostics()
    adjusted["A04"] *= factor
    merged = merge(PRICES[:30], adjusted[29:], told)
    assert not len(merged.replaced.rows) and len(merged.dates_added) == 2
    assert f"their returns stay: A04 {factor - 1:+.2%}" in told.notes[0]


@pytest.mark.parametrize("error", [1.3, 0.8, 10])
def test_a_bad_last_price_that_was_corrected_is_a_restatement(merge, error):
    wrong = PRICES[:30].copy()
    wrong.iloc[-1, 4] *= error
    with pytest.raises(
        InputError, match=r"(?s)restates 1 stored return.*A04.*1 of them as a price"
    ):
        merge(wrong, PRICES[29:])
    plan = merge(wrong, PRICES[29:], restated="take").plan
    close(plan.rows(0, 31).value(), (PRICES / PRICES.shift())[1:], 1e-14)


def test_small_changes_to_much_of_the_market_are_no_dividends(merge):
    early = PRICES[:30].copy()
    early.iloc[-1, ::2] *= 1.004
    with pytest.raises(InputError, match="restates 10 stored returns"):
        merge(early, PRICES[29:])


def test_a_file_that_ends_on_a_corrected_price_leaves_the_next_return_to_mend(merge):
    wrong = PRICES.copy()
    wrong.iloc[25, 4] *= 1.2
    with pytest.warns(FcixWarning, match="ends on a changed price of A04"):
        merged = merge(wrong, PRICES[20:26], restated="take")
    assert list(merged.replaced.rows) == [24]
