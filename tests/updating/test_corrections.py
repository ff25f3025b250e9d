"""A changed price on a file's first date: a split, a dividend or a correction."""

import pytest
from helpers import close, market

from fcix_dask import InputError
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


def test_a_file_that_ends_on_a_corrected_price_is_refused_with_the_dates_to_send(merge):
    wrong = PRICES.copy()
    wrong.iloc[25, 4] *= 1.2
    with pytest.raises(InputError, match=r"ends on a changed price of A04.*02-04 to 2020-02-06"):
        merge(wrong, PRICES[20:26], restated="take")
    assert list(merge(wrong, PRICES[24:27], restated="take").replaced.rows) == [24, 25]


def test_a_price_is_corrected_with_both_sides_however_old_it_is(merge):
    right = market(300, 20)
    wrong = right.copy()
    wrong.iloc[25, 4] *= 1.2
    assert list(merge(wrong, right[24:27], restated="take").replaced.rows) == [24, 25]


def test_a_correction_that_looks_like_a_dividend_is_not_passed_over(merge):
    wrong = PRICES.copy()
    wrong.iloc[-1, 4] *= 1.005
    with pytest.raises(InputError, match=r"A04 -0\.50%.* give them from 2020-02-12 on"):
        merge(wrong, PRICES[-1:], restated="take")
    assert len(merge(wrong, PRICES[-2:], restated="take").replaced.rows) == 1
