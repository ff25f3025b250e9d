"""Whole stores: their metadata, and the variables that are small enough for memory."""

import itertools
import json
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from zarr.core.buffer import default_buffer_prototype
from zarr.core.metadata import ArrayV2Metadata
from zarr.storage import MemoryStore

from fcix_dask.errors import InputError, without_secrets
from fcix_dask.store.chunks import CODEC, StoredArray, damaged
from fcix_dask.store.files import exists, locate, names_in, read_bytes, write_whole
from fcix_dask.store.schema import VARIABLES, check_version

LARGE = ("returns", "comparison")
# Without these two a folder is no store, so they are written last and deleted first.
SEALS = (".zmetadata", ".zgroup")
# A fixed size, so that appending to a coordinate leaves its old chunks valid.
_SMALL_CHUNK_ROWS = 2**14


def _encoding(dataset: xr.Dataset, growable: bool) -> dict[str, dict[str, Any]]:
    encoding = {}
    for name, each in dataset.variables.items():
        own: dict[str, Any] = {"compressors": (CODEC,)}
        if each.ndim:
            rows = _SMALL_CHUNK_ROWS if growable else max(1, min(len(each), 2**20))
            own["chunks"] = (rows, *(max(1, size) for size in each.shape[1:]))
        if each.dtype.kind == "M":
            own |= {"units": "nanoseconds since 1970-01-01", "dtype": "int64"}
        encoding[str(name)] = own
    return encoding


def _in_nanoseconds(dataset: xr.Dataset) -> xr.Dataset:
    """xarray would write coarser dates as NaT, without a word."""
    dates = {name: each for name, each in dataset.variables.items() if each.dtype.kind == "M"}
    return dataset.assign({name: each.astype("datetime64[ns]") for name, each in dates.items()})


def write_store(
    url: str, content: xr.Dataset | xr.DataTree, large: Mapping[str, StoredArray] | None = None
) -> None:
    """Write the small variables and all metadata. The chunks of `large` must already be there."""
    files: dict[str, Any] = {}
    memory = MemoryStore(files)
    nodes = content.subtree if isinstance(content, xr.DataTree) else [xr.DataTree(content)]
    for node in nodes:
        dataset = _in_nanoseconds(node.to_dataset(inherit=False).drop_encoding())
        dataset.to_zarr(
            memory,
            group=node.path.strip("/") or None,
            mode="a",
            zarr_format=2,
            consolidated=False,
            write_empty_chunks=True,
            encoding=_encoding(dataset, growable=bool(large)),
        )
    for name, array in (large or {}).items():
        dimensions, meaning = VARIABLES[name]
        zarr.create_array(
            memory,
            name=name,
            shape=array.shape,
            chunks=array.chunks,
            dtype="<f8",
            fill_value=np.nan,
            compressors=CODEC,
            zarr_format=2,
            attributes={"_ARRAY_DIMENSIONS": list(dimensions), "long_name": meaning},
        )
    zarr.consolidate_metadata(memory, zarr_format=2)
    data = {key: buffer.to_bytes() for key, buffer in files.items()}
    seals = {key: data.pop(key) for key in SEALS}
    if "://" in url:
        fs, path = locate(url)
        fs.pipe({f"{path}/{key}": value for key, value in data.items()})
        data = {}
    for key, value in (data | seals).items():
        write_whole(f"{url}/{key}", value)


def metadata(url: str) -> dict[str, Any] | None:
    """The consolidated metadata of a store that we wrote; None for anything else."""
    try:
        found = json.loads(read_bytes(f"{url}/.zmetadata"))["metadata"]
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, KeyError, TypeError):
        raise damaged(f"{url}/.zmetadata", "corrupt") from None
    check_version(found.get(".zattrs", {}), without_secrets(url))
    return dict(found) if "fcix_store" in found.get(".zattrs", {}) else None


def attributes(url: str) -> dict[str, Any] | None:
    found = metadata(url)
    return found and dict(found[".zattrs"])


def is_ours(url: str) -> bool:
    """Whether we wrote this store, even if it has since been damaged."""
    files = (f"{url}/.zattrs", f"{url}/.zmetadata")
    return any(exists(file) and b'"fcix_store"' in read_bytes(file) for file in files)


def has_our_layout(array: "zarr.Array[Any]") -> bool:
    """Whether `StoredArray` can read these chunks, whoever wrote them."""
    found = array.metadata
    return (
        isinstance(found, ArrayV2Metadata)
        and array.dtype == np.dtype("<f8")
        and (found.order, found.dimension_separator) == ("C", ".")
        and not found.filters
        and found.compressor == CODEC
    )


def has_every_chunk_written(array: "zarr.Array[Any]") -> bool:
    """Whether we wrote this array. xarray, which leaves out empty chunks, lists dimensions last."""
    return list(array.attrs) == ["_ARRAY_DIMENSIONS", "long_name"]


def _required(url: str) -> dict[str, Any]:
    found = metadata(url)
    if found is None:
        if is_ours(url):
            raise damaged(f"{url}/.zmetadata", "missing")
        raise InputError(f"{without_secrets(url)} is missing, or was not made by fcix.")
    return found


def large_arrays(url: str) -> dict[str, StoredArray]:
    found = _required(url)
    return {
        name: StoredArray(f"{url}/{name}", tuple(array["shape"]), tuple(array["chunks"]))
        for name in LARGE
        if (array := found.get(f"{name}/.zarray"))
    }


def read_tree(url: str, groups: Collection[str] | None = None) -> xr.DataTree:
    """All but the large arrays, in memory, with every chunk checked; or only some `groups`."""
    found = _required(url)
    unwanted = {
        key.split("/")[0]
        for key in found
        if key.endswith("/.zgroup") and groups is not None and key.split("/")[0] not in groups
    }
    found = {
        key: value for key, value in found.items() if key.split("/")[0] not in {*LARGE, *unwanted}
    }
    keys = []
    for key, array in found.items():
        if key.endswith(".zarray"):
            counts = [
                math.ceil(n / size) for n, size in zip(array["shape"], array["chunks"], strict=True)
            ]
            for place in itertools.product(*map(range, counts)):
                keys.append(key.removesuffix(".zarray") + (".".join(map(str, place)) or "0"))
    fs, path = locate(url)
    fetched = (
        fs.cat_ranges([f"{path}/{key}" for key in keys], None, None, on_error="return")
        if keys
        else []
    )
    files = {".zmetadata": json.dumps({"metadata": found, "zarr_consolidated_format": 1}).encode()}
    files |= {key: json.dumps(found[key]).encode() for key in (".zgroup", ".zattrs")}
    for key, data in zip(keys, fetched, strict=True):
        if isinstance(data, FileNotFoundError):
            raise damaged(f"{url}/{key}", "missing")
        if isinstance(data, BaseException):
            raise data
        try:
            CODEC.decode(data)
        except (RuntimeError, ValueError, IndexError):
            raise damaged(f"{url}/{key}", "corrupt") from None
        files[key] = data
    as_buffer = default_buffer_prototype().buffer.from_bytes
    memory: Any = MemoryStore({key: as_buffer(data) for key, data in files.items()}, read_only=True)
    tree = xr.open_datatree(memory, engine="zarr", zarr_format=2, consolidated=True).load()
    return xr.DataTree.from_dict(
        {node.path: _with_python_text(node.to_dataset(inherit=False)) for node in tree.subtree}
    )


def _with_python_text(dataset: xr.Dataset) -> xr.Dataset:
    """Zarr gives text as NumPy's StringDType, with which xarray's `where` and `idxmax` fail."""
    for name, each in list(dataset.variables.items()):
        if each.dtype.kind == "T":
            values = each.to_numpy().astype(object)
            is_index = name in dataset.dims
            dataset[name] = (
                each.dims,
                pd.Index(values, object) if is_index else values,
                each.attrs,
            )
    return dataset


def read_dataset(url: str) -> xr.Dataset:
    return read_tree(url, groups=()).to_dataset()


def check_whole(url: str) -> None:
    """Raise unless every chunk is there. Large chunks are checked for damage only when read."""
    read_tree(url)
    for array in large_arrays(url).values():
        present = set(names_in(array.url))
        for key in array.keys():  # noqa: SIM118
            if key not in present:
                raise damaged(f"{array.url}/{key}", "missing")
