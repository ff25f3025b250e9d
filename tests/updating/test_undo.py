"""An undo takes back one update, and nothing else."""

import itertools
import os
import shutil
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from helpers import close, halves, holdings, market, quiet_index, same_index

from fcix_dask import build_index, open_results
from fcix_dask.stages import session

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")
PRICES = market(80, 8)
NAMES = {"A01": "NEW"}
RENAMED, LAST = PRICES.rename(columns=NAMES), PRICES.index[59]


def test_an_undo_that_is_killed_at_any_move_and_run_again_takes_back_one_update(here, monkeypatch):
    results = build_index(PRICES[:60], "whole")
    for stop in (65, 70):
        results.update(PRICES[stop - 6 : stop])
    replace, n_finished = os.replace, 0

    def dying(old, new):
        # Moves among the staged work are all alike.
        if "work-" not in new and next(moves) == fatal:
            raise SystemExit
        replace(old, new)

    for fatal in itertools.count():
        moves, results = itertools.count(), open_results(shutil.copytree("whole", f"{fatal}"))
        with monkeypatch.context() as patch, suppress(SystemExit):
            patch.setattr(os, "replace", dying)
            results.undo()
            break
        n_finished += results.undo().summary.startswith("Finished the undo")
        assert len(results.fcix) == 64
    assert n_finished > 3 and len(results.undo().dates_removed) == 5


def test_an_undo_that_is_killed_as_its_workers_stop_is_not_repeated(here, monkeypatch):
    results = build_index(PRICES[:60], "out")
    results.update(exclude="A00"), results.update(exclude="A01")
    with monkeypatch.context() as patch:
        patch.setattr(session.Session, "__exit__", lambda *_: None)
        results.undo()
    for n_updates in (1, 0):
        results.undo()
        assert len(results.status()["updates"]) == n_updates


def with_first_taken_back(first, second, start=PRICES[:60], **options):
    """A folder after two updates, a cut of the second's dates, and an undo."""
    results = build_index(start, "out", **options)
    results.update(**first)
    results.update(**second)
    results.undo(after=LAST)
    results.undo()
    assert not results.status()["updates"]
    return results


@pytest.mark.parametrize(
    "first",
    [
        {"point_in_time": True},
        {"exclude": "A05"},
        {"errors": "keep"},
        {"rename": {"A04": "B"}},
        {"groups": halves(PRICES)},
        {"weights": holdings(PRICES[:60])},
    ],
    ids=lambda first: next(iter(first)),
)
def test_what_a_cut_update_changed_outlasts_the_undo_of_an_earlier_one(here, first):
    second = {"prices": RENAMED[59:70], "exclude": "A02", "rename": NAMES}
    results = with_first_taken_back(first, second)
    settings = results.index.attrs["settings"]
    assert (settings["exclude"], settings["rename"], settings["errors"]) == (["A02"], NAMES, "drop")
    fresh = quiet_index(PRICES[:60], exclude="A02", rename=NAMES)
    assert set(results.index) == {*fresh, "top_asset", "top_influence", "top_return"}
    same_index(results.index, fresh)
    # The last prices and the rule go by the new name.
    assert not results.update(PRICES[60:61]).assets_added
    same_index(results.index, quiet_index(PRICES[:61], exclude="A02"))


@pytest.mark.parametrize("second_has_groups", [False, True])
def test_the_groups_are_those_of_the_latest_update_that_stays(here, second_has_groups):
    old, first, second = (
        halves(PRICES).assign(group=list(each)) for each in ("aaaabbbb", "ccddccdd", "efefefef")
    )
    later = {
        "prices": PRICES[59:70],
        "rename": NAMES,
        "groups": second if second_has_groups else None,
    }
    results = with_first_taken_back({"groups": first}, later, groups=old, point_in_time=True)
    groups = second if second_has_groups else old
    same_index(results.index, quiet_index(PRICES[:60], groups=groups, point_in_time=True))


def test_the_assets_and_weights_of_a_cut_update_stay(here):
    weights = pd.DataFrame(
        np.arange(1.0, 25).reshape(3, 8), PRICES.index[[0, 20, 40]], PRICES.columns
    )
    start, first = weights.iloc[:1, :6], weights.iloc[1:2, :7]
    second = weights[2:].drop(columns="A06")
    results = with_first_taken_back(
        {"prices": PRICES.iloc[:60, :7], "weights": first, "restated": "take"},
        {"prices": PRICES[:70].drop(columns="A06"), "weights": second, "restated": "take"},
        PRICES.iloc[:60, :6],
        weights=start,
    )
    fresh = quiet_index(PRICES[:60].drop(columns="A06"), weights=pd.concat([start, second]))
    close(results.fcix, fresh["fcix"], 1e-10)
    assert "A06" not in results.returns.dropna("asset", how="all")["asset"]
