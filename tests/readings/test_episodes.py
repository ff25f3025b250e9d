import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fcix_dask.readings.episodes import episodes_of


def index_of(level, frequency="D"):
    times = pd.date_range("2000-01-01", periods=len(level), freq=frequency)
    return xr.Dataset({"level": ("time", level), "fcix": ("time", level**2)}, {"time": times})


def test_planted_spells_are_found_and_a_short_dip_ends_none():
    level = np.full(1000, 20.0)
    level[:20], level[100:130], level[150:160], level[155], level[500:520] = np.nan, 40, 40, 50, 60
    index = index_of(level)
    banks = np.where(np.arange(1000) < 400, 0.75, 0.125)
    index["contribution"] = index["fcix"] * xr.DataArray(
        [banks, 1 - banks], {"group": ["Banks", "Food"], "time": index["time"]}
    )
    found = episodes_of(index)
    assert found.threshold == 20 and found.rows.tolist() == [[500, 520], [100, 160]]
    assert found.table[["peak_level", "days", "leading_group", "share"]].values.tolist() == [
        [60, 20, "Food", 0.875],
        [50, 60, "Banks", 0.75],
    ]
    assert found.table.loc[2, "peak_date"] == index["time"][155]


def test_neighbouring_dates_are_one_episode_however_slow():
    level = np.where((np.arange(50) > 9) & (np.arange(50) < 13), 50.0, 20)
    assert episodes_of(index_of(level, "QE")).rows.tolist() == [[10, 13]]


@pytest.mark.parametrize("value", [np.nan, 0.0, 20.0])
def test_a_level_that_never_moves_has_none(value):
    assert episodes_of(index_of(np.full(500, value))).table.empty


def test_a_short_history_has_none():
    assert episodes_of(index_of(np.arange(60.0))).table.empty
