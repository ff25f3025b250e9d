"""A Zarr store that is appended to, copied or cluttered stays the folder's input."""

import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from helpers import close, market, quiet_index

from fcix_dask import InputError, build_index
from fcix_dask.folder import source
from fcix_dask.store import sizes

pytestmark = pytest.mark.filterwarnings(
    "ignore::fcix_dask.FcixWarning", "ignore:Consolidated metadata", "ignore:The data type"
)
GROSS = (1 + market(121, 8, ragged=True).pct_change(fill_method=None)[1:]).rename_axis("time")


def write(rows, **keywords):
    coords = {"time": GROSS.index[rows], "asset": np.array(GROSS.columns, object)}
    xr.Dataset({"returns": (("time", "asset"), GROSS[rows])}, coords).to_zarr("s.zarr", **keywords)


@pytest.fixture(params=[2, 3], ids="format {}".format)
def store(here, monkeypatch, request):
    monkeypatch.setattr(sizes, "CHUNK_BYTES", 8 * 8 * 10)
    write(slice(95), zarr_format=request.param, encoding={"returns": {"chunks": (10, 8)}})
    return "s.zarr"


@pytest.mark.parametrize(
    "options",
    [{}, {"lag": 3, "point_in_time": True}, {"weights": dict.fromkeys(GROSS, 1) | {"A01": 5}}],
)
def test_an_update_takes_the_appended_dates(store, monkeypatch, options):
    found = build_index(store, "out", **options)
    assert found.update().status == "nothing new"
    write(slice(95, 120), append_dim="time")
    monkeypatch.setattr(source, "_figures", read := Mock(wraps=source._figures))
    assert (found.status()["state"], read.call_count) == ("complete", 1)
    assert found.status()["new_dates"] == 25 and found.today().date == GROSS.index[94]
    assert found.returns.sizes["time"] == 95

    change = found.update()
    assert (change.status, len(change.dates_added)) == ("added", 25)
    if "weights" in options:
        options = options | {"weights_date": GROSS.index[94]}
    close(found.fcix, quiet_index(GROSS, values="returns", **options)["fcix"])
    assert (found.update(store).status, found.status()["new_dates"]) == ("nothing new", 0)


def test_the_command_updates_up_to_an_end_and_so_does_the_same_index_command(store, fcix):
    fcix("index", store, "-o", "out")
    write(slice(95, 110), append_dim="time")
    assert "The store has 15 new dates" in fcix("status", "out").out
    done = fcix("update", "out", "--end", f"{GROSS.index[99]:%F}")
    assert "Added 5 dates" in done.out and "ignores" not in done.err
    assert "Added 10 dates" in fcix("update", "out").out
    write(slice(110, 120), append_dim="time")
    assert "Dates      120" in fcix("index", store, "-o", "out").out


def test_new_dates_without_a_value_are_warned_of(store):
    found = build_index(store, "out")
    write(slice(95, 97), append_dim="time")
    zarr.open_array(f"{store}/returns", mode="r+")[95:] = 0.01
    assert "net or gross" in found.update().warnings[-1]


def test_clutter_and_copies_are_no_change(store):
    found = build_index(store, "out")
    for folder in (store, f"{store}/returns"):
        Path(folder, ".DS_Store").write_text("clutter")
    assert found.status()["state"] == "complete"
    shutil.copytree(store, "copy.zarr", copy_function=shutil.copy)
    shutil.rmtree(store)
    shutil.copytree("copy.zarr", store, copy_function=shutil.copy)
    assert (found.status()["state"], found.update().status) == ("complete", "nothing new")
    before = found.fcix
    pd.testing.assert_series_equal(build_index("copy.zarr", "out").fcix, before)
    shutil.rmtree(store)
    assert found.status()["state"] == "complete"


@pytest.mark.parametrize("row", [0, 47, 94])
@pytest.mark.parametrize("factor", [1 + 1e-9, np.nan, "swap"])
def test_a_changed_value_is_noticed_among_new_dates(store, row, factor):
    found = build_index(store, "out")
    write(slice(95, 120), append_dim="time")
    array = zarr.open_array(f"{store}/returns", mode="r+")
    array[row, :2] = array[row, :2][::-1] if factor == "swap" else array[row, :2] * [factor, 1]
    assert found.status()["state"] == "damaged"
    with pytest.raises(InputError, match=f"{GROSS.index[row]:%F} is not as it was"):
        found.update()


def test_the_returns_are_lazy_and_unscreened(store):
    prices = market(60, 6)
    prices.iloc[30:, 2] *= 5
    returns = build_index(prices, "prices", lag=2, exclude="A00", chunk_rows=16).returns
    assert returns.chunks == ((16, 16, 16, 11), (5,))
    close(returns, (prices / prices.shift())[1:].drop(columns="A00"), 0)
    close(build_index(store, "out").returns, GROSS[:95], 0)
