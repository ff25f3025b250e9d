"""Our stores in tensorstore and in plain Zarr."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tensorstore
import xarray as xr
import zarr
from helpers import ROOT, holdings, market

from fcix_dask import build_index, open_results
from fcix_dask.errors import Diagnostics
from fcix_dask.inputs.stores.input_store import open_input
from fcix_dask.store.chunks import DamagedStore, StoredArray, has_checksum
from fcix_dask.store.datasets import write_store
from fcix_dask.store.reading import Store


def by_tensorstore(array):
    spec = {"driver": "zarr", "kvstore": {"driver": "file", "path": str(array)}}
    return tensorstore.open(spec).result().read().result()


def compare_arrays(store):
    """Give the names of the numeric arrays, having read each of them in both libraries."""
    names = set()
    for file in Path(store).rglob(".zarray"):
        array = zarr.open_array(file.parent, mode="r")
        assert all(has_checksum(each.read_bytes()) for each in file.parent.glob("[0-9]*"))
        if array.dtype.kind in "fiub":
            np.testing.assert_array_equal(by_tensorstore(file.parent), array[...], strict=True)
            names.add(file.parent.name)
    assert b'"checksum"' not in Path(store, ".zmetadata").read_bytes()
    return names


@pytest.fixture
def simulated(here, fcix):
    fcix("simulate", "-o", "s.zarr", "--assets", 6, "--steps", 40, "--chunk-rows", 10)
    return here / "s.zarr"


def test_every_numeric_array_opens_in_tensorstore(simulated, analysed_folder):
    prices = market(40)
    build_index(prices, "out", layout="dense")
    build_index(prices, "weighted", weights=holdings(prices))
    write_store("analysis.zarr", Store(f"{analysed_folder}/analysis.zarr").tree())
    assert compare_arrays(simulated) == {"returns", "time", "crisis", "volatility"}
    assert compare_arrays("out/tensor.zarr") >= {"returns", "comparison"}
    assert compare_arrays("weighted/tensor.zarr") >= {"weights", "weight_date"}
    assert compare_arrays("out/index.zarr") >= {"fcix", "x", "n_assets", "top_return"}
    assert len(compare_arrays("analysis.zarr")) > 20


def test_an_update_brings_an_earlier_folder_to_tensorstore(here):
    shutil.unpack_archive(ROOT / "tests/release/format-1.zip", here)
    with pytest.raises(ValueError, match="checksum"):
        by_tensorstore("out/tensor.zarr/returns")
    open_results("out").update(market(130, 5, ragged=True)[119:])
    assert "returns" in compare_arrays("out/tensor.zarr")
    assert "fcix" in compare_arrays("out/index.zarr")


@pytest.mark.parametrize("chunk", ["returns/1.0", "volatility/0"])
def test_one_flipped_bit_is_an_error_for_every_reader(simulated, chunk):
    name, data = chunk.partition("/")[0], bytearray((simulated / chunk).read_bytes())
    data[len(data) // 2] ^= 1
    (simulated / chunk).write_bytes(data)
    store = Store(str(simulated))
    with pytest.raises(DamagedStore, match="corrupt"):
        store.large_arrays()[name].read(0, 40) if name == "returns" else store.dataset()
    with pytest.raises(RuntimeError, match="checksum"):
        xr.open_zarr(simulated, chunks=None)[name].load()
    with pytest.raises(ValueError, match="checksum"):
        by_tensorstore(simulated / name)


@pytest.mark.parametrize("earlier_release", [False, True])
def test_our_store_is_read_without_xarray(simulated, earlier_release):
    file = simulated / "returns/.zarray"
    array = json.loads(file.read_text())
    array["compressor"] |= {"checksum": True} if earlier_release else {}
    file.write_text(json.dumps(array))
    assert isinstance(open_input(str(simulated), Diagnostics()).array, StoredArray)


def test_each_change_to_a_chunk_without_a_checksum_is_seen(simulated):
    returns, fingerprints = zarr.open_array(simulated / "returns", mode="r+"), set()
    for value in (1.0123456789, 1.0234567891):
        returns[3, 0] = value
        fingerprints.add(open_input(str(simulated), Diagnostics()).fingerprint)
    assert not has_checksum((simulated / "returns/0.0").read_bytes()) and len(fingerprints) == 2
