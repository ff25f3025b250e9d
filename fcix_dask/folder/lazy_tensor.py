"""The tensor behind a folder's index, as a Dask array."""

from itertools import pairwise

import numpy as np
import xarray as xr

from fcix_dask._types import Floats, Ints
from fcix_dask.folder.location import Folder
from fcix_dask.folder.source import fitted_source
from fcix_dask.index.sources import as_slices
from fcix_dask.parallel.current import current_executor
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.store.schema import fingerprint, variable
from fcix_dask.store.sizes import FEWER_ASSETS, check_fits_a_worker, rows_per_chunk
from fcix_dask.store.writing import labels


def _some_slices(values: Floats, rows: Ints) -> Floats:
    return as_slices(values[rows])


def lazy_tensor(folder: Folder) -> xr.DataArray:
    """Each stored block is read once, and feeds all the chunks of slices that lie in it."""
    import dask.array as da
    from dask.task_spec import Task, TaskRef

    index = folder.index()
    source, times = fitted_source(folder, index), index["time"].values
    valued, n_assets = source.times.searchsorted(times), len(source.assets)
    most = rows_per_chunk(n_assets**2, len(valued))
    check_fits_a_worker(n_assets**2, most, current_executor(lazy=True), FEWER_ASSETS)
    name = f"open-tensor-{fingerprint(folder.url, index.attrs['fingerprint'])}"
    graph: dict[tuple[str | int, ...], object] = {}
    sizes: list[int] = []
    for start, stop in pairwise(source.edges):
        own, key = valued[(valued >= start) & (valued < stop)] - start, (f"read-{name}", start)
        graph[key] = Task(key, Lazy.value, source.values(start, stop))
        for at in range(0, len(own), most):
            place = (name, len(sizes), 0, 0)
            graph[place] = Task(place, _some_slices, TaskRef(key), own[at : at + most])
            sizes.append(len(own[at : at + most]))
    array = da.Array(graph, name, (tuple(sizes), (n_assets,), (n_assets,)), dtype=np.float64)
    dimensions, data, attrs = variable("comparison", array)
    assets = labels(source.assets)
    coords = {"time": times, "asset_i": assets, "asset_j": assets}
    return xr.DataArray(data, coords, dimensions, "comparison", attrs)
