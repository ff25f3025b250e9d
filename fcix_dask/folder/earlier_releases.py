"""Folders that know their input store only by the fingerprint in that store's attributes.

That fingerprint outlives a change to the data, so the store is held against the index itself.
"""

from datetime import datetime

import numpy as np
import xarray as xr

from fcix_dask.index.sources import Source
from fcix_dask.store.files import files_in

# Up to this size a store is always read. A larger one is read only if it is newer than the index.
_QUICKLY_READ = 2**30


def _last_written(url: str) -> float:
    stamps = (each.get("mtime") or each.get("LastModified") for each in files_in(url).values())
    seconds = (each.timestamp() if isinstance(each, datetime) else each for each in stamps)
    return max(each if isinstance(each, float) else np.nan for each in seconds)


def still_gives(source: Source, index: xr.Dataset, store_url: str, index_url: str) -> bool:
    """Whether the source, under the index's loadings, has the index's dates and time factor."""
    if source.n_bytes > _QUICKLY_READ and _last_written(store_url) < _last_written(index_url):
        return True
    x, y = index["x"].values, index["y"].values
    factors = []
    for chunk in source.chunks():
        for tile in chunk.value().block.tiles:
            norms = (tile.presence @ x**2) * (tile.presence @ y**2)
            factors.append(tile.cross_without_each(x, y)[0] / np.where(norms > 0, norms, np.nan))
    z = np.concatenate(factors)
    valued = ~np.isnan(z)
    return np.array_equal(source.times[valued], index["time"].values) and np.allclose(
        z[valued], index["z"].values, rtol=1e-11, atol=0
    )
