import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from helpers import close, market, quiet_index

from fcix_dask import FcixWarning, InputError, build_index, explain, open_tensor
from fcix_dask.errors import Diagnostics
from fcix_dask.inputs.stores.input_store import open_input
from fcix_dask.store.chunks import StoredArray
from fcix_dask.study import criteria

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")


def opened(url):
    return open_input(str(Path(url).absolute()), Diagnostics())


def read(url):
    store = opened(url)
    return store.array.read(0, len(store.times))


@pytest.fixture
def simulated(here, fcix):
    fcix("simulate", "-o", "s.zarr", "--assets", 6, "--steps", 40, "--chunk-rows", 10)
    dataset = xr.open_zarr("s.zarr", chunks=None).load()
    return dataset.assign_coords(asset=dataset["asset"].values.astype(object))


def change(dataset):
    zarr.open_array("s.zarr/returns", mode="r+")[3, 0] = 1.2


def append(dataset):
    later = dataset.assign_coords(time=dataset["time"] + np.timedelta64(70, "D"))
    later.to_zarr("s.zarr", append_dim="time")


def as_released(simulated, release):
    """Make the folder record its store as that release did."""
    file = Path("out/index.zarr/.zmetadata")
    content = json.loads(file.read_text())
    if release != "this":
        del content["metadata"][".zattrs"]["input_marks"]
    if release == "first":
        content["metadata"][".zattrs"]["input_fingerprint"] = simulated.attrs["fingerprint"]
    file.write_text(json.dumps(content))


@pytest.mark.parametrize("release", ["first", "second", "this"])
@pytest.mark.parametrize("has_grown", [False, True])
def test_an_altered_simulation_is_other_input(simulated, fcix, has_grown, release):
    fcix("index", "s.zarr", "-o", "out")
    as_released(simulated, release)
    assert explain("out", "1990-01-05").n_assets > 1
    if has_grown:
        append(simulated)
        assert explain("out", "1990-01-05").n_assets > 1
    change(simulated)
    assert "other input" in fcix("index", "s.zarr", "-o", "out", code=2).err
    with pytest.raises(InputError, match=r"has changed since.*1990-01-05 is not as it was"):
        open_tensor("out")


def test_copies_and_subsets(simulated):
    copies = {
        "same": (simulated, {}),
        "first": (simulated.isel(asset=[0, 1, 2]), {}),
        "second": (simulated.isel(asset=[3, 4, 5]), {}),
        "rechunked": (simulated.drop_encoding().chunk(time=7), {"zarr_format": 2}),
        "turned": (simulated.transpose(), {}),
        "three": (simulated.drop_encoding(), {"zarr_format": 3}),
    }
    for name, (dataset, keywords) in copies.items():
        dataset.to_zarr(f"{name}.zarr", **{"zarr_format": 2} | keywords)
        close(read(f"{name}.zarr"), dataset["returns"].transpose("time", "asset"), 0)
    assert opened("first.zarr").fingerprint != opened("second.zarr").fingerprint
    shutil.copytree("s.zarr", "copy.zarr", copy_function=shutil.copy)
    assert opened("copy.zarr").fingerprint == opened("s.zarr").fingerprint


def test_only_our_own_absent_chunk_is_an_error(simulated):
    assert isinstance(opened("s.zarr").array, StoredArray)
    simulated["returns"][10:20] = np.nan
    simulated.to_zarr("gap.zarr", zarr_format=2)
    with pytest.warns(FcixWarning, match="lacks 1 of the 4"):
        close(read("gap.zarr"), simulated["returns"], 0)
    Path("s.zarr/returns/1.0").unlink()
    with pytest.raises(InputError, match="is missing, so the store is not whole"):
        read("s.zarr")


def write(centre, zarr_format, gap=False, **encoding):
    table = market(20, 4).pct_change().fillna(0).round(3) + centre
    table.iloc[5, 1] = np.nan if gap else centre
    coords = {"time": table.index.values, "asset": np.array(list(table), dtype="S")}
    returns = xr.DataArray(table.values, coords, name="returns")
    encoding = {"returns": {"chunks": (10, 4), **encoding}}
    returns.to_zarr("old.zarr", zarr_format=zarr_format, encoding=encoding)
    return table.values


def follow(error, which=0):
    """Run the code that a refusal gives."""
    code = re.findall(r"run: (.*?to_zarr\(NEW\))", str(error.value))[which]
    exec(code, {"xarray": xr, "OLD": "old.zarr", "NEW": f"new{which}.zarr"})
    return read(f"new{which}.zarr")


SCALED = {"dtype": "int16", "scale_factor": 0.001}


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    ("centre", "encoding"),
    [
        (0, {"_FillValue": 0.0}),
        (1, {"_FillValue": 1.0}),
        (1, {"_FillValue": 0, "add_offset": 1.0, **SCALED}),
    ],
)
def test_a_fill_value_that_is_a_return_is_refused(here, zarr_format, centre, encoding):
    values = write(centre, zarr_format, **encoding)
    with pytest.raises(InputError, match="cannot be told from a gap") as error:
        read("old.zarr")
    close(follow(error), values)
    close(follow(error, 1), np.where(values == centre, np.nan, values))


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize(
    ("centre", "encoding"),
    [(1, {"_FillValue": 0.0}), (0, {"_FillValue": -9999.0}), (0, {"_FillValue": -9999, **SCALED})],
)
def test_a_fill_value_that_is_no_return_marks_gaps(here, zarr_format, centre, encoding):
    values = write(centre, zarr_format, gap=True, **encoding)
    close(read("old.zarr"), values)
    assert opened("old.zarr").assets[0] == "A00"


@pytest.mark.parametrize("fill", [0.0, 1.0])
def test_an_absent_chunk_never_reads_as_returns(here, fill):
    values = write(fill, 3, fill_value=fill)
    close(read("old.zarr"), values)
    Path("old.zarr/returns/c/1/0").unlink()
    with pytest.raises(InputError, match=f"values as {fill:g}") as error:
        read("old.zarr")
    assert (follow(error)[10:] == fill).all()


def test_two_subsets_are_two_dask_arrays(simulated, fcix):
    tensors = []
    for assets in ([0, 1, 2], [3, 4, 5]):
        simulated.isel(asset=assets).to_zarr("part.zarr", mode="w", zarr_format=2)
        fcix("index", "part.zarr", "-o", "out", "--overwrite")
        tensors.append(open_tensor("out"))
    assert tensors[0].data.name != tensors[1].data.name


@pytest.mark.parametrize("rename", [{"a00": "NEW"}, {"A00": "A01", "A01": "A00"}])
def test_a_renamed_store_serves_every_later_stage(here, monkeypatch, rename):
    monkeypatch.setattr("fcix_dask.study.plan.CATALOGUE", [criteria.SECTION])
    prices = market().rename_axis(index="time", columns="asset")
    returns = xr.DataArray((prices / prices.shift())[1:], name="returns")
    returns.assign_coords(asset=pd.Index(prices.columns, object)).to_zarr("m.zarr", zarr_format=2)
    found, plain = build_index("m.zarr", "out", rename=rename), build_index("m.zarr", "plain")
    names = {old.upper(): new for old, new in rename.items()}
    for ask in (lambda each: each.explain("latest"), lambda each: each.today(top=6)):
        pd.testing.assert_frame_equal(ask(found).assets, ask(plain).assets.rename(names))
    assert not found.analyze()["criteria"].attrs["skipped"] and not found.status()["faults"]
    found.update(exclude=names["A00"])
    close(found.fcix, quiet_index(prices, exclude="A00")["fcix"])
    assert names["A00"] not in found.tensor["asset_i"]
