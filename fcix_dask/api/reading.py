"""Users' files as a panel: on workers for a stage, or in memory for Python."""

import tempfile
from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Floats, Location
from fcix_dask.errors import Diagnostics
from fcix_dask.inputs.infer.kinds import as_gross, settle_kind
from fcix_dask.inputs.locations import find_sources
from fcix_dask.inputs.panel import Panel, check_excluded
from fcix_dask.inputs.reader import TableReader
from fcix_dask.parallel.executors import ThreadExecutor
from fcix_dask.parallel.lazy import rows_of
from fcix_dask.returns.gross import gross_returns
from fcix_dask.returns.splits import look_for_splits
from fcix_dask.settings import IndexOptions, Values, validated


def read_prices(
    inputs: Location | Iterable[Location],
    *,
    values: Values | None = None,
    date_column: str | None = None,
    asset_column: str | None = None,
    value_column: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    exclude: str | Iterable[str] = (),
) -> xr.DataArray:
    """Read files, folders, globs or URLs into one (time, asset) array, in memory.

    Its name tells `chaos_index` what it holds: 'prices', or 'returns', which are gross (1.01 for
    1%). Nothing is filled in or screened. The keywords are the flags of `fcix index`, and
    `attrs['notes']` says which columns were taken.
    """
    given = locals() | {"sheet": None if sheet is None else str(sheet)}
    options, diagnostics = validated(IndexOptions, given), Diagnostics()
    sources = find_sources(options.inputs)
    with tempfile.TemporaryDirectory(prefix="fcix-") as scratch:
        run = ThreadExecutor().map_values
        files = TableReader(sources, options, options.exclude, run, scratch, False, diagnostics)
        table = files.whole()
    check_excluded(options.exclude, [*files.assets, *files.excluded], files.name)
    kind = settle_kind(table, files.kind, options.values is not None, files.name)
    if kind == "prices":

        def returns(start: int, stop: int) -> Floats:
            return gross_returns(table[start : stop + 1], kind, np.arange(stop + 1 - start), False)

        panel = Panel(
            files.name,
            files.times,
            files.assets,
            rows_of(returns),
            kind,
            unadjusted=files.unadjusted,
        )
        look_for_splits(panel, files.times[1:], rows_of(returns), ThreadExecutor(), diagnostics)
    return xr.DataArray(
        as_gross(table, kind),
        coords={"time": files.times, "asset": pd.Index(files.assets, dtype=object)},
        dims=("time", "asset"),
        name="prices" if kind == "prices" else "returns",
        attrs={"notes": diagnostics.notes},
    )
