"""Write a store's metadata, and its variables that are small enough for memory."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.core.metadata import ArrayV2Metadata
from zarr.storage import MemoryStore

from fcix_dask.store.chunks import CODEC, StoredArray
from fcix_dask.store.files import locate, write_whole
from fcix_dask.store.schema import VARIABLES

# The arrays that a fit can read, and all those that are too large for memory.
FITTED = ("returns", "comparison")
LARGE = (*FITTED, "weights")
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
    """The dataset with its dates in nanoseconds. xarray would write coarser ones as NaT."""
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
