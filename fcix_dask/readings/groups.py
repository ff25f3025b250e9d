"""Each group's share of a date, beside its usual share."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask.analysis.level import level_of
from fcix_dask.analysis.seasons import rank_of_last
from fcix_dask.folder.manifest import is_weighted, lag_of
from fcix_dask.readings.known_values import is_point_in_time
from fcix_dask.tensor.als import TOLERANCE


class UsualShares(NamedTuple):
    """Each group's mean share of the dates of the year before one. `since` is the first of them."""

    shares: pd.Series
    since: pd.Timestamp
    is_year: bool

    @property
    def period(self) -> str:
        return "over the year before" if self.is_year else f"since {self.since:%Y-%m-%d}"


def _shares(index: xr.Dataset) -> pd.DataFrame:
    """Each group's share of the dates that have an index to share."""
    whole = index["fcix"].where(abs(index["fcix"]) > TOLERANCE)
    return (index["contribution"] / whole).to_pandas().fillna(0)[whole.notnull().values]


def usual_shares(index: xr.Dataset) -> UsualShares:
    """What was usual before the last date of an index that has groups."""
    last = pd.Timestamp(index["time"].values[-1])
    year = index[["fcix", "contribution"]].sel(time=slice(last - pd.DateOffset(years=1), None))
    since = pd.Timestamp(year["time"].values[0])
    shares = _shares(year).drop(last, errors="ignore").mean()
    return UsualShares(shares, since, year.sizes["time"] < index.sizes["time"])


def group_readings(index: xr.Dataset, usual: UsualShares | None) -> pd.DataFrame:
    """The `groups` of a `Today`, for the last date of the index."""
    rows, last = {}, index.isel(time=-1)
    if usual is not None:
        shares = _shares(index.isel(time=[-1])).max()
        own = "fcix_by_group" + "_point_in_time" * is_point_in_time(index)
        for group in index["group"].values[last["n_assets_by_group"].values > 0]:
            level, rank, day = np.nan, None, last.sel(group=group)
            if own in index and day[own].notnull():
                values = index[own].sel(group=group).to_series().dropna()
                level, rank = level_of(values, lag_of(index)).iloc[-1], rank_of_last(values)
            rows[str(group)] = [
                shares[group],
                usual.shares[group],
                level,
                rank.percentile if rank else np.nan,
                *(float(day.get(name, np.nan)) for name in ("return_by_group", "weight_by_group")),
            ]
    columns = ["share", "usual_share", "level", "percentile", "return", "weight"]
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, object, name="group"), columns, float)
    return by_share(table if is_weighted(index) else table.drop(columns="weight"))


def by_share(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the largest share first, and ties by name."""
    return table.sort_index().sort_values("share", ascending=False, kind="stable")
