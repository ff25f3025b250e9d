"""Functions that make, open and change a results folder."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import TYPE_CHECKING, Literal

import xarray as xr

from fcix_dask._types import Location
from fcix_dask.api.arguments import (
    as_location,
    documenting,
    options_from,
    refuse_unused_reading,
    split_prices,
)
from fcix_dask.api.context import session_for
from fcix_dask.api.results import Results
from fcix_dask.errors import InputError
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import read_manifest
from fcix_dask.inputs.side_tables.asset_tables import SIDE_INPUTS
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.readings.explanation import Explanation
from fcix_dask.settings import IndexOptions, UpdateOptions, Values
from fcix_dask.stages.index import run_index
from fcix_dask.store.files import absolute, exists
from fcix_dask.store.schema import INDEX, TENSOR

if TYPE_CHECKING:
    from distributed import Client


@documenting(IndexOptions)
def build_index(
    prices: Location | Iterable[Location] | TableLike,
    output: Location,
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
    overwrite: bool = False,
    csv: bool = True,
    values: Values | None = None,
    date_column: str | None = None,
    asset_column: str | None = None,
    value_column: str | None = None,
    date_format: str | None = None,
    bar_day: Literal["own", "next"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    client: "Client | None" = None,
) -> Results:
    """Compute the Financial Chaos Index, and store it in a results folder.

    The same call again resumes unfinished work, or checks finished work and stops.

    Parameters
    ----------
    prices : table, str, path, or a list of paths
        A pandas, xarray, Polars, Arrow or Dask table of prices or returns; or files, folders,
        globs and URLs of them; or one Zarr store.
    output : str or path
        The folder for the results, which may be a URL such as ``s3://bucket/out``.

    Returns
    -------
    Results
        The folder, ready to be analysed, reported, explained and updated.

    Raises
    ------
    InputError
        If the data or a setting cannot be used, or the folder holds other results.

    References
    ----------
    Ataei, Chen, Yang and Peyghami (2021), "Theory and Applications of Financial Chaos Index",
    arXiv:2101.02288.

    Examples
    --------
    >>> found = build_index(prices, "study", point_in_time=True)
    >>> len(found.fcix) == len(prices) - 1
    True
    """
    inputs, table = split_prices(prices)
    options, tables = options_from(IndexOptions, locals(), *SIDE_INPUTS)
    refuse_unused_reading(options, table)
    with session_for(client) as session:
        run_index(options, session, table, tables)
    return Results(output, client=client)


def open_results(location: Location, *, client: "Client | None" = None) -> Results:
    """Open a results folder.

    Parameters
    ----------
    location : str or path
        The folder's path or URL. A job that is still queued or running may be making it.
    client : distributed.Client, optional
        The Dask client on which its methods run. Default: the current one, if any.

    Returns
    -------
    Results

    Examples
    --------
    >>> open_results(results).fcix.index.name
    'time'
    """
    results, folder = Results(location, client=client), Folder(location)
    if not (folder.activity() or folder.submission() or exists(folder / INDEX)):
        read_manifest(folder)  # It says what is wrong.
    return results


@documenting(UpdateOptions)
def update(
    location: Location,
    inputs: Location | Iterable[Location] | TableLike | None = None,
    *,
    end: str | date | None = None,
    members: Location | TableLike | None = None,
    overrides: Location | TableLike | None = None,
    exclude: str | Iterable[str] = (),
    rename: Mapping[str, str] | None = None,
    groups: Location | TableLike | Mapping[str, str] | None = None,
    weights: Location | TableLike | Mapping[str, float] | None = None,
    weights_date: str | date | None = None,
    rebalance: Literal["never", "daily"] | None = None,
    point_in_time: bool = False,
    errors: Literal["drop", "keep"] | None = None,
    hours: str | None = None,
    force: bool = False,
    dry_run: bool = False,
    restated: Literal["keep", "take"] | None = None,
    tolerance: float = 1e-4,
    values: Values | None = None,
    date_column: str | None = None,
    asset_column: str | None = None,
    value_column: str | None = None,
    date_format: str | None = None,
    bar_day: Literal["own", "next"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    client: "Client | None" = None,
) -> xr.Dataset:
    """Add new dates and assets to a results folder, as `Results.update` does.

    Parameters
    ----------
    location : str or path
        The results folder.
    inputs : table, str, path, or a list of paths, optional
        New prices or returns. Adjusted prices should include the last stored date.

    Returns
    -------
    xarray.Dataset
        The new index.

    Examples
    --------
    >>> update(results, new_prices).sizes["time"]
    129
    """
    keywords = {key: value for key, value in locals().items() if key not in ("location", "inputs")}
    return Results(location).update(inputs, **keywords).index


def explain(
    location: Location,
    date: str | date,
    *,
    to: str | date | None = None,
    top: int = 10,
    benchmark: Location | None = None,
) -> Explanation:
    """Find the assets that made one date or a period, as `Results.explain` does.

    Parameters
    ----------
    location : str, path or Results
        The results folder.
    date : str or date
        For a month, a year or a day of intraday data, the highest value in it is explained.
    to : str or date, optional
        Explain the whole period from the start of `date` to the end of this one.
    top : int, default 10
        How many assets to list.
    benchmark : str, path or Results, optional
        Another results folder, with whose return to compare this one's.

    Returns
    -------
    Explanation
        The `date`, its `fcix` and `percentile`, and the table `assets`.

    Examples
    --------
    >>> len(explain(results, "2020-03-02", top=3).assets)
    3
    """
    if isinstance(location, xr.Dataset):
        raise InputError(
            "A Dataset holds the index but not the returns behind it, which an explanation needs. "
            "Use build_index(prices, folder).explain(date)."
        )
    return Results(location).explain(date, to=to, top=top, benchmark=benchmark)


def open_tensor(location: Location) -> xr.DataArray:
    """Open the tensor as it was fitted, for either layout, without reading it.

    Parameters
    ----------
    location : str, path or Results
        A results folder, or its tensor.zarr.

    Returns
    -------
    xarray.DataArray
        Dask-backed, over (time, asset_i, asset_j). An absent asset is NaN.

    Examples
    --------
    >>> open_tensor(results).dims
    ('time', 'asset_i', 'asset_j')
    """
    url = absolute(as_location(location, "location"))
    return Results(url.removesuffix(f"/{TENSOR}") if url.endswith(TENSOR) else location).tensor
