"""A Zarr store in a zip archive."""

import shutil
import zipfile
from pathlib import Path

import pytest
import xarray as xr
from helpers import close, market, series
from zarr.storage import ZipStore

from fcix_dask import InputError, build_index, open_results, read_prices
from fcix_dask.errors import Diagnostics
from fcix_dask.inputs.stores.input_store import open_input
from fcix_dask.inputs.stores.opening import is_store
from fcix_dask.store.files import remove, write_whole

pytestmark = pytest.mark.filterwarnings(
    "ignore:Consolidated metadata", "ignore:The data type", "ignore:Duplicate name"
)


@pytest.fixture
def simulated(here, fcix):
    fcix("simulate", "-o", "s.zarr", "--assets", 6, "--steps", 40, "--chunk-rows", 10)
    dataset = xr.open_zarr("s.zarr", chunks=None).load().drop_encoding()
    return dataset.assign_coords(asset=dataset["asset"].values.astype(object))


def read(url):
    store = open_input(str(Path(url).absolute()), Diagnostics())
    return store.array.read(0, len(store.times))


def test_at_the_root_or_in_one_folder(simulated):
    shutil.make_archive("root.zarr", "zip", "s.zarr")
    shutil.make_archive("folder", "zip", ".", "s.zarr")
    with zipfile.ZipFile("folder.zip", "a") as archive:
        archive.writestr("__MACOSX/s.zarr/._x", "")
    with ZipStore("three.zarr.zip", mode="w") as store:
        simulated.to_zarr(store, zarr_format=3)
    for name in ("root.zarr.zip", "folder.zip", "three.zarr.zip"):
        assert is_store(name)
        close(read(name), simulated["returns"], 0)


def test_it_serves_the_workers_and_later_stages(simulated, fcix):
    shutil.make_archive("s.zarr", "zip", ".", "s.zarr")
    fcix("index", "s.zarr.zip", "-o", "out")
    close(series("out"), build_index("s.zarr", "plain").fcix)
    assert open_results("out").today().assets.size and not open_results("out").status()["faults"]


def test_damage_is_an_error(simulated):
    chunk = Path("s.zarr/returns/1.0").read_bytes()
    with zipfile.ZipFile("bent.zip", "w") as archive:
        for file in Path("s.zarr").rglob("*"):
            archive.write(file)
    Path("bent.zip").write_bytes(Path("bent.zip").read_bytes().replace(chunk, chunk[::-1]))
    with pytest.raises(InputError, match=r"cannot be read \(Bad CRC"):
        read("bent.zip")
    Path("s.zarr/returns/1.0").unlink()
    with pytest.raises(InputError, match=r"returns/1\.0 is missing"):
        read(shutil.make_archive("short", "zip", "s.zarr"))


def test_elsewhere_it_is_refused_for_what_it_is(simulated):
    archive, remote = shutil.make_archive("s.zarr", "zip", "s.zarr"), "memory://zipped/s.zarr.zip"
    write_whole(remote, Path(archive).read_bytes())
    for attempt in (lambda: read_prices(archive), lambda: build_index(remote, "out")):
        with pytest.raises(InputError, match="is a zipped Zarr store"):
            attempt()
    remove(remote)


def test_an_archive_of_prices_may_also_hold_a_store(simulated):
    archive = shutil.make_archive("both", "zip", ".", "s.zarr")
    with zipfile.ZipFile(archive, "a") as opened:
        opened.writestr("p.csv", market().to_csv())
    assert not is_store(archive)
    close(read_prices(archive), market())
