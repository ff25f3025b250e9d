"""Users' files as an array."""

from collections.abc import Iterable, Mapping
from typing import Literal

import xarray as xr

from fcix_dask._types import Location
from fcix_dask.api.arguments import documenting, options_from, split_prices
from fcix_dask.errors import wrong_type
from fcix_dask.inputs.reader.prices_array import prices_array
from fcix_dask.settings import IndexOptions, Values


@documenting(IndexOptions)
def read_prices(
    inputs: Location | Iterable[Location],
    *,
    values: Values | None = None,
    date_column: str | None = None,
    asset_column: str | None = None,
    value_column: str | None = None,
    date_format: str | None = None,
    bar_day: Literal["own", "next"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    exclude: str | Iterable[str] = (),
    rename: Mapping[str, str] | None = None,
) -> xr.DataArray:
    """Read files into one array in memory. Nothing is filled in or screened.

    Parameters
    ----------
    inputs : str, path, or a list of them
        Files, folders, globs or URLs of prices or returns.

    Returns
    -------
    xarray.DataArray
        Over (time, asset). Its name tells `chaos_index` what it holds: 'prices', or 'returns',
        which are gross (1.01 for 1%). ``attrs["notes"]`` says which columns were taken.

    Examples
    --------
    >>> prices.to_csv("prices.csv")
    >>> read_prices("prices.csv").name
    'prices'
    """
    inputs, table = split_prices(inputs)
    if table is not None:
        raise wrong_type(table, "inputs", "paths, as a table in memory needs no reading")
    return prices_array(options_from(IndexOptions, locals())[0])
