"""New returns laid over stored ones, without a folder or a fit."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import close, market

from fcix_dask import InputError
from fcix_dask.errors import Diagnostics
from fcix_dask.returns.audit import Reason

PRICES = market(40, 10)


def table_of(merged):
    return merged.plan.rows(0, len(merged.plan.times)).value()


def returns_of(prices):
    return (prices / prices.shift())[1:]


def chunks_of(merged):
    plan = merged.plan
    array = replace(plan.stored.array, shape=(len(plan.times), len(plan.assets)))
    return plan.chunks_to_write(array, merged.changed)


@pytest.mark.parametrize("first", [0, 20, 29, 30])
def test_later_dates_are_added_whatever_the_overlap(merge, first):
    merged = merge(PRICES[:30], PRICES[first:])
    close(table_of(merged), returns_of(PRICES), 1e-15)
    assert merged.dates_added == list(PRICES.index[30:].strftime("%F"))
    assert not (merged.late_dates or merged.assets_added or merged.audit)
    assert merged.first_change(with_gains=True) == PRICES.index[30]
    assert chunks_of(merged) == {"3.0", "4.0"}


def test_the_same_prices_change_nothing(merge):
    merged = merge(PRICES, PRICES[10:])
    assert not merged.adds_or_changes and not merged.changed_rows().any() and not chunks_of(merged)


def test_a_new_asset_gets_chunks_of_its_own_and_brings_its_past(merge):
    merged = merge(PRICES.iloc[:, 1:], PRICES)
    assert merged.assets_added == ["A00"] and not merged.dates_added
    close(table_of(merged), returns_of(PRICES)[merged.plan.assets], 1e-15)
    assert chunks_of(merged) == {f"{number}.1" for number in range(5)}


def test_a_late_date_splits_the_return_that_spanned_it(merge):
    merged = merge(PRICES.drop(PRICES.index[20]), PRICES[19:22])
    close(table_of(merged), returns_of(PRICES), 1e-15)
    assert merged.late_dates == [f"{PRICES.index[20]:%F}"] and not merged.audit
    assert set(merged.replaced.rows) == {20}
    assert list(np.flatnonzero(merged.changed_rows())) == list(range(19, 39))


@pytest.mark.parametrize(
    ("choice", "reason"), [("keep", Reason.KEPT_OLD), ("take", Reason.TOOK_NEW)]
)
def test_a_restated_return_is_the_users_choice_and_the_loser_is_audited(merge, choice, reason):
    restated = PRICES.copy()
    restated.iloc[25, 3] *= 1.01
    with pytest.raises(InputError, match="restates 2 stored returns"):
        merge(PRICES, restated[20:])
    merged = merge(PRICES, restated[20:], restated=choice)
    winner, loser = (PRICES, restated) if choice == "keep" else (restated, PRICES)
    close(table_of(merged), returns_of(winner), 1e-15)
    assert [(each.reason, each.asset) for each in merged.audit] == [(reason, "A03")] * 2
    close([each.value for each in merged.audit], returns_of(loser)["A03"][24:26], 1e-15)


def test_a_difference_within_the_tolerance_is_rounding(merge):
    rounded, told = PRICES.copy(), Diagnostics()
    rounded.iloc[25, 3] *= 1 + 5e-5
    close(table_of(merge(PRICES, rounded[20:], told)), returns_of(PRICES), 0)
    assert told.notes[-1].startswith("Kept 2 stored returns")
    with pytest.raises(InputError, match="restates 2"):
        merge(PRICES, rounded[20:], tolerance=1e-6)
