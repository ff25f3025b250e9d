"""Our reader of stores, against xarray's."""

import shutil

import pytest
import xarray as xr
from helpers import ROOT

from fcix_dask.store.chunks import DamagedStore
from fcix_dask.store.reading import Store


@pytest.fixture
def folder(here):
    shutil.unpack_archive(ROOT / "tests/release/groups-and-update.zip", here)
    return here / "out"


@pytest.mark.parametrize("name", ["index.zarr", "analysis.zarr"])
def test_every_group_is_what_xarray_reads(folder, name):
    ours, theirs = Store(str(folder / name)).tree(), xr.open_datatree(folder / name, engine="zarr")
    assert set(ours.groups) == set(theirs.groups)
    for node in theirs.subtree:
        expected = node.to_dataset(inherit=False).load()
        text = {k: v.astype(object) for k, v in expected.variables.items() if v.dtype.kind == "T"}
        found = ours[node.path].to_dataset(inherit=False)
        xr.testing.assert_identical(found, expected.assign(text))
        assert all(
            found[k].dtype == v.dtype for k, v in expected.variables.items() if k not in text
        )


@pytest.mark.parametrize("fault", ["missing", "corrupt"])
def test_a_bad_chunk_is_an_error_only_for_those_who_read_it(folder, fault):
    chunk, store = folder / "index.zarr/z/0", Store(str(folder / "index.zarr"))
    chunk.unlink() if fault == "missing" else chunk.write_bytes(chunk.read_bytes()[:-3])
    assert set(store.dataset(names=["fcix", "absent"]).variables) == {"fcix", "time"}
    for read in (store.dataset, store.check_whole):
        with pytest.raises(DamagedStore, match=f"z/0 is {fault}"):
            read()
