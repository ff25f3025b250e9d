"""Functions on a results folder."""

import os
from collections.abc import Iterable
from datetime import date
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._files import absolute
from fcix_dask._types import Floats, Ints, Location
from fcix_dask.index.stored import fitted_source
from fcix_dask.parallel.lazy import Lazy, even_edges
from fcix_dask.settings import UpdateOptions, Values, validated
from fcix_dask.stages.session import Session
from fcix_dask.stages.update import run_update
from fcix_dask.store.folder import Folder
from fcix_dask.store.schema import TENSOR, variable
from fcix_dask.store.sizes import rows_per_chunk


def update(
    location: Location,
    inputs: Location | Iterable[Location],
    *,
    end: str | date | None = None,
    members: Location | None = None,
    restated: Literal["keep", "take"] | None = None,
    tolerance: float = 1e-4,
    values: Values | None = None,
    date_column: str | None = None,
    asset_column: str | None = None,
    value_column: str | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> xr.Dataset:
    """Add the new dates and assets in some files to a results folder, and give the new index.

    The keywords are the flags of `fcix update`. It runs on the current Dask client, if any.
    """
    given = {key: value for key, value in locals().items() if key != "location"}
    with Session() as session:
        return run_update(os.fspath(location), validated(UpdateOptions, given), session)


def _valued(slices: Floats, rows: Ints) -> Floats:
    return slices if len(rows) == len(slices) else slices[rows]


def open_tensor(location: str | os.PathLike[str]) -> xr.DataArray:
    """The tensor as it was fitted: a lazy (time, asset_i, asset_j) array, for either layout.

    `location` is a results folder or its tensor.zarr. An absent asset is NaN.
    """
    import dask.array as da
    from dask.task_spec import Task

    url = absolute(os.fspath(location))
    folder = Folder(url.removesuffix(f"/{TENSOR}") if url.endswith(TENSOR) else location)
    index = folder.index()
    tensor, times = fitted_source(folder, index), index["time"].values
    valued, n_assets = tensor.times.searchsorted(times), len(tensor.assets)
    edges = even_edges(len(valued), rows_per_chunk(n_assets**2, len(valued)))
    name = f"open-tensor-{index.attrs['fingerprint']}"
    graph: dict[Any, Any] = {}
    for number, rows in enumerate(np.split(valued, edges[1:-1])):
        block = tensor.slices(int(rows[0]), int(rows[-1]) + 1).then(_valued, rows=rows - rows[0])
        graph[name, number, 0, 0] = Task((name, number, 0, 0), Lazy.value, block)
    chunks = (tuple(np.diff(edges).tolist()), (n_assets,), (n_assets,))
    dimensions, data, attrs = variable(
        "comparison", da.Array(graph, name, chunks, dtype=np.float64)
    )
    assets = pd.Index(tensor.assets, dtype=object)
    coords = {"time": times, "asset_i": assets, "asset_j": assets}
    return xr.DataArray(data, coords, dimensions, "comparison", attrs)
