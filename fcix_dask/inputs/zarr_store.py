"""A Zarr store given as input. It is read in place and never changed."""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xarray as xr

from fcix_dask._files import exists, locate
from fcix_dask._types import Floats, Times
from fcix_dask.errors import Diagnostics, InputError, some, without_secrets
from fcix_dask.store import datasets
from fcix_dask.store.chunks import DamagedStore, StoredArray
from fcix_dask.store.schema import VARIABLES, fingerprint


def is_store(url: str) -> bool:
    if url.rstrip("/").endswith(".zarr"):
        return True
    fs, path = locate(url)
    is_folder = not url.startswith("http") and fs.isdir(path)
    return is_folder and any(exists(f"{url}/{each}") for each in (".zgroup", "zarr.json"))


@lru_cache(maxsize=4)
def _open(url: str, digest: str) -> xr.Dataset:
    """`digest` keeps a long-lived worker from using an earlier store at the same place."""
    try:
        return xr.open_zarr(url, chunks=None, consolidated=False)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{without_secrets(url)} is not a whole Zarr store that xarray can open "
            f"({str(error)[:120]}). Write it with Dataset.to_zarr."
        ) from None


@dataclass(frozen=True)
class _ThroughXarray:
    url: str
    digest: str
    name: str
    chunks: tuple[int, ...]

    def read(self, start: int, stop: int) -> Floats:
        array = _open(self.url, self.digest)[self.name].variable.isel(time=slice(start, stop))
        try:
            values = array.load().transpose(*VARIABLES[self.name][0]).values
        except (RuntimeError, ValueError, EOFError, OSError) as error:
            raise DamagedStore(
                f"{without_secrets(self.url)}: a chunk of {self.name} in rows {start:,} to "
                f"{stop:,} cannot be read ({str(error)[:120]}). Restore the store, or write it "
                f"again."
            ) from None
        return np.ascontiguousarray(values, dtype=np.float64)


@dataclass(frozen=True)
class InputStore:
    """`variable` is 'returns' or 'comparison'."""

    url: str
    fingerprint: str
    variable: str
    times: Times
    assets: list[str]
    array: StoredArray | _ThroughXarray


def open_input(url: str, diagnostics: Diagnostics) -> InputStore:
    name = without_secrets(url)
    if not exists(url):
        raise InputError(f"{name} does not exist. Check the name.")
    if attrs := datasets.attributes(url):
        arrays, dataset = datasets.large_arrays(url), datasets.read_dataset(url)
        variable = _variable(name, list(arrays) or list(map(str, dataset)))
        return _checked(url, attrs["fingerprint"], variable, dataset, arrays[variable])
    fs, path = locate(url)
    files = {key[len(path) + 1 :]: entry for key, entry in fs.find(path, detail=True).items()}
    digest = fingerprint(
        [(key, each["size"], each.get("ETag") or each.get("mtime")) for key, each in files.items()]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        dataset = _open(url, digest)
    variable = _variable(name, list(map(str, dataset)))
    array, dimensions = dataset[variable], VARIABLES[variable][0]
    if set(array.dims) != set(dimensions) or array.dtype.kind not in "fiu":
        raise InputError(
            f"{name}: {variable} must hold numbers over ({', '.join(dimensions)}), but holds "
            f"{array.dtype} over ({some(array.dims)}). Rename the dimensions and write it again."
        )
    chunks = dict(
        zip(array.dims, array.encoding.get("shards") or array.encoding["chunks"], strict=True)
    )
    expected = math.prod(math.ceil(array.sizes[each] / size) for each, size in chunks.items())
    present = sum(key.startswith(f"{variable}/") and key[-1].isdigit() for key in files)
    if present < expected:
        diagnostics.warn(
            f"{name} lacks {expected - present:,} of the {expected:,} chunks of {variable}. Zarr "
            "leaves out chunks that are all missing, so they count as missing data. If they were "
            "lost, restore them."
        )
    reader = _ThroughXarray(url, digest, variable, tuple(chunks[each] for each in dimensions))
    return _checked(url, digest, variable, dataset, reader)


def _variable(name: str, found: list[str]) -> str:
    for variable in datasets.LARGE:
        if variable in found:
            return variable
    raise InputError(
        f"{name} has no variable returns(time, asset) or comparison(time, asset_i, asset_j); it "
        f"has {some(found) or 'none'}. Rename the variable, or pass a file of prices."
    )


def _checked(
    url: str, digest: str, variable: str, dataset: xr.Dataset, array: StoredArray | _ThroughXarray
) -> InputStore:
    name, times = without_secrets(url), dataset["time"].values
    if times.dtype.kind != "M" or not len(times) or not (times[1:] > times[:-1]).all():
        raise InputError(
            f"{name}: the coordinate time must hold dates that only rise. Give it dates, sort "
            "it with sortby('time'), drop repeats, and write it again."
        )
    assets, *others = (
        [str(x) for x in dataset[each].values] for each in VARIABLES[variable][0][1:]
    )
    if len(set(assets)) < len(assets) or any(other != assets for other in others):
        raise InputError(
            f"{name}: each asset must appear once, and asset_i and asset_j must list the same "
            "ones in the same order. Mend the coordinates and write it again."
        )
    return InputStore(url, digest, variable, times.astype("datetime64[ns]"), assets, array)
