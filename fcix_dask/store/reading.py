"""Read a store that we wrote. A lost or damaged chunk is an error, where Zarr would give NaN."""

import copy
import itertools
import json
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numcodecs import VLenUTF8

from fcix_dask.errors import InputError, without_secrets
from fcix_dask.store.chunks import CODEC, DamagedStore, StoredArray, damaged
from fcix_dask.store.datasets import LARGE
from fcix_dask.store.files import names_in, read_each
from fcix_dask.store.schema import check_version


@dataclass(frozen=True)
class _SmallArray:
    """An array that is read whole, as the store's metadata describe it."""

    path: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str
    attrs: dict[str, Any]

    @property
    def dimensions(self) -> list[str]:
        return list(self.attrs["_ARRAY_DIMENSIONS"])

    def regions(self) -> Iterator[tuple[str, tuple[slice, ...]]]:
        """The key of each chunk, and the part of the array that it holds."""
        counts = (math.ceil(n / size) for n, size in zip(self.shape, self.chunks, strict=True))
        for place in itertools.product(*map(range, counts)):
            pairs = zip(place, self.chunks, strict=True)
            key = f"{self.path}/{'.'.join(map(str, place)) or '0'}"
            yield key, tuple(slice(at * size, (at + 1) * size) for at, size in pairs)

    def assemble(self, chunks: Mapping[str, bytes]) -> xr.Variable:
        """The array, from its decompressed chunks. Text becomes Python strings."""
        values = np.empty(self.shape, self.dtype)
        for key, region in self.regions():
            data, target = chunks[key], values[region] if region else values
            cells = (
                VLenUTF8().decode(data)
                if values.dtype == object
                else np.frombuffer(data, self.dtype)
            )
            target[...] = cells.reshape(self.chunks)[tuple(map(slice, target.shape))]
        attrs = {key: each for key, each in self.attrs.items() if key != "_ARRAY_DIMENSIONS"}
        if values.dtype == object and values.ndim == 1:
            # pandas would otherwise give the labels a string type of its own.
            return xr.Variable(self.dimensions, pd.Index(values, object), attrs)
        return xr.Variable(self.dimensions, values, attrs)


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

    def _chunks(self, arrays: Iterable[_SmallArray]) -> dict[str, bytes]:
        """Every chunk of the arrays, checked and decompressed."""
        keys = [key for array in arrays for key, _ in array.regions()]
        chunks = self._files(keys)
        for key in keys:
            if key not in chunks:
                raise self._damaged(key, "missing")
            try:
                chunks[key] = CODEC.decode(chunks[key])
            except (RuntimeError, ValueError, IndexError):
                raise self._damaged(key, "corrupt") from None
        return chunks

    def dataset(self, group: str = "", names: Collection[str] | None = None) -> xr.Dataset:
        """A group's small variables: all, or those that it has of `names`, with coordinates."""
        arrays = self._small_arrays(group)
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
        self._chunks(
            each for group in self._groups() for each in self._small_arrays(group).values()
        )
        for name, array in self.large_arrays().items():
            present = {*names_in(array.url), *(names_in(array.beneath) if array.beneath else ())}
            for key in array.keys():  # noqa: SIM118
                if key not in present:
                    raise self._damaged(f"{name}/{key}", "missing")
