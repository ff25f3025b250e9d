"""A Zarr store given as input. It is read in place and never changed."""

import errno
import hashlib
import math
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import xarray as xr
import zarr

from fcix_dask._types import Bools, Floats, Times
from fcix_dask.errors import Diagnostics, FcixError, InputError, StorageError, some, without_secrets
from fcix_dask.inputs.limits import check_n_assets
from fcix_dask.inputs.stores.coding import Coding
from fcix_dask.inputs.stores.opening import (
    chunk_keys,
    open_group,
    open_in_xarray,
    store_files,
)
from fcix_dask.store import datasets
from fcix_dask.store.chunks import DamagedStore, StoredArray, damaged, has_checksum
from fcix_dask.store.file_systems import is_local, is_web, storage_faults
from fcix_dask.store.files import exists, is_file, read_bytes
from fcix_dask.store.reading import Store
from fcix_dask.store.schema import VARIABLES, check_version, fingerprint

_TOO_WIDE = "Check that its dimensions are not swapped."
_MOST_MARKS = 512
_UNREADABLE = (OSError, ValueError, RuntimeError, EOFError, zipfile.BadZipFile, zlib.error)


@contextmanager
def _opening(url: str) -> Iterator[None]:
    """Word the many errors that Zarr and xarray may raise at a store's metadata."""
    try:
        with storage_faults(url):
            yield
    except FcixError:
        raise
    except (*_UNREADABLE, KeyError, TypeError) as error:
        if getattr(error, "errno", None) not in (None, errno.ENOENT, errno.EINVAL):
            raise  # The system is at fault, and not the store.
        raise InputError(
            f"{without_secrets(url)} is not a whole Zarr store that xarray can open "
            f"({str(error)[:120]}). Write it with Dataset.to_zarr."
        ) from None


@lru_cache(maxsize=4)
def _open(url: str, digest: str) -> xr.Dataset:
    """The store in xarray. `digest` keeps a worker from using an earlier one at the same place."""
    as_stored = dict.fromkeys(datasets.LARGE, False)
    with _opening(url):
        return open_in_xarray(url, mask_and_scale=as_stored, cache=False)


@dataclass(frozen=True)
class _ThroughXarray:
    url: str
    digest: str
    name: str
    chunks: tuple[int, ...]
    coding: Coding

    def read(self, start: int, stop: int) -> Floats:
        array = _open(self.url, self.digest)[self.name].variable.isel(time=slice(start, stop))
        try:
            with storage_faults(self.url):
                values = array.load().transpose(*VARIABLES[self.name][0]).values
        except StorageError:
            raise
        except _UNREADABLE as error:
            raise DamagedStore(
                f"{without_secrets(self.url)}: a chunk of {self.name} in rows {start:,} to "
                f"{stop:,} cannot be read ({str(error)[:120]}). Restore the store, or write it "
                f"again."
            ) from None
        return self.coding.decode(values)


@dataclass(frozen=True)
class InputStore:
    """A user's Zarr store, opened. `variable` is 'returns' or 'comparison'.

    `fingerprint` comes from the store's files.
    `claimed_fingerprint` is the one in its attributes, which outlives any change to the data.
    `versions` has a digest of the files of each chunk of dates, and of how they are decoded.
    """

    url: str
    fingerprint: str
    variable: str
    times: Times
    assets: list[str]
    array: StoredArray | _ThroughXarray
    claimed_fingerprint: str | None
    versions: Sequence[str] = ()

    @property
    def rows_a_mark(self) -> int:
        return self.array.chunks[0] * math.ceil(len(self.versions) / _MOST_MARKS)

    def marks(self, rows: int) -> list[str]:
        """A short digest of the files of every so many dates, by which a change can be placed."""
        step = max(1, rows // self.array.chunks[0])
        starts = range(0, len(self.versions), step)
        return [fingerprint(rows, self.versions[at : at + step])[:8] for at in starts]

    def touched_since(self, marks: Sequence[str], rows: int) -> Bools:
        """Which dates lie in other files than gave these `marks`, of so many `rows` each."""
        touched = np.ones(len(self.times), dtype=bool)
        for at, (was, now) in enumerate(zip(marks, self.marks(rows), strict=False)):
            touched[at * rows : (at + 1) * rows] = was != now
        return touched


def open_input(url: str, diagnostics: Diagnostics) -> InputStore:
    """Open a user's store. Its attributes are not trusted, as they survive copies and changes."""
    name = without_secrets(url)
    if is_web(url) and "?" in url:
        raise InputError(
            f"{name} is a store of many files, which an address with a query cannot reach. Give "
            "it without, or give a local copy."
        )
    if not exists(url):
        raise InputError(f"{name} does not exist. Check the name.")
    _ = Store(url).kind  # It refuses a newer format.
    with warnings.catch_warnings(action="ignore"), _opening(url):
        files = store_files(url)
        digest = fingerprint([(key, each["size"], _version(each)) for key, each in files.items()])
        # xarray reads all names as it opens a store, so they are counted first.
        group = open_group(url)
        n_assets = max(getattr(group.get(key), "size", 0) for key in ("asset", "asset_i"))
        check_n_assets(name, n_assets, _TOO_WIDE)
        dataset = _open(url, digest)
        check_version(dataset.attrs, name)
        variable = _variable(name, list(map(str, dataset)))
        stored = group[variable]
    assert isinstance(stored, zarr.Array)
    array, dimensions = dataset[variable], VARIABLES[variable][0]
    if set(array.dims) != set(dimensions) or array.dtype.kind not in "fiu":
        raise InputError(
            f"{name}: {variable} must hold numbers over ({', '.join(dimensions)}), but holds "
            f"{array.dtype} over ({some(array.dims)}). Rename the dimensions and write it again."
        )
    check_n_assets(name, array.sizes[dimensions[-1]], _TOO_WIDE)
    coding, chunks = Coding.of(name, array, stored.fill_value), stored.shards or stored.chunks
    counts = [math.ceil(n / size) for n, size in zip(stored.shape, chunks, strict=True)]
    keys = chunk_keys(variable, stored)
    absent = [key for key in keys.values() if key not in files]

    def checked(digest: str, reader: StoredArray | _ThroughXarray) -> InputStore:
        store = _checked(url, digest, variable, dataset, reader)
        by_date: list[list[object]] = [[] for _ in range(counts[array.dims.index("time")])]
        for at, key in keys.items():
            file = files.get(key, {})
            by_date[at[array.dims.index("time")]].append((file.get("size"), _version(file)))
        form = fingerprint(store.assets, repr(coding), chunks, str(stored.dtype), array.dims)
        return replace(store, versions=[fingerprint(form, each) for each in by_date])

    if array.dims == dimensions and coding.is_plain and datasets.has_our_layout(stored):
        if absent and datasets.has_every_chunk_written(stored):
            raise damaged(f"{url}/{absent[0]}", "missing")
        # Our own reader cannot see into a zip archive.
        if not absent and not (is_local(url) and is_file(url)):
            if "fcix_store" in dataset.attrs and is_local(url):
                digest = _content_digest(url, files)
            return checked(digest, StoredArray(f"{url}/{variable}", stored.shape, chunks))
    if absent:
        lack = f"{name} lacks {len(absent):,} of the {math.prod(counts):,} chunks of {variable}"
        _judge_absent_chunks(lack, coding.absent_chunks_read_as, diagnostics)
    in_order = tuple(chunks[array.dims.index(each)] for each in dimensions)
    return checked(digest, _ThroughXarray(url, digest, variable, in_order, coding))


def _version(file: Mapping[str, object]) -> object:
    return file.get("ETag") or file.get("mtime")


def _content_digest(url: str, files: Mapping[str, Mapping[str, object]]) -> str:
    """A digest of the checksums that end our chunks, which a store keeps when it is copied."""

    def mark(key: str) -> object:
        folder, _, own = key.rpartition("/")
        if folder not in datasets.LARGE or own.startswith("."):
            return hashlib.sha256(read_bytes(f"{url}/{key}")).hexdigest()
        size = int(str(files[key]["size"]))
        if not has_checksum(read_bytes(f"{url}/{key}", 0, 5)):
            # Another program wrote this chunk, and its end says nothing of the rest.
            return size, _version(files[key])
        return size, read_bytes(f"{url}/{key}", max(0, size - 16)).hex()

    return fingerprint([(key, mark(key)) for key in files])


def _judge_absent_chunks(lack: str, value: float, diagnostics: Diagnostics) -> None:
    if not np.isnan(value):
        raise InputError(
            f"{lack}, and Zarr would read each of their values as {value:g}, its fill value. If "
            f"they were lost, restore them. If they truly hold only {value:g}, run: "
            "xarray.open_zarr(OLD).drop_encoding().to_zarr(NEW)"
        )
    diagnostics.warn(
        f"{lack}. Zarr leaves out chunks that are all missing, so they count as missing data. If "
        "they were lost, restore them."
    )


def _names(store: str, labels: xr.DataArray) -> list[str]:
    try:
        return [each.decode() if isinstance(each, bytes) else str(each) for each in labels.values]
    except UnicodeDecodeError:
        raise InputError(
            f"{store}: the names in {labels.name} are bytes that are not UTF-8. Decode them with "
            f"ds.{labels.name}.str.decode(ENCODING), and write the store again."
        ) from None


def _variable(name: str, found: list[str]) -> str:
    for variable in datasets.FITTED:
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
    assets, *others = (_names(name, dataset[each]) for each in VARIABLES[variable][0][1:])
    if len(set(assets)) < len(assets) or any(other != assets for other in others):
        raise InputError(
            f"{name}: each asset must appear once, and asset_i and asset_j must list the same "
            "ones in the same order. Mend the coordinates and write it again."
        )
    claimed = dataset.attrs.get("fingerprint")
    return InputStore(url, digest, variable, times.astype("datetime64[ns]"), assets, array, claimed)
