"""Users' files as one array in memory."""

import tempfile

import pandas as pd
import xarray as xr

from fcix_dask.errors import Diagnostics
from fcix_dask.inputs.infer.kinds import ValueKind, as_gross, settle_kind
from fcix_dask.inputs.locations import find_sources
from fcix_dask.inputs.reader.table_reader import TableReader
from fcix_dask.parallel.executors import ThreadExecutor
from fcix_dask.settings import IndexOptions


def prices_array(options: IndexOptions) -> xr.DataArray:
    diagnostics = Diagnostics()
    sources = find_sources(options.inputs)
    with tempfile.TemporaryDirectory(prefix="fcix-") as scratch:
        run = ThreadExecutor().map_values
        files = TableReader(
            sources,
            options,
            options.exclude,
            run,
            scratch,
            False,
            diagnostics,
            rename=options.rename,
        )
        table = files.whole(run)
    files.naming.check()
    kind = settle_kind(table, files.kind, options.values is not None, files.name)
    return xr.DataArray(
        as_gross(table, kind),
        coords={"time": files.times, "asset": pd.Index(files.assets, dtype=object)},
        dims=("time", "asset"),
        name="prices" if kind == ValueKind.PRICES else "returns",
        attrs={"notes": diagnostics.notes},
    )
