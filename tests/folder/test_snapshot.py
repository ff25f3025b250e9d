"""A reader finds the old results or the new, takes no lock, and reads only what it needs."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import close, market, quiet_index

from fcix_dask import InputError, build_index, open_results
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import read_folder
from fcix_dask.store import publish, reading, staging

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")
PRICES = market(70, 8)
CHANGES = {
    "update": (lambda results: results.update(PRICES[29:40]), PRICES[:40]),
    "cut": (lambda results: results.undo(after=PRICES.index[19]), PRICES[:20]),
    "overwrite": (lambda results: build_index(PRICES[5:50], results, overwrite=True), PRICES[5:50]),
}


@pytest.fixture
def results(here):
    return build_index(PRICES[:30], "out", chunk_rows=16)


def last_day(snapshot):
    """From the index, the tensor and a CSV file: all three must be of one state."""
    source, lines = snapshot.source, snapshot.view.read("fcix.csv").splitlines()
    returns = source.values(0, len(source.times)).value()
    assert len(returns) == len(lines) - 1 == snapshot.index.sizes["time"]
    return tuple(returns[-1])


def last_returns(prices):
    return tuple(prices.iloc[-1] / prices.iloc[-2])


@pytest.mark.parametrize("can_exchange", [True, False])
@pytest.mark.parametrize("change", CHANGES)
def test_between_any_two_steps_of_publishing_a_reader_finds_one_state(
    results, monkeypatch, change, can_exchange
):
    work, afterwards = CHANGES[change]
    seen, has_begun = (
        [read_folder(Folder("out"), last_day)],
        Path("out/.fcix/publishing.json").exists,
    )

    def then_read(step):
        def call(*arguments):
            done = step(*arguments)
            if has_begun():
                seen.append(read_folder(Folder("out"), last_day))
            return done

        return call

    if not can_exchange:
        monkeypatch.setattr(publish, "_exchange", lambda *_: False)
    for owner, name in (
        (os, "replace"),
        (os, "rename"),
        (publish, "remove"),
        (publish, "_exchange"),
    ):
        monkeypatch.setattr(owner, name, then_read(getattr(owner, name)))
    work(results)
    assert seen[0] == last_returns(PRICES[:30]) and len(seen) > 5
    assert set(seen[1:]) == {last_returns(afterwards)}


@pytest.mark.parametrize("change", CHANGES)
def test_a_read_that_a_publication_overtakes_begins_again(results, change):
    work, afterwards = CHANGES[change]
    waiting = [work]

    def overtaken(snapshot):
        _ = snapshot.index
        if waiting:
            waiting.pop()(results)
        return last_day(snapshot)

    assert read_folder(Folder("out"), overtaken) == last_returns(afterwards)


def test_readers_take_no_lock_and_need_none_to_be_free(results, monkeypatch):
    with Folder("out").writing():
        monkeypatch.setattr(staging, "Lock", None)
        assert results.today().date == results.explain("latest").date == PRICES.index[29]
        assert results.status()["index"]["dates"] == len(results.tensor.compute()) == 29
        assert results.audit.empty and len(results.contribution("A00")) == 29


def test_only_the_variables_that_are_asked_for_are_read(results, monkeypatch):
    asked, read_each = set(), reading.read_each

    def noting(folder, keys):
        asked.update(key.partition("/")[0] for key in keys)
        return read_each(folder, keys)

    monkeypatch.setattr(reading, "read_each", noting)
    assert len(results.fcix) == 29
    assert asked == {".zmetadata", "time", "fcix"}


def test_a_lazy_tensor_outlives_added_dates_but_never_mixes_two_states(results):
    tensor, restated = results.tensor, PRICES.copy()
    before = tensor.values
    results.update(PRICES[29:40])
    results.update(exclude="A00")
    close(tensor, before, 0)
    restated.iloc[20, 3] *= 1.01
    results.update(restated[10:41], restated="take")
    with pytest.raises(InputError, match="Open the tensor again"):
        tensor.compute()
    results.undo()
    close(tensor, before, 0)


EVENINGS = """
import pandas, fcix_dask
prices = pandas.read_parquet("prices.parquet")
for last in range(30, 70):
    fcix_dask.update("out", prices[last - 1 : last + 1])
"""


@pytest.mark.slow
def test_today_and_explain_in_a_loop_during_forty_updates(results):
    PRICES.to_parquet("prices.parquet")
    told = {}
    with subprocess.Popen([sys.executable, "-W", "ignore", "-c", EVENINGS]) as writer:
        while writer.poll() is None:
            for found in (open_results("out").today(), results.explain("latest")):
                told[found.date] = found.fcix
            assert not results.status()["faults"]
    assert writer.returncode == 0 and len(told) > 10
    fresh = {date: quiet_index(PRICES[:date])["fcix"][-1].item() for date in told}
    close(pd.Series(told), pd.Series(fresh), 1e-10)
