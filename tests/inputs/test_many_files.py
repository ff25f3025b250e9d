"""Bars in many Parquet files: what is read, and what the driver and the tasks hold of them."""

import pickle
from itertools import pairwise
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import close, minute_prices

from fcix_dask import InputError, read_prices
from fcix_dask.errors import Diagnostics
from fcix_dask.inputs import limits
from fcix_dask.inputs.formats import parquet
from fcix_dask.inputs.locations import find_sources
from fcix_dask.inputs.price_input import FileInput
from fcix_dask.inputs.reader import regrouping
from fcix_dask.inputs.reader.estimate import estimate_dates
from fcix_dask.inputs.reader.table_reader import open_files
from fcix_dask.parallel.executors import Executor
from fcix_dask.settings import IndexOptions
from fcix_dask.store import sizes


def write(prices, folder, by):
    folder.mkdir()
    rows = prices.rename_axis(columns="ticker").stack().dropna().rename("close").reset_index()
    keys = {"date": rows["timestamp"].dt.date, "ticker": rows["ticker"], "row": rows.index % 23}
    for name, own in rows.groupby(keys[by]):
        own.to_parquet(folder / f"part-{name}.parquet", index=False)
    return str(folder)


def opened(folder, scratch, **options):
    files = find_sources([folder])
    return open_files(files, IndexOptions(**options), Executor(), str(scratch), Diagnostics())


@pytest.mark.parametrize("by", ["date", "ticker", "row"])
@pytest.mark.parametrize("task_bytes", [2**14, 2**18])
@pytest.mark.parametrize("absent", [0.05, 0.9])
def test_any_run_of_dates_is_read_right(here, monkeypatch, by, task_bytes, absent):
    monkeypatch.setattr(limits, "TASK_BYTES", task_bytes)
    monkeypatch.setattr(regrouping, "_LOCAL_FAN_IN", 4)
    prices = minute_prices(20, 24, absent=absent).dropna(how="all")
    _, panel = opened(write(prices, here / "bars", by), here / "scratch", chunk_rows=100)
    np.testing.assert_array_equal(panel.times, prices.index)
    edges = [0, 1, 2, 300, 301, 777, len(prices)]
    for start, stop in pairwise(edges):
        close(panel.rows(start, stop).value(), prices[start:stop], 0)


@pytest.mark.parametrize("by", ["date", "ticker", "row"])
@pytest.mark.parametrize("absent", [0, 0.3, 0.9])
@pytest.mark.parametrize("oddity", [None, "repeated", "excluded"])
def test_counts_and_chosen_rows_are_those_of_the_table(here, monkeypatch, by, absent, oddity):
    monkeypatch.setattr(limits, "TASK_BYTES", 2**18)
    monkeypatch.setattr(sizes, "CHUNK_BYTES", 8 * 12 * 70)
    prices = minute_prices(8, 12, absent=absent).dropna(how="all")
    folder, exclude = write(prices, here / "bars", by), ["A03"] if oddity == "excluded" else []
    if oddity == "repeated":
        write(prices[100:200], here / "bars/again", "date")
    _, panel = opened(folder, here / "scratch", exclude=exclude)
    prices = prices.drop(columns=exclude)
    np.testing.assert_array_equal(panel.counts(Executor()), prices.count(axis=1))
    chosen = prices[(prices.index.minute > 40) | (prices.index.minute % 7 == 0)]
    close(panel.at(chosen.index.to_numpy()).rows(3, len(chosen)).value(), chosen[3:], 0)


def test_scratch_has_no_room_for_absent_bars(here):
    prices = minute_prices(40, 100, absent=0.6)
    opened(write(prices, here / "bars", "date"), here / "scratch")
    size = sum(file.stat().st_size for file in (here / "scratch").iterdir())
    assert size < 1.2 * 8 * prices.count().sum()


def test_the_driver_does_not_hold_each_tickers_stamps(here, monkeypatch):
    monkeypatch.setattr(limits, "TASK_BYTES", 2**17)
    held = []
    for n_days in (40, 160):
        folder = write(minute_prices(n_days, 20), here / f"bars-{n_days}", "ticker")
        reader, panel = opened(folder, here / "scratch")
        held.append(len(pickle.dumps((reader._spilled, reader._parsed, panel.rows(0, 9)))))
    assert held[1] < 1.2 * held[0]


def test_typed_files_share_a_plan_but_not_a_name(here, monkeypatch):
    prices = minute_prices(2, 5)
    for name, column in prices.items():
        table = pd.DataFrame({"open": column + 1, "close": column, "volume": 7}).dropna()
        (table[["close", "open"]] if name == "A03" else table).to_parquet(f"{name}.parquet")
    monkeypatch.setattr(parquet, "find_layout", planned := Mock(wraps=parquet.find_layout))
    found = read_prices("*.parquet").to_pandas()
    close(found[prices.columns], prices, 0)
    assert planned.call_count == 3


def test_coded_tickers_may_be_unused_repeated_or_lacking(here):
    stamps = pd.to_datetime(["2020-01-02", "2020-01-02", "2020-01-03", "2020-01-03"])

    def save(codes):
        tickers = pa.DictionaryArray.from_arrays(pa.array(codes), ["GONE", "B", "A", " A"])
        table = {"date": stamps, "ticker": tickers, "close": [10.0, 20.0, 11.0, 21.0]}
        pq.write_table(pa.table(table), "p.parquet")

    save([2, 1, 3, 1])
    assert read_prices("p.parquet").to_pandas().to_dict("list") == {"A": [10, 11], "B": [20, 21]}
    save([2, 1, None, 1])
    with pytest.raises(InputError, match=r"row 3.* is no ticker"):
        read_prices("p.parquet")


def test_files_are_still_known_by_the_fingerprint_of_format_1(here):
    rows = ["date,A,B,C", "2020-01-02,10,20,30", "2020-01-03,11,21,29", "2020-01-06,12,19,31"]
    (here / "p.csv").write_bytes("".join(f"{row}\n" for row in rows).encode())
    given, stored = FileInput(["p.csv"], (), Diagnostics()), "4d1a9ea9cbe6bc748da3f791"
    assert given.fingerprint_like(stored) == stored != given.fingerprint
    assert given.fingerprint_like(given.fingerprint) == given.fingerprint


def test_workers_take_the_fingerprint_that_the_driver_would(here, monkeypatch):
    folder, stages = write(minute_prices(3, 4), here / "bars", "ticker"), []
    expected = FileInput([folder], (), Diagnostics()).take_fingerprint(pytest.fail)
    monkeypatch.setattr(limits, "DRIVER_DIGESTS_BYTES", 100)
    workers = Executor(lambda label, done, total: stages.append(label))
    assert FileInput([folder], (), Diagnostics()).take_fingerprint(lambda: workers) == expected
    assert set(stages) == {"Fingerprint files"}


@pytest.mark.parametrize("by", ["date", "ticker"])
@pytest.mark.parametrize(("resample", "a_day"), [(None, 60), ("5min", 12)])
def test_the_dates_are_estimated_from_the_ends(here, by, resample, a_day):
    files = find_sources([write(minute_prices(50, 10), here / "bars", by)])
    assert estimate_dates(files, IndexOptions(resample=resample)) == pytest.approx(50 * a_day, 0.1)


def test_a_table_too_large_for_memory_is_refused_with_its_size(here, monkeypatch):
    monkeypatch.setattr(sizes, "CHUNK_BYTES", 100)
    monkeypatch.setattr(sizes, "usable_memory", lambda: 1000)
    with pytest.raises(InputError, match=r"120 dates by 5 assets, which takes 4\.8.*resample"):
        read_prices(write(minute_prices(2, 5), here / "bars", "date"))
