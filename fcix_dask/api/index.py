"""The index of data that Python already has."""

import os
from collections.abc import Iterable
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask.index.in_memory import index_of_table
from fcix_dask.settings import IndexOptions, Values, validated


def chaos_index(
    prices: pd.DataFrame | xr.DataArray | np.ndarray,
    *,
    values: Values | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    exclude: str | Iterable[str] = (),
    members: str | os.PathLike[str] | pd.DataFrame | None = None,
    lag: int = 1,
    max_move: float | Literal["off"] | None = 3.0,
    missing: Literal["pairwise", "drop"] = "pairwise",
    min_coverage: float = 0.5,
    layout: Literal["factored", "dense"] = "factored",
    chunk_rows: int | None = None,
    max_sweeps: int = 100,
    point_in_time: bool = False,
) -> xr.Dataset:
    """The Financial Chaos Index of a time x asset table, or of a time x asset x asset tensor.

    A table holds prices, unless it is a DataArray named 'returns' or `values` says otherwise. The
    keywords are the flags of `fcix index`. Data in memory needs no cluster; a Dask-backed array
    is fitted chunk by chunk on the current client.

    The result has `fcix`, `eigenvalue`, `z` and `n_assets` over time, `x` and `y` over asset, and
    `error` over sweep. `attrs['audit']` lists all that was set aside, as in audit.csv.
    """
    given = {key: value for key, value in locals().items() if key not in ("prices", "members")}
    return index_of_table(prices, validated(IndexOptions, given), members)
