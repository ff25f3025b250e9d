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
from fcix_dask.tensor import als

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


def cohorts(n_dates=400, n_assets=60):
    """Prices of assets that are each listed for a quarter of the time, as in a long history."""
    prices, rows = market(n_dates, n_assets), np.arange(n_dates)[:, None]
    first = np.linspace(-n_dates / 5, 0.9 * n_dates, n_assets)
    return prices.where((rows >= first) & (rows < first + n_dates / 4))


@pytest.mark.parametrize("is_weighted", [False, True])
def test_each_month_of_a_changing_market_has_the_loadings_of_a_plain_fit(monkeypatch, is_weighted):
    prices, options = cohorts(), {"chunk_rows": 30}
    weights = pd.Series(1 + np.arange(60) % 5 * is_weighted, prices.columns, float)
    if is_weighted:
        options |= {"weights": weights, "rebalance": "daily"}
    monkeypatch.setattr(als, "_LOADINGS_A_SEARCH", 600)
    # Without the correction for cohorts, these fits take over 20 sweeps.
    index = quiet_index(prices, point_in_time=True, max_sweeps=8, **options)
    assert not any("converge" in warning for warning in index.attrs["warnings"])
    found, returns = index["fcix_point_in_time"].to_series(), prices / prices.shift()
    for month in pd.period_range("2020-03", "2021-06", freq="M")[::3]:
        fit = quiet_index(prices[: str(month - 1)], **options)[["x", "y"]].to_pandas()
        for date, row in returns.loc[str(month)].iterrows():
            r = row.dropna()
            (x, y), p = fit.reindex(r.index).fillna(1).T.values, weights[r.index].to_numpy()
            p = p / p.sum()
            z = (p * r @ x) * (p / r @ y) / (p @ x**2) / (p @ y**2)
            close(found[date], (z * (p * x @ y) - 1) / (1 - p @ p), 1e-10)
