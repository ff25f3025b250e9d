"""Write a store's metadata, and its variables that are small enough for memory."""

import json
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numcodecs import VLenUTF8, Zstd
from zarr.storage import MemoryStore

from fcix_dask.store.chunks import CODEC, ENCODER, StoredArray
from fcix_dask.store.file_systems import locate
from fcix_dask.store.files import refuse_web, write_whole
from fcix_dask.store.schema import VARIABLES

# The arrays that a fit can read, and all those that are too large for memory.
FITTED = ("returns", "comparison")
LARGE = (*FITTED, "weights")
# Without these two a folder is no store, so they are written last and deleted first.
SEALS = (".zmetadata", ".zgroup")
TIME_UNITS = "nanoseconds since 1970-01-01"
# Few, so that one date is read quickly. A coordinate that may grow always has so many in a chunk,
# and then appending to it leaves its old chunks valid.
_SMALL_CHUNK_ROWS = 2**14
_FILES_AT_ONCE = 64
_PLAIN_TYPES = tuple(map(np.dtype, ("<f8", "<i8", "<M8[ns]", "O")))


def _encoding(dataset: xr.Dataset, growable: bool) -> dict[str, dict[str, Any]]:
    encoding = {}
    for name, each in dataset.variables.items():
        own: dict[str, Any] = {"compressors": (CODEC,)}
        if each.ndim:
            rows = _SMALL_CHUNK_ROWS if growable else max(1, min(len(each), _SMALL_CHUNK_ROWS))
            own["chunks"] = (rows, *(max(1, size) for size in each.shape[1:]))
        if each.dtype.kind == "M":
            own |= {"units": TIME_UNITS, "dtype": "int64"}
        encoding[str(name)] = own
    return encoding


def _in_nanoseconds(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with its dates in nanoseconds. xarray would write coarser ones as NaT."""
    dates = {name: each for name, each in dataset.variables.items() if each.dtype.kind == "M"}
    return dataset.assign({name: each.astype("datetime64[ns]") for name, each in dates.items()})


def _is_long_and_plain(dataset: xr.Dataset) -> bool:
    """Whether it has many dates, and `_later_chunks` can write all that goes by them."""
    by_date = [each for each in dataset.variables.values() if "time" in each.dims]
    return dataset.sizes.get("time", 0) > _SMALL_CHUNK_ROWS and all(
        each.dims[0] == "time" and each.size and each.dtype in _PLAIN_TYPES for each in by_date
    )


def _later_chunks(path: str, values: np.ndarray) -> Iterator[tuple[str, bytes]]:
    """All chunks but the first. xarray would take several times as long, and copy the whole."""
    rows, is_text = _SMALL_CHUNK_ROWS, values.dtype == object
    for start in range(rows, len(values), rows):
        chunk = np.resize(values[start : start + rows], (rows, *values.shape[1:]))
        data = VLenUTF8().encode(chunk) if is_text else chunk.view(np.uint8)
        yield f"{path}/{start // rows}{'.0' * (values.ndim - 1)}", ENCODER.encode(data)


def _send(url: str, files: Iterable[tuple[str, bytes]]) -> None:
    """Write files into a store. An object store takes several at once."""
    refuse_web(url)
    fs, path = locate(url)
    waiting = iter(files)
    while batch := dict(islice(waiting, _FILES_AT_ONCE)):
        if "://" in url:
            fs.pipe({f"{path}/{key}": value for key, value in batch.items()})
        else:
            for key, value in batch.items():
                write_whole(f"{url}/{key}", value)


def _without_checksum_key(document: bytes) -> bytes:
    """An array's metadata as tensorstore takes it, which refuses the codec's key "checksum".

    The key only tells a writer to add checksums. Every reader checks those that a chunk has.
    """
    array = json.loads(document)
    del array["compressor"]["checksum"]
    return json.dumps(array, indent=2).encode()


def write_store(
    url: str, content: xr.Dataset | xr.DataTree, large: Mapping[str, StoredArray] | None = None
) -> None:
    """Write the small variables and all metadata. The chunks of `large` must already be there."""
    files: dict[str, Any] = {}
    memory = MemoryStore(files)
    nodes = content.subtree if isinstance(content, xr.DataTree) else [xr.DataTree(content)]
    for node in nodes:
        own = node.to_dataset(inherit=False)
        # A tree drops the labels that a group shares with its parent, but it may be opened alone.
        shared = [name for name in own.dims if name in node.coords and name not in own.variables]
        whole = own.assign_coords({name: node.coords[name].variable for name in shared})
        is_long = _is_long_and_plain(whole)
        head = whole.isel(time=slice(_SMALL_CHUNK_ROWS)) if is_long else whole
        dataset = _in_nanoseconds(head.drop_encoding())
        dataset.to_zarr(
            memory,
            group=node.path.strip("/") or None,
            mode="a",
            zarr_format=2,
            consolidated=False,
            write_empty_chunks=True,
            encoding=_encoding(dataset, growable=bool(large)),
        )
        for key, each in whole.variables.items():
            if is_long and "time" in each.dims:
                path = f"{node.path}/{key}".strip("/")
                zarr.open_array(memory, path=path, zarr_format=2).resize(each.shape)
                _send(url, _later_chunks(path, each.values))
    for name, array in (large or {}).items():
        dimensions, meaning = VARIABLES[name]
        if name == "comparison" and "interval" in content.coords:
            # The slices are of weeks or months, while `time` has the days of the returns.
            dimensions = ("interval", *dimensions[1:])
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
    for key, buffer in files.items():
        if key.endswith(".zarray"):
            files[key] = buffer.from_bytes(_without_checksum_key(buffer.to_bytes()))
    zarr.consolidate_metadata(memory, zarr_format=2)
    seals = {key: files.pop(key) for key in SEALS}
    _send(url, ((key, buffer.to_bytes()) for key, buffer in files.items()))
    for key, buffer in seals.items():
        write_whole(f"{url}/{key}", buffer.to_bytes())


def chunk_key(array: "zarr.Array[Any]", place: tuple[int, ...]) -> str:
    """The name of a chunk's file. Zarr has no public way to ask, so this alone uses its own."""
    return array.metadata.encode_chunk_key(place)


def has_our_layout(array: "zarr.Array[Any]") -> bool:
    """Whether `StoredArray` can read these chunks, whoever wrote them."""
    return (
        array.metadata.zarr_format == 2
        and array.dtype == np.dtype("<f8")
        and array.order == "C"
        and "/" not in chunk_key(array, (0,) * array.ndim)
        and not array.filters
        # Earlier releases named the checksum in the metadata.
        and array.compressors in ((Zstd(CODEC.level),), (CODEC,))
    )


def has_every_chunk_written(array: "zarr.Array[Any]") -> bool:
    """Whether we wrote this array. xarray, which leaves out empty chunks, lists dimensions last."""
    return list(array.attrs) == ["_ARRAY_DIMENSIONS", "long_name"]
