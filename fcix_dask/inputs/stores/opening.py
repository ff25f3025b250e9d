"""Open an input store wherever it lies: in a folder, a bucket or a zip archive, or on the web."""

import math
import re
import uuid
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import ZipStore

from fcix_dask.errors import InputError, StorageError, without_secrets
from fcix_dask.inputs.fetching import check_serves_parts
from fcix_dask.inputs.stores.zipped import GROUP_FILES, ZippedStore
from fcix_dask.store.datasets import FITTED, chunk_key
from fcix_dask.store.file_systems import is_web, storage_faults, storage_options
from fcix_dask.store.files import exists, files_in, info_of_each, is_folder

# What a file manager or an editor leaves in a folder. Zarr's own hidden files begin with ".z".
_CLUTTER = re.compile(r"(^|/)(\.[^z]|Thumbs\.db$|desktop\.ini$)")
_READ = (*FITTED, "time", "asset", "asset_i", "asset_j")


def is_store(url: str) -> bool:
    if without_secrets(url).rstrip("/").endswith(".zarr") or ZippedStore.at(url):
        return True
    # A web server may answer anything beneath a file, so there only the name tells.
    if is_web(url) or not is_folder(url):
        return False
    return any(exists(f"{url}/{each}") for each in GROUP_FILES)


def open_group(url: str) -> zarr.Group:
    """The store in Zarr. Its consolidated metadata may be stale, so only the web uses them."""
    if zipped := ZippedStore.at(url):
        archive = ZipStore(zipped.path, mode="r")
        return zarr.open_group(archive, path=zipped.folder, mode="r", use_consolidated=False)
    return zarr.open_group(
        url,
        mode="r",
        use_consolidated=None if is_web(url) else False,
        storage_options=storage_options(url) or None,
    )


def open_in_xarray(url: str, **keywords: Any) -> xr.Dataset:
    group = open_group(url)
    return xr.open_dataset(
        group.store,  # type: ignore[arg-type]
        engine="zarr",
        group=group.path or None,
        zarr_format=group.metadata.zarr_format,
        consolidated=is_web(url) and group.metadata.consolidated_metadata is not None,
        **keywords,
    )


def chunk_keys(name: str, array: "zarr.Array[Any]") -> dict[tuple[int, ...], str]:
    """The file of each chunk of the store's array `name`, by its number along each dimension."""
    sizes = zip(array.shape, array.shards or array.chunks, strict=True)
    places = np.ndindex(*(math.ceil(n / size) for n, size in sizes))
    return {at: f"{name}/{chunk_key(array, at)}" for at in places}


def store_files(url: str) -> dict[str, dict[str, object]]:
    """What is known of each file of the store, by its path within."""
    if is_web(url):
        return _served_files(url)
    files = zipped.files if (zipped := ZippedStore.at(url)) else files_in(url)
    return {key: each for key, each in files.items() if not _CLUTTER.search(key)}


def _served_files(url: str) -> dict[str, dict[str, object]]:
    """A server need not list files, so it is asked for each of those that will be read."""
    group, arrays = open_group(url), {}
    # Without consolidated metadata Zarr asks for a listing, which a server may deny.
    with suppress(StorageError), storage_faults(url):
        arrays = dict(group.arrays())
    if not arrays:
        raise InputError(
            f"{without_secrets(url)} has no consolidated metadata, and its server lists no files. "
            "Run zarr.consolidate_metadata on the store, or give a local copy."
        )
    keys = [".zmetadata", "zarr.json"]
    for name in sorted(arrays.keys() & set(_READ)):
        own = [".zarray", ".zattrs"] if arrays[name].metadata.zarr_format == 2 else ["zarr.json"]
        keys += [*(f"{name}/{each}" for each in own), *chunk_keys(name, arrays[name]).values()]
        if arrays[name].shards:
            check_serves_parts(f"{url}/{name}/{own[0]}", "of a store with shards")
    served = info_of_each(url, keys)
    return {key: {"size": each["size"], "ETag": _version(each)} for key, each in served.items()}


def _version(served: dict[str, Any]) -> str:
    """A file of which the server tells no version never counts as unchanged."""
    return served.get("ETag") or served.get("Last-Modified") or uuid.uuid4().hex
