"""An update carries on a resampled folder's last interval, and equals a fresh run."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import close, halves, market, minute_prices, quiet_index, same_index, trades

from fcix_dask import InputError, build_index
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import read_folder
from fcix_dask.report.summary import folder_summary

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")


def same(found, expected):
    np.testing.assert_array_equal(found["time"], expected["time"])
    for name in {"fcix", "fcix_point_in_time", "n_assets"}.intersection(expected):
        close(found[name], expected[name])


@pytest.mark.parametrize("values", ["prices", "returns"])
@pytest.mark.parametrize("overlap", [0, 1, 12])
@pytest.mark.parametrize(("name", "errors"), [("W", "drop"), ("M", "drop"), ("W", "keep")])
def test_days_complete_a_week_or_a_month_and_can_be_taken_back(here, name, errors, overlap, values):
    table = market(130, 7, seed=overlap, ragged=True)
    table = table if values == "prices" else table.pct_change(fill_method=None)[1:]
    options = {"resample": name, "values": values, "errors": errors, "point_in_time": True}
    found, stops = build_index(table[:96], "out", **options), [96, 97, 99, 106, 112]
    for start, stop in pairwise(stops):
        # An asset that has gone is not in the later downloads.
        new = table[start - overlap : stop]
        change = found.update(new.loc[:, table[start:stop].notna().any()])
        same(found.index, quiet_index(table[:stop], **options))
        assert not [each for each in change.warnings if "changes the past" in each]
        assert found.update(table[90:stop]).status == "nothing new"
    for stop in stops[-2::-1]:
        found.undo()
        same(found.index, quiet_index(table[:stop], **options))
    found.update(table[96:100])
    same(found.index, quiet_index(table[:100], **options))


@pytest.mark.parametrize(
    ("name", "opens"), [("1h", "09:30"), ("D", "09:30"), ("D", "-01:00"), ("W", "09:30")]
)
def test_trades_come_in_files_that_end_anywhere(here, name, opens):
    rows = trades(8, 6, 1500, opens=opens)
    stops = [8500, 8503, 8700, 9000, 9004, 9100, 10_500, 12_000]
    found = build_index(rows[: stops[0]], "out", resample=name)
    for start, stop in pairwise(stops):
        rows[start:stop].to_parquet("new.parquet", index=False)
        found.update("new.parquet")
        same(found.index, quiet_index(rows[:stop], resample=name))


def test_the_summary_and_the_dates_tell_of_a_week_that_goes_on(here):
    prices = market(70, 6)
    found = build_index(prices[:"2020-03-18"], "out", resample="W")
    change = found.update(prices["2020-03-19":"2020-03-20"])
    assert change.summary.endswith("0 assets; carried on the interval that had reached 2020-03-18.")
    assert (change.dates_removed, change.dates_added) == (["2020-03-18"], ["2020-03-20"])
    assert found.update(prices["2020-03-09":"2020-03-17"]).status == "nothing new"
    prices.loc["2020-03-13", "A02"] *= 1.05
    with pytest.raises(InputError, match="restates 2 stored returns"):
        found.update(prices["2020-03-02":"2020-03-27"])


def test_a_week_is_not_left_unfinished(here):
    prices = market(70, 6)
    found = build_index(prices[:"2020-03-18"], "out", resample="W")
    with pytest.raises(InputError, match="lacks 2020-03-19, 2020-03-20"):
        found.update(prices["2020-03-23":"2020-03-24"])
    for friday in ("2020-03-20", "2020-03-27"):
        found.update(prices[friday:friday])
    same(found.index, quiet_index(prices[:"2020-03-27"], resample="W"))


def test_a_folder_without_days_warns_of_a_week_that_is_left_unfinished(here):
    prices = market(70, 6)
    found = build_index(prices[:"2020-03-18"], "out", resample="W", errors="keep")
    (warning,) = found.update(prices["2020-03-23":"2020-03-24"]).warnings
    assert "a week lacks 2 weekdays" in warning
    # Friday's prices must not go under Wednesday's stamp.
    with pytest.raises(InputError, match=r"ended on 2020-03-18.*after='2020-03-13'"):
        found.update(prices["2020-03-13":"2020-03-24"], restated="take")
    with pytest.raises(InputError, match=r"holds weeks.*overwrite=True"):
        found.update(errors="drop")


@pytest.mark.parametrize("errors", ["drop", "keep"])
def test_a_dividend_within_the_open_week(here, errors):
    prices = market(70, 6)
    found = build_index(prices[:"2020-03-17"], "out", resample="W", errors=errors)
    prices["A01"] *= 0.97
    change = found.update(prices["2020-03-16":"2020-03-18"])
    assert not change.warnings
    same(found.index, quiet_index(prices[:"2020-03-18"], resample="W"))


def test_today_does_not_call_a_part_of_a_week_calm(here):
    prices = market(400, 30)
    found = build_index(prices[:"2021-06-07"], "out", resample="W")
    said = found.today().verdict
    assert said.startswith("It is too early to say whether this week is unusual. It has data until")
    found.update(prices["2021-06-04":"2021-06-11"])
    assert "It has data until" not in found.today().verdict


@pytest.mark.parametrize(("last", "is_over"), [("2024-08-05", False), ("2024-08-09", True)])
def test_findings_on_the_latest_value_say_if_its_week_is_not_over(here, last, is_over):
    prices, caveat = market(1300, 8)[:last], "The last interval is not over"
    found = build_index(prices, "out", resample="W", groups=halves(prices))
    whole = build_index(prices[:"2024-08-02"], "whole", resample="W")
    names = ["states", "forecast", "groups", "markets", "regimes"]
    tree = found.analyze(only=names, compare={"Whole": whole})
    for name in names[:3]:
        assert (caveat in tree[name].attrs["headline"]) != is_over
        assert (caveat in " ".join(tree[name].attrs["findings"])) != is_over
    assert (caveat in tree["regimes"].attrs["findings"][1]) != is_over
    own, other = tree["markets"].attrs["findings"]
    assert (caveat in own) != is_over and caveat not in other
    place = re.search(r"The latest level, [^<]*", Path(found.report()).read_text())[0]
    assert (caveat in place) != is_over
    assert (caveat in " ".join(found.explain("latest").notes)) != is_over
    assert caveat not in " ".join(found.explain("2024-08-02").notes)
    summary = read_folder(Folder("out"), lambda snapshot: folder_summary(snapshot, "out"))
    assert (caveat in str(summary)) != is_over


def test_a_month_is_not_called_the_calmest_for_being_unfinished(here):
    found = build_index(market(400, 30)[:"2021-06-01"], "out", resample="M")
    about = found.analyze(only="averages")["averages"].attrs
    assert re.match(r"The calmest is June 2021, .* is not over", about["findings"][1])
    assert re.search(r"its low was .* June 2021\. .* is not over", about["headline"])


@pytest.mark.parametrize("name", ["1h", "D"])
@pytest.mark.parametrize(("stop", "is_over"), [(-650, False), (None, True)])
def test_today_knows_a_close_from_the_middle_of_a_day(here, name, stop, is_over):
    rows = trades(8, 6, 1500, opens="09:15", hours=6.25)[:stop]
    notes = build_index(rows, "out", resample=name).today().notes
    assert any("not over" in note for note in notes) != is_over


def test_a_folder_that_was_cut_goes_on_from_a_whole_week(here):
    prices = market(70, 6)
    found = build_index(prices, "out", resample="W")
    found.undo(after="2020-03-15")
    found.update(prices["2020-03-13":"2020-03-24"])
    same(found.index, quiet_index(prices[:"2020-03-24"], resample="W"))


def test_weights_from_the_last_week_do_not_change_the_past(here):
    prices = market(70, 6)[:"2020-03-20"]
    found = build_index(prices, "out", resample="W", weights=prices[:"2020-03-13"])
    before = found.fcix
    assert found.update(weights=prices[-1:]).warnings == []
    close(found.fcix, before)


WAYS = [("W", "drop"), ("W", "keep"), ("D", "drop"), ("1h", "drop")]


def five_in_an_interval(name, values):
    """A table, and the row at which an interval of five rows begins. The one before has five."""
    prices = market(71, 6)
    if name != "W":
        steps = np.arange(2, 73)
        spacing = steps // 5 * (1440 if name == "D" else 60) + (steps % 5 + 1) * 12
        prices.index = pd.Timestamp("2020-01-06 09:00") + pd.to_timedelta(spacing, "min")
    return (prices if values == "prices" else prices.pct_change()).iloc[3:], 60


def spoilt(table, row):
    wrong = table.copy()
    wrong.iloc[row, 2] += 0.2 * table.iloc[row, 2] if table.min(axis=None) > 0 else 0.01
    return wrong


@pytest.mark.parametrize("values", ["prices", "returns"])
@pytest.mark.parametrize(("name", "errors"), WAYS)
def test_a_correction_in_the_last_interval_does_not_come_back(here, name, errors, values):
    table, start = five_in_an_interval(name, values)
    options = {"resample": name, "errors": errors, "values": values}
    right = table[: start + 4].copy()
    right.iloc[-1, 2] = np.nan
    found = build_index(
        spoilt(right, start + (2 if values == "prices" else 1))[:-1], "out", **options
    )
    assert found.update(right[start:-1], restated="take").returns_changed == 1
    found.update(right[-1:])
    same(found.index, quiet_index(right, **options))


@pytest.mark.parametrize(("name", "errors"), WAYS)
def test_a_closed_interval_is_corrected_from_its_start(here, name, errors):
    table, start = five_in_an_interval(name, "returns")
    options = {"resample": name, "errors": errors, "values": "returns"}
    found = build_index(spoilt(table, start - 4)[: start + 3], "out", **options)
    found.update(table[start - 5 : start], restated="take")
    same(found.index, quiet_index(table[: start + 3], **options))


@pytest.mark.parametrize("values", ["prices", "returns"])
@pytest.mark.parametrize(("name", "errors"), WAYS)
def test_a_late_file_for_an_asset_that_the_last_stamp_lacked(here, name, errors, values):
    table, start = five_in_an_interval(name, values)
    options = {"resample": name, "errors": errors, "values": values}
    lacking = table[: start + 3].copy()
    lacking.iloc[-1, 2] = np.nan
    found = build_index(lacking, "out", **options)
    found.update(table.iloc[start + 2 : start + 3, [2]])
    same(found.index, quiet_index(table[: start + 3], **options))


def test_a_part_of_an_interval_is_refused_with_the_dates_that_are_missing(here):
    table, start = five_in_an_interval("W", "returns")
    options = {"resample": "W", "errors": "keep", "values": "returns"}
    found = build_index(spoilt(table, start + 1)[: start + 3], "out", **options)
    for restated in (None, "take"):
        with pytest.raises(InputError, match="returns after 2020-03-27, up to 2020-04-01"):
            found.update(table[start + 1 : start + 2], restated=restated)


@pytest.mark.parametrize("errors", ["drop", "keep"])
def test_a_thin_day_does_not_carry_a_week_on(here, errors):
    table, start = five_in_an_interval("W", "prices")
    found = build_index(table[: start + 3], "out", resample="W", errors=errors)
    with pytest.raises(InputError, match=r"Too few .* on 2020-04-02.* Give a fuller one"):
        found.update(table.iloc[start + 3 : start + 4, :2])


def test_two_bars_across_a_night_are_not_taken_for_whole_hours(here):
    returns = minute_prices(6, 6, absent=0).pct_change()[1:]
    found = build_index(returns, "out", resample="30min", values="returns")
    with pytest.raises(InputError, match="only a part of the interval to 2020-01-07T10:30"):
        found.update(returns[-61:-59], restated="take")


def test_a_move_across_a_gap_follows_a_day_that_is_carried_on(here):
    prices, start = five_in_an_interval("D", "prices")
    prices.iloc[start - 10 : start, 2] = np.nan
    found = build_index(prices[: start + 2], "out", resample="D")
    found.update(prices[start + 2 : start + 5])
    same_index(found.index, quiet_index(prices[: start + 5], resample="D"))
