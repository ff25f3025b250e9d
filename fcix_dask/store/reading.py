"""Read a store that we wrote. A lost or damaged chunk is an error, where Zarr would give NaN."""

import copy
import itertools
import json
import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numcodecs import VLenUTF8

from fcix_dask.errors import InputError, without_secrets
from fcix_dask.store.chunks import CODEC, DamagedStore, StoredArray, damaged
from fcix_dask.store.datasets import LARGE, TIME_UNITS
from fcix_dask.store.file_systems import is_local
from fcix_dask.store.files import present_in, read_each
from fcix_dask.store.schema import check_version
from fcix_dask.store.writing import as_it_is

_CHUNKS_AT_ONCE = 64


@dataclass(frozen=True)
class _SmallArray:
    """An array that is read into memory: all of it, or some `rows`."""

    path: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    attrs: dict[str, Any]
    rows: slice | None = None

    @property
    def dimensions(self) -> list[str]:
        return list(self.attrs["_ARRAY_DIMENSIONS"])

    @property
    def _wanted(self) -> list[range]:
        wanted = [range(size) for size in self.shape]
        return wanted if self.rows is None else [wanted[0][self.rows], *wanted[1:]]

    def places(self) -> dict[str, tuple[int, ...]]:
        """The key of each chunk that is wanted, and its number along each dimension."""
        numbers = (
            range(own.start // size, math.ceil(own.stop / size) if own else 0)
            for own, size in zip(self._wanted, self.chunks, strict=True)
        )
        places = itertools.product(*numbers)
        return {f"{self.path}/{'.'.join(map(str, place)) or '0'}": place for place in places}

    def assemble(self, chunks: Iterator[bytes]) -> xr.Variable:
        """The array, from the next decompressed `chunks`. Text becomes Python strings."""
        values = np.empty([len(each) for each in self._wanted], self.dtype)
        for place in self.places().values():
            source, target = [], []
            for at, size, own in zip(place, self.chunks, self._wanted, strict=True):
                low, high = max(own.start, at * size), min(own.stop, (at + 1) * size)
                source.append(slice(low - at * size, high - at * size))
                target.append(slice(low - own.start, high - own.start))
            values[tuple(target)] = self._cells(next(chunks)).reshape(self.chunks)[tuple(source)]
        attrs = {key: each for key, each in self.attrs.items() if key != "_ARRAY_DIMENSIONS"}
        if values.dtype == object and values.ndim == 1:
            # pandas would otherwise give the labels a string type of its own.
            return xr.Variable(self.dimensions, pd.Index(values, object), attrs)
        if attrs.get("units") == TIME_UNITS:
            # xarray would make several copies to decode these.
            encoding = {key: attrs.pop(key) for key in ("units", "calendar") if key in attrs}
            return xr.Variable(self.dimensions, values.view("M8[ns]"), attrs, encoding)
        return as_it_is(self.dimensions, values, attrs)

    def _cells(self, data: bytes) -> np.ndarray:
        if np.dtype(self.dtype) != object:
            return np.frombuffer(data, self.dtype)
        # A ticker that many dates name is then one string.
        codes, texts = pd.factorize(VLenUTF8().decode(data))
        return np.asarray(texts, dtype=object).take(codes)


@dataclass(frozen=True)
class Store:
    """A consolidated Zarr store of ours. Files that `url` lacks come from `beneath`."""

    url: str
    beneath: str | None = None

    def _files(self, keys: Sequence[str]) -> dict[str, bytes]:
        found = read_each(self.url, keys)
        if self.beneath:
            found |= read_each(self.beneath, [key for key in keys if key not in found])
        return found

    def _damaged(self, key: str, what: str) -> DamagedStore:
        return damaged(f"{self.beneath or self.url}/{key}", what)

    @cached_property
    def _metadata_if_ours(self) -> dict[str, Any] | None:
        data = self._files([".zmetadata"]).get(".zmetadata")
        if data is None:
            return None
        try:
            found = dict(json.loads(data)["metadata"])
        except (ValueError, KeyError, TypeError):
            raise self._damaged(".zmetadata", "corrupt") from None
        check_version(found.get(".zattrs", {}), without_secrets(self.url))
        return found if "fcix_store" in found.get(".zattrs", {}) else None

    @property
    def _metadata(self) -> dict[str, Any]:
        if self._metadata_if_ours is not None:
            return self._metadata_if_ours
        if self.is_ours:
            raise self._damaged(".zmetadata", "missing")
        raise InputError(f"{without_secrets(self.url)} is missing, or was not made by fcix.")

    @property
    def is_ours(self) -> bool:
        """Whether we wrote this store, even if it has since been damaged."""
        return any(
            b'"fcix_store"' in data for data in self._files([".zattrs", ".zmetadata"]).values()
        )

    @property
    def kind(self) -> str | None:
        """'index', 'tensor', 'analysis' or 'simulation'; None if it is no whole store of ours."""
        return None if self._metadata_if_ours is None else self.attrs["fcix_store"]

    @property
    def attrs(self) -> dict[str, Any]:
        return dict(self._metadata[".zattrs"])

    def has(self, name: str) -> bool:
        """Whether it has a variable or a group of this name."""
        return f"{name}/.zarray" in self._metadata or f"{name}/.zgroup" in self._metadata

    def large_arrays(self) -> dict[str, StoredArray]:
        """The arrays that are read chunk by chunk, by name."""
        return {
            name: StoredArray(
                f"{self.url}/{name}",
                tuple(array["shape"]),
                tuple(array["chunks"]),
                self.beneath and f"{self.beneath}/{name}",
            )
            for name in LARGE
            if (array := self._metadata.get(f"{name}/.zarray"))
        }

    def _small_arrays(self, group: str) -> dict[str, _SmallArray]:
        arrays = {}
        for key, array in self._metadata.items():
            path = key.removesuffix("/.zarray")
            parent, _, name = path.rpartition("/")
            if path != key and parent == group and path not in LARGE:
                shape, chunks = tuple(array["shape"]), tuple(array["chunks"])
                attrs = self._metadata[f"{path}/.zattrs"]
                arrays[name] = _SmallArray(path, shape, chunks, array["dtype"], attrs)
        return arrays

    def _chunks(self, arrays: Iterable[_SmallArray]) -> Iterator[bytes]:
        """The chunks of the arrays in turn, checked and decompressed."""
        keys = [key for array in arrays for key in array.places()]
        step = 1 if is_local(self.url) else _CHUNKS_AT_ONCE
        for batch in (keys[at : at + step] for at in range(0, len(keys), step)):
            found = self._files(batch)
            for key in batch:
                if key not in found:
                    raise self._damaged(key, "missing")
                try:
                    yield CODEC.decode(found.pop(key))
                except (RuntimeError, ValueError, IndexError):
                    raise self._damaged(key, "corrupt") from None

    def size(self, name: str) -> int:
        """The length of a variable, which is not read."""
        return int(self._metadata[f"{name}/.zarray"]["shape"][0])

    def dataset(
        self, group: str = "", names: Collection[str] | None = None, rows: slice | None = None
    ) -> xr.Dataset:
        """A group's small variables: all, or those that it has of `names`, with coordinates.

        `rows` picks a run of dates, and only their chunks are read.
        """
        arrays = {
            name: replace(array, rows=rows) if array.dimensions[:1] == ["time"] else array
            for name, array in self._small_arrays(group).items()
        }
        if names is not None:
            found = arrays.keys() & set(names)
            wanted = found.union(*(arrays[name].dimensions for name in found))
            arrays = {name: array for name, array in arrays.items() if name in wanted}
        chunks = self._chunks(arrays.values())
        variables = {name: array.assemble(chunks) for name, array in arrays.items()}
        attrs = copy.deepcopy(self._metadata.get(f"{group}/.zattrs".lstrip("/"), {}))
        return xr.decode_cf(xr.Dataset(variables, attrs=attrs)).load()

    def _groups(self) -> list[str]:
        return [key.rpartition("/")[0] for key in self._metadata if key.endswith(".zgroup")]

    def tree(self) -> xr.DataTree:
        """The small variables of every group, in memory."""
        return xr.DataTree.from_dict({f"/{group}": self.dataset(group) for group in self._groups()})

    def check_whole(self) -> None:
        """Raise unless every chunk is there. Large chunks are checked for damage only when read."""
        small = (each for group in self._groups() for each in self._small_arrays(group).values())
        for _ in self._chunks(small):
            pass
        for name, array in self.large_arrays().items():
            keys, folders = array.keys(), filter(None, (array.url, array.beneath))
            present = {key for folder in folders for key in present_in(folder, keys)}
            for key in keys:
                if key not in present:
                    raise self._damaged(f"{name}/{key}", "missing")
