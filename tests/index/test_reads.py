"""How often stored chunks are decoded."""

import shutil
from collections import Counter

import pytest
from helpers import market, snapshot

from fcix_dask import InputError, build_index
from fcix_dask.parallel.executors import ThreadExecutor
from fcix_dask.store.chunks import StoredArray


@pytest.fixture
def decoded(here, monkeypatch):
    counts, decode = Counter(), StoredArray._decode

    def counting(array, key):
        counts[array.url.rpartition("/")[2], key] += 1
        return decode(array, key)

    monkeypatch.setattr(StoredArray, "_decode", counting)
    return counts


def test_a_fit_that_fits_in_memory_decodes_each_chunk_once(decoded):
    build_index(market(300, 20, ragged=True), "out", chunk_rows=50, point_in_time=True)
    assert len(decoded) == 6 and set(decoded.values()) == {1}


def test_the_dense_layout_does_not_decode_the_returns_for_each_chunk_of_slices(decoded):
    results = build_index(market(100, 500), "out", layout="dense")
    assert sum(name == "comparison" for name, _ in decoded) == 13
    # To find the assets, to write the slices, and to name each date's leaders.
    assert decoded.pop(("returns", "0.0")) == 3 and set(decoded.values()) == {1}
    decoded.clear()
    results.tensor.mean().compute(scheduler="threads")
    assert decoded == {("returns", "0.0"): 1}


@pytest.mark.parametrize(
    ("layout", "free", "words"), [("factored", 100, "No space"), ("dense", 9000, "has 9 kB free")]
)
def test_an_update_checks_the_disk_and_the_workers_memory(here, monkeypatch, layout, free, words):
    prices = market()
    results = build_index(prices[:50], "out", layout=layout)
    before = snapshot("out")
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda path: shutil._ntuple_diskusage(0, 0, free))
        with pytest.raises((OSError, InputError), match=words):
            results.update(prices[49:])
    monkeypatch.setattr(ThreadExecutor, "memory_per_thread", lambda self: 1000)
    with pytest.raises(InputError, match="a worker thread has 1 kB"):
        results.update(prices[49:])
    assert snapshot("out") == before
