"""Files of vendors' bars that begin and end anywhere give the folder of a fresh run."""

import numpy as np
import pandas as pd
import pytest
from helpers import as_rows, close, vendor_bars

from fcix_dask import InputError, build_index

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")
PRICES, IS_REGULAR = vendor_bars(7, shares=(0.03, 1))
NIGHTLY = "2024-03-11 06:00"  # The clocks have just changed.


def assert_is_fresh(results, prices, **options):
    fresh = build_index(prices, "fresh", overwrite=True, **options)
    close(results.returns.sel(asset=fresh.returns["asset"]), fresh.returns)
    for name in ("fcix", "overnight_return", "market_return"):
        close(results.index[name], fresh.index[name], 1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_files_that_begin_and_end_anywhere(here, seed):
    random = np.random.default_rng(seed)
    options = {
        "overnight": "keep" if seed % 6 == 4 else "drop",
        "resample": "5min" if seed % 3 == 2 else None,
    }
    opens = np.flatnonzero(IS_REGULAR[1:] > IS_REGULAR[:-1])[4:] + 1
    stops = np.unique((opens[:, None] + random.choice([1, 2, 4, 9, 30, 200, 600], (3, 3))).ravel())
    stop, results = (
        stops[0],
        build_index(as_rows(PRICES[: stops[0]]), "out", chunk_rows=300, **options),
    )
    for end in stops[1:]:
        start, stop = stop - random.choice([0, 0, 1, 15, 700]), end
        results.update(as_rows(PRICES[start:stop]))
        assert_is_fresh(results, PRICES[:stop], **options)
    results.undo()
    assert_is_fresh(results, PRICES[: stops[-2]], **options)


@pytest.mark.parametrize("first", [PRICES, PRICES[IS_REGULAR]], ids=["extended", "regular"])
@pytest.mark.parametrize("start", ["2024-03-04", "2024-03-08 06:00"], ids=["a week", "a day"])
def test_a_nightly_file_with_extended_hours_and_a_split_is_taken_quietly(here, first, start):
    prices = PRICES[start:"2024-03-12 06:00"].copy()
    prices.loc[NIGHTLY:, "A19"] /= 2
    results = build_index(first[start:NIGHTLY], "out")
    change = results.update(as_rows(prices[NIGHTLY:]))
    assert change.warnings == [] and not [note for note in change.notes if "dividend" in note]
    assert_is_fresh(results, prices)
    close(results.days["overnight_return"].iloc[-1], 0, 0.005)
    assert "Taken for a split" in " ".join(change.notes) and "A19" in results.audit["asset"].values
    results.update(overrides=results.suspects.query("kind == 'split'").assign(action="keep"))
    close(results.days["overnight_return"].iloc[-1], -0.5 / 20, 0.005)


def test_the_nightly_file_after_a_holiday_is_taken(here):
    results = build_index(PRICES[:"2024-03-06 06:00"], "out")
    with pytest.raises(InputError, match="lacks 2024-03-06, 2024-03-07, 2024-03-08"):
        results.update(PRICES[NIGHTLY:])
    change = results.update(PRICES["2024-03-07 06:00":"2024-03-08 06:00"])
    assert change.warnings == [] and "skips 2024-03-06" in " ".join(change.notes)
    assert results.days.index.day.tolist() == [4, 5, 7]


def test_a_nightly_file_on_another_clock_is_refused(here):
    results = build_index(PRICES[:NIGHTLY], "out")
    with pytest.raises(InputError, match="4 hours earlier than the folder's"):
        results.update(PRICES[NIGHTLY:].shift(-4, "h"))


def test_a_folder_that_began_in_mid_session_takes_the_afternoon(here):
    results = build_index(PRICES[:"2024-03-04 18:00"], "out")
    results.update(PRICES["2024-03-04 18:01":"2024-03-06 06:00"])
    assert_is_fresh(results, PRICES[:"2024-03-06 06:00"])


@pytest.mark.parametrize("resample", [None, "1h", "D"])
def test_single_precision_prices_come_again_in_double(here, resample):
    results = build_index(
        as_rows(PRICES[:"2024-03-11 16:10"].astype("float32")), "out", resample=resample
    )
    change = results.update(as_rows(PRICES["2024-03-08 06:00":]))
    assert change.warnings == [] and not [note for note in change.notes if "compared" in note]
    close(results.fcix, build_index(PRICES, "fresh", resample=resample).fcix, 1e-8)


def test_yesterdays_bars_under_todays_date_are_refused(here):
    results = build_index(PRICES[:"2024-03-12 06:00"], "out")
    again = as_rows(PRICES[NIGHTLY:"2024-03-12 06:00"].shift(1, "D"))
    with pytest.raises(InputError, match="bars of 2024-03-12 repeat those of 2024-03-11"):
        results.update(again)
    assert "session of 2024-03-12" in results.update(again, force=True).warnings[-1]
    with pytest.raises(InputError, match="first take back the wrong bars"):
        results.update(PRICES[NIGHTLY:], restated="take")
    results.undo()
    results.update(PRICES[NIGHTLY:])
    assert_is_fresh(results, PRICES)


def test_a_file_of_few_names_is_partial_and_one_without_a_busy_name_gets_a_warning(here):
    results, new = build_index(PRICES[:NIGHTLY], "out"), PRICES[NIGHTLY:]
    with pytest.raises(InputError, match="partial download"):
        results.update(new[["A18", "A19"]])
    assert results.update(new.drop(columns="A00"), dry_run=True).warnings == []
    assert "1 asset that traded in most" in results.update(new.drop(columns="A19")).warnings[0]


def test_a_day_comes_in_two_files_by_ticker(here):
    prices = PRICES[:"2024-03-12 06:00"]
    results = build_index(prices[:NIGHTLY], "out")
    results.update(as_rows(prices[NIGHTLY:].iloc[:, 4:]))
    results.update(as_rows(prices[NIGHTLY:].iloc[:, :4]))
    assert_is_fresh(results, prices)


def test_a_thin_name_and_a_missing_day_come_late(here):
    others = PRICES.drop(columns="A01")
    results = build_index(others.drop(others["2024-03-06 06:00":"2024-03-07 06:00"].index), "out")
    results.update(others["2024-03-05 06:00":"2024-03-08 06:00"])
    assert_is_fresh(results, others)
    results.update(as_rows(PRICES[["A01"]]))
    assert_is_fresh(results, PRICES)


def test_an_update_can_state_other_hours_and_undo_takes_them_back(here):
    results = build_index(PRICES[:NIGHTLY], "out")
    results.update(PRICES[NIGHTLY:"2024-03-12 06:00"], hours="09:30-15:00 America/New_York")
    assert results.fcix.index[-1].round("5min") == pd.Timestamp("2024-03-11 19:00")
    results.undo()
    results.update(PRICES[NIGHTLY:])
    assert_is_fresh(results, PRICES)
