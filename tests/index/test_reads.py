"""How often stored chunks are decoded."""

import shutil
from collections import Counter

import pytest
import xarray as xr
from helpers import market, snapshot

from fcix_dask import InputError, build_index
from fcix_dask.parallel.executors import Executor, ThreadExecutor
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
    # To find errors and the assets, to write the slices, and to name each date's leaders.
    assert decoded.pop(("returns", "0.0")) <= 4 and set(decoded.values()) == {1}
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


def test_a_streamed_fit_finds_its_details_in_its_last_sweep(decoded, fcix, monkeypatch):
    fcix(
        "simulate",
        "-o",
        "m.zarr",
        "--assets",
        300,
        "--steps",
        4000,
        "--intraday",
        "--chunk-rows",
        1000,
    )
    kept = build_index("m.zarr", "kept", chunk_rows=1000).index
    monkeypatch.setattr(Executor, "has_room", lambda *_: False)
    decoded.clear()
    streamed = build_index("m.zarr", "streamed", chunk_rows=1000).index
    # One more read samples the numbers, to see what kind they are.
    assert decoded["returns", "0.0"] - 1 <= streamed.attrs["sweeps"] <= 2
    xr.testing.assert_equal(kept, streamed)


@pytest.mark.xdist_group("us")
def test_listings_cost_no_more_than_four_sweeps_on_the_us_panel(us_results):
    assert xr.open_zarr(us_results / "index.zarr").attrs["sweeps"] <= 4


@pytest.mark.parametrize("options", [{}, {"max_move": 1.04}, {"lag": 2}, {"missing": "drop"}])
def test_returns_too_large_to_keep_give_the_same_folder(decoded, monkeypatch, options):
    prices = market(300, 20, ragged=True)
    kept = build_index(prices, "kept", chunk_rows=50, **options)
    monkeypatch.setattr(Executor, "has_room", lambda *_: False)
    decoded.clear()
    streamed = build_index(prices, "streamed", chunk_rows=50, **options)
    # Beside the sweeps, one read may find the gaps, and one the leading assets.
    # With errors, one judges them, and the sweep that found them is repeated.
    n_others = 4 if "max_move" in options else 2
    assert 1 < decoded["returns", "5.0"] <= streamed.index.attrs["sweeps"] + n_others
    xr.testing.assert_allclose(kept.index, streamed.index, rtol=0, atol=1e-11)
    xr.testing.assert_equal(*(xr.open_zarr(f"{each}/tensor.zarr") for each in ("kept", "streamed")))
    assert kept.audit.equals(streamed.audit)
