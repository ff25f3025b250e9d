"""When a command starts Dask, and what it holds in memory until then."""

import subprocess
import sys

import pytest
from click.testing import CliRunner
from helpers import close, market, quiet_index, series

from fcix_dask.cli.commands import fcix
from fcix_dask.parallel import on_demand
from fcix_dask.parallel.executors import Executor, no_progress
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.store.places import Readable

LINK = "Dask dashboard: http://127.0.0.1:"
PRICES = market(300, 12, ragged=True)


def said_by(*words):
    result = CliRunner().invoke(fcix, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stderr


def test_small_jobs_load_neither_a_scheduler_nor_bokeh(here):
    PRICES[:-1].to_csv("prices.csv")
    PRICES[-2:].to_csv("day.csv")
    program = """
import sys
from fcix_dask.cli.commands import fcix
for words in ("index prices.csv -o out --point-in-time", "update out day.csv", "today out"):
    fcix(words.split(), standalone_mode=False)
assert not {"distributed", "bokeh", "numba"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0 and "http" not in done.stderr, done.stderr
    close(series("out"), quiet_index(PRICES)["fcix"], 1e-11)


@pytest.mark.parametrize("flags", [["--dashboard-port", 0], ["--cores", 1]])
def test_a_user_can_ask_for_dask(here, flags):
    PRICES.to_csv("prices.csv")
    assert LINK in said_by("index", "prices.csv", "-o", "out", *flags)


@pytest.mark.parametrize(
    ("watched_bytes", "flags", "next_stage"),
    [
        (50_000, [], "Open files"),
        (200_000, ["--point-in-time"], "Fit, sweep 1"),
        (200_000, ["--layout", "dense"], "Write slices"),
    ],
)
def test_large_work_gets_a_dashboard_first(here, monkeypatch, watched_bytes, flags, next_stage):
    PRICES.to_csv("prices.csv")
    monkeypatch.setattr(on_demand, "WATCHED_BYTES", watched_bytes)
    said = said_by("index", "prices.csv", "-o", "out", *flags)
    assert said.count(LINK) == 1 and said.index(LINK) < said.index(next_stage)
    assert (said.index(LINK) < said.index("Parse prices")) == (not flags)
    close(series("out"), quiet_index(PRICES)["fcix"], 1e-11)


def test_much_data_is_held_in_memory_only_if_it_is_remote_or_read_often(monkeypatch):
    monkeypatch.setattr(Executor, "has_room", lambda *_: True)
    executor, blocks = on_demand.OnDemandExecutor(no_progress, pytest.fail), [Lazy(list)]
    assert executor.requiring([Readable("/data/bars.zarr")]).keep("load", blocks, 2**29) is blocks
    assert executor.keep("load", blocks, 2**20) is not blocks
    assert executor.requiring([Readable("s3://data/bars.zarr")]).has_room(2**29)
    executor = on_demand.OnDemandExecutor(no_progress, Executor)
    executor.expect(2**29, n_rounds=8)
    assert executor.has_room(2**29)
