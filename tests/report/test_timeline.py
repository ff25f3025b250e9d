"""The periods that a page holds, and the assets' sums in them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import close, holdings, market, minute_prices

from fcix_dask import build_index
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.readings.episodes import episodes_of
from fcix_dask.readings.periods import asset_sums
from fcix_dask.report.page.timeline import MOST_CELLS, Timeline


def timeline_of(times, n_assets):
    level = np.random.default_rng(0).normal(size=len(times)).cumsum()
    index = xr.Dataset(
        {"level": ("time", level), "fcix": ("time", level**2)},
        {"time": times.values, "asset": range(n_assets)},
    )
    return Timeline.of(index, episodes_of(index))


@pytest.mark.parametrize(
    ("n_assets", "unit"), [(20, ""), (100, "weeks"), (500, "months"), (5000, "years")]
)
def test_more_assets_get_longer_periods(n_assets, unit):
    times = pd.bdate_range("1990-01-01", "2024-09-12")[: 8700 if n_assets == 20 else None]
    found = timeline_of(times, n_assets)
    assert found.unit == unit and len(found.starts) * n_assets < 1.6 * MOST_CELLS
    assert list(found.starts[-5:]) == list(range(len(times) - 5, len(times)))
    years = times.searchsorted([f"{year}-01-01" for year in range(1990, 2024)])
    assert {*years, *found.ranges.values()} <= set(found.starts) and found.opening == "3 months"


@pytest.mark.parametrize(
    ("times", "buttons", "opening"),
    [
        (pd.bdate_range("2020-01-01", periods=1), ["All"], "All"),
        (pd.bdate_range("2020-01-01", periods=40), ["1 month", "All"], "1 month"),
        (
            pd.date_range("2000-01-31", periods=200, freq="ME"),
            ["1 year", "5 years", "All"],
            "5 years",
        ),
        (minute_prices(8, 2).index, ["Day", "Week", "All"], "Week"),
    ],
)
def test_the_buttons_suit_the_dates(times, buttons, opening):
    found = timeline_of(times, 10)
    assert (list(found.ranges), found.opening) == (buttons, opening)


@pytest.mark.filterwarnings("ignore::fcix_dask.errors.FcixWarning")
@pytest.mark.parametrize("options", [{}, {"lag": 3}, {"weights": holdings(market(90, 8))}])
def test_the_sums_by_period_are_those_of_explain(here, options):
    prices = market(90, 8, ragged=True)
    prices.iloc[40, 0] *= 9
    results, starts = build_index(prices, "out", chunk_rows=7, **options), np.array([3, 4, 30, 61])
    fcix = results.fcix
    sums = asset_sums(fcix, starts, Snapshot(Folder("out")).source)
    for at, (start, stop) in enumerate(zip(starts, [*starts[1:], len(fcix)], strict=True)):
        told = results.explain(fcix.index[start], to=fcix.index[stop - 1]).assets
        columns = [sums.assets.index(name) for name in told.index]
        close(sums.contribution[at, columns] / fcix[start:stop].sum(), told["share"])
        close(np.expm1(sums.log_return[at, columns]), told["return"])
