"""The index of a table in memory, with no folder."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import TYPE_CHECKING, Literal

import xarray as xr

from fcix_dask._types import Location
from fcix_dask.api.arguments import as_location, documenting, options_from, refuse_unused_reading
from fcix_dask.api.context import session_for
from fcix_dask.errors import wrong_type
from fcix_dask.index.in_memory import index_of_table
from fcix_dask.inputs.side_tables.asset_tables import SIDE_INPUTS
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.settings import IndexOptions, Values
from fcix_dask.store.single_index import write_single_index

if TYPE_CHECKING:
    from distributed import Client


@documenting(IndexOptions)
def chaos_index(
    prices: TableLike,
    *,
    start: str | date | None = None,
    end: str | date | None = None,
    exclude: str | Iterable[str] = (),
    rename: Mapping[str, str] | None = None,
    members: Location | TableLike | None = None,
    groups: Location | TableLike | Mapping[str, str] | None = None,
    weights: Location | TableLike | Mapping[str, float] | None = None,
    weights_date: str | date | None = None,
    rebalance: Literal["never", "daily"] = "never",
    resample: str | None = None,
    lag: int = 1,
    errors: Literal["drop", "keep"] = "drop",
    max_move: float | Literal["off"] | None = 3.0,
    missing: Literal["pairwise", "drop"] = "pairwise",
    min_coverage: float = 0.5,
    holidays: Literal["drop", "keep"] = "drop",
    stale: int | Literal["off"] | None = None,
    gaps: Literal["skip", "bridge"] | None = None,
    hours: str | None = None,
    overnight: Literal["drop", "keep"] = "drop",
    overrides: Location | TableLike | None = None,
    layout: Literal["factored", "dense"] = "factored",
    chunk_rows: int | None = None,
    max_sweeps: int = 100,
    point_in_time: bool = False,
    values: Values | None = None,
    date_column: str | None = None,
    asset_column: str | None = None,
    value_column: str | None = None,
    date_format: str | None = None,
    bar_day: Literal["own", "next"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    client: "Client | None" = None,
) -> xr.Dataset:
    """Compute the Financial Chaos Index of a table in memory. Nothing is written.

    Parameters
    ----------
    prices : DataFrame, DataArray, ndarray, or a Polars, Arrow or Dask table
        Dates by assets, wide or long, or a positive tensor of time x asset x asset. A table holds
        prices, unless its name or `values` says otherwise. A Dask-backed array is fitted chunk by
        chunk.
    client : distributed.Client, optional
        The Dask client whose cluster does the work. Default: a Dask-backed array uses the current
        client, and any other table is fitted in this process, which spares sending it.

    Returns
    -------
    xarray.Dataset
        `fcix`, `eigenvalue`, `z` and `n_assets` over time, `x` and `y` over asset, and `error`
        over sweep. Returns give `market_return` and `breadth`, and dates `level` and
        `comovement`. `groups` add `fcix_by_group`, `contribution`, `return_by_group` and
        `between_share`, and `weights` add `effective_assets`.
        ``attrs["audit"]`` lists all that was set aside, as audit.csv does, and
        ``attrs["suspects"]`` each probable error and each doubt, as suspects.csv does.

    Raises
    ------
    InputError
        If the data or a setting cannot be used. The message says what to do.

    See Also
    --------
    build_index : The same index, in a folder that can be analysed, explained and updated.
    save_index : Save the result as NetCDF or Zarr.

    References
    ----------
    Ataei, Chen, Yang and Peyghami (2021), "Theory and Applications of Financial Chaos Index",
    arXiv:2101.02288.

    Examples
    --------
    >>> import numpy as np
    >>> steps = np.random.default_rng(0).normal(0, 0.02, (250, 60))
    >>> index = chaos_index(np.exp(steps.cumsum(axis=0)))
    >>> round(float(index["fcix"].mean()), 4)  # near the variance of the returns
    0.0004
    """
    options, tables = options_from(IndexOptions, locals(), *SIDE_INPUTS)
    refuse_unused_reading(options, prices)
    with session_for(client) as session:
        return index_of_table(prices, options, tables, session.advance, client)


def save_index(index: xr.Dataset, path: Location) -> None:
    """Save what `chaos_index` gives as NetCDF or Zarr, with its audit and settings.

    NetCDF has no nested attributes, so there each attribute that is not a plain number or text is
    stored as JSON text. The Dataset itself is not changed.

    Parameters
    ----------
    index : xarray.Dataset
        The result of `chaos_index`, or `Results.index`.
    path : str or path
        A new file whose name ends in .nc, or a new store whose name ends in .zarr.

    Examples
    --------
    >>> import json
    >>> import xarray as xr
    >>> from fcix_dask import open_results
    >>> save_index(open_results(results).index, "index.nc")
    >>> json.loads(xr.load_dataset("index.nc").attrs["settings"])["lag"]
    1
    """
    if not isinstance(index, xr.Dataset):
        raise wrong_type(index, "index", "the Dataset that chaos_index returns")
    write_single_index(index, as_location(path, "path"))
