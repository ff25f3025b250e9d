import math
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import US_PANEL, close, market, quiet_index, series
from hypothesis import given
from hypothesis import strategies as st

from fcix_dask import InputError
from fcix_dask.index import point_in_time

PRICES = market(130, 8, ragged=True)


def live(prices, **options):
    return quiet_index(prices, point_in_time=True, **options)["fcix_point_in_time"]


@given(st.integers(4, 129), st.integers(1, 2), st.sampled_from(["factored", "dense"]))
def test_later_data_moves_no_earlier_value(cut, lag, layout):
    early = live(PRICES[:cut], lag=lag, layout=layout, chunk_rows=17)
    close(early, live(PRICES, lag=lag)[: len(early)], 1e-10)


def test_each_month_is_scored_with_the_loadings_of_the_months_before():
    found, returns = live(PRICES).to_series(), PRICES / PRICES.shift()
    assert found["2020-01"].isna().all() and found["2020-02":].notna().all()
    # A07 is listed in March, so it has a loading of 1 then.
    for month, before in (("2020-03", "2020-02"), ("2020-06", "2020-05")):
        fit = quiet_index(PRICES[:before])[["x", "y"]].to_pandas().reindex(PRICES.columns)
        for date, row in returns.loc[month].iterrows():
            r = row.dropna()
            x, y = fit.fillna(1).loc[r.index].T.values
            eigenvalue = x @ np.outer(r, 1 / r) @ y * (x @ y) / (x @ x) / (y @ y)
            close(found[date], (eigenvalue - len(r)) / (len(r) - 1), 1e-10)


@pytest.mark.xdist_group("us")
def test_on_the_us_panel(us_results):
    stored = xr.open_zarr(us_results / "index.zarr")["fcix_point_in_time"]
    close(series(us_results, "fcix_point_in_time"), stored, 0)
    # Only later dates show that BRK is junk.
    early = live(pd.read_parquet(US_PANEL), end="1997-06-17", exclude="BRK")
    close(early, stored[: len(early)], 1e-10)


def test_a_universe_chosen_with_hindsight_is_refused():
    with pytest.raises(InputError, match="hindsight"):
        live(PRICES, missing="drop")


@pytest.mark.parametrize("months_a_batch", [1, 4])
def test_months_in_batches_give_what_all_at_once_do(monkeypatch, months_a_batch):
    prices = market(300, 10, ragged=True)
    groups = pd.DataFrame({"asset": prices.columns, "group": ["a", "b"] * 5})
    options = {"point_in_time": True, "groups": groups, "chunk_rows": 32}
    expected = quiet_index(prices, **options)
    monkeypatch.setattr(point_in_time, "_LOADINGS_A_BATCH", (1, 20 * months_a_batch))
    monkeypatch.setattr(point_in_time, "_CELLS_A_LOADING", 1)
    monkeypatch.setattr(point_in_time, "run_fits", fits := Mock(wraps=point_in_time.run_fits))
    found = quiet_index(prices, **options)
    assert fits.call_count == math.ceil(13 / months_a_batch)
    for name in ("fcix_point_in_time", "fcix_by_group_point_in_time"):
        close(found[name], expected[name])
