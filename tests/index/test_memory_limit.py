import dask.array as da
import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr
from helpers import market, quiet_index

from fcix_dask import InputError, build_index, explain, open_tensor
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.parallel.executors import Executor, no_progress
from fcix_dask.settings import AnalysisOptions
from fcix_dask.study import criteria
from fcix_dask.study.context import Study

pytestmark = pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")


@pytest.fixture
def shrink(monkeypatch):
    little = psutil.virtual_memory()._replace(available=10**6)
    return lambda: monkeypatch.setattr(psutil, "virtual_memory", lambda: little)


def refused():
    return pytest.raises(InputError, match="One slice takes 320 kB")


def test_slices_made_from_returns(here, shrink):
    prices = market(5, 200)
    build_index(prices, "out")
    shrink()
    with refused():
        quiet_index(prices, layout="dense")
    with refused():
        open_tensor("out")


def test_a_users_comparisons(here, shrink):
    tensor = np.random.default_rng(0).lognormal(0, 0.1, (3, 200, 200))
    names = [f"A{number}" for number in range(200)]
    coords = {"time": pd.bdate_range("2021", periods=3), "asset_i": names, "asset_j": names}
    xr.DataArray(tensor, coords, name="comparison").to_zarr("own.zarr", zarr_format=2)
    index = build_index("own.zarr", "out").index
    source = Snapshot(Folder("out")).source
    shrink()
    for call in (
        lambda: quiet_index(tensor),
        lambda: quiet_index(xr.DataArray(da.from_array(tensor), coords)),
        lambda: build_index("own.zarr", "other"),
        lambda: explain("out", "2021"),
        lambda: criteria.compute(
            Study(index, source, None, AnalysisOptions(), Executor, no_progress)
        ),
    ):
        with refused():
            call()
