"""The large arrays of a store, chunk by chunk.

Zarr reads a lost chunk as missing data. Here every chunk is written, even one that is all NaN,
and carries a checksum, so a lost or damaged one is an error.
"""

import itertools
import math
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numcodecs import Zstd

from fcix_dask._types import Floats
from fcix_dask.errors import InputError, without_secrets
from fcix_dask.messages import option, template_of
from fcix_dask.store.file_systems import locate
from fcix_dask.store.files import read_bytes, write_whole
from fcix_dask.store.retries import retried

# Returns hardly compress. This level only squeezes runs of NaN, and decodes as fast as a copy.
CODEC = Zstd(level=-1, checksum=True)
# Any level decodes alike. On returns with gaps this one is nearly as tight, and twice as fast.
ENCODER = Zstd(level=-5, checksum=True)
_scratch = threading.local()


def has_checksum(head: bytes) -> bool:
    """Whether a Zstandard frame that begins with these 5 bytes ends in a checksum (RFC 8878)."""
    return len(head) > 4 and bool(head[4] & 0b100)


class DamagedStore(InputError):
    """A chunk or metadata file is lost or corrupt."""


def damaged(url: str, what: str) -> DamagedStore:
    return DamagedStore(
        f"{without_secrets(url)} is {what}, so the store is not whole. Restore it from a copy, "
        f"or make it again with {option('overwrite', True)}."
    )


@retried
def _read_file(url: str) -> bytes | memoryview:
    """A file's bytes.

    A local one goes into a buffer that each thread keeps, to spare page faults.
    """
    if "://" in url:
        return read_bytes(url)
    with open(locate(url)[1], "rb", buffering=0) as file:
        size = file.seek(0, 2)
        if len(getattr(_scratch, "buffer", ())) <= size:
            _scratch.buffer = np.empty(size + 2**12, dtype=np.uint8)
        file.seek(0)
        view, done = memoryview(_scratch.buffer)[:size], 0
        while count := file.readinto(view[done:]):
            done += count
        return view[:done]


@dataclass(frozen=True)
class StoredArray:
    """A float64 array of a Zarr format 2 store. Chunks that `url` lacks come from `beneath`."""

    url: str
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    beneath: str | None = None

    @property
    def edges(self) -> list[int]:
        return [*range(0, self.shape[0], self.chunks[0]), self.shape[0]]

    def tiles(self, number: int) -> Iterator[tuple[str, tuple[slice, ...]]]:
        """The key and the assets of each chunk in one run of dates.

        A run has one chunk at first. Assets that updates add get further chunks.
        """
        sizes = list(zip(self.shape[1:], self.chunks[1:], strict=True))
        for places in itertools.product(*(range(math.ceil(n / size)) for n, size in sizes)):
            region = tuple(
                slice(at * size, min(n, (at + 1) * size))
                for at, (n, size) in zip(places, sizes, strict=True)
            )
            yield ".".join(map(str, (number, *places))), region

    def keys(self) -> list[str]:
        return [key for number in range(len(self.edges) - 1) for key, _ in self.tiles(number)]

    def _decode(self, key: str) -> Floats:
        for folder in filter(None, (self.url, self.beneath)):
            with suppress(FileNotFoundError):
                return self._decode_file(f"{folder}/{key}")
        raise damaged(f"{self.beneath or self.url}/{key}", "missing")

    def _decode_file(self, url: str) -> Floats:
        out = np.empty(self.chunks)
        # The codec lets a chunk fill only part of the array; this mark shows if it did.
        out.reshape(-1)[-1] = -np.pi
        try:
            CODEC.decode(_read_file(url), out=out)
        except (RuntimeError, ValueError, IndexError):
            raise damaged(url, "corrupt") from None
        if out.reshape(-1)[-1] == -np.pi:
            raise damaged(url, "corrupt")
        return out

    def read(self, start: int, stop: int) -> Floats:
        rows = self.chunks[0]
        numbers = range(start // rows, (stop - 1) // rows + 1)
        if len(numbers) == 1 and self.shape[1:] == self.chunks[1:]:
            key, _ = next(self.tiles(numbers[0]))
            return self._decode(key)[start % rows :][: stop - start]
        out = np.empty((stop - start, *self.shape[1:]))
        for number in numbers:
            low, high = max(start, number * rows), min(stop, (number + 1) * rows)
            for key, region in self.tiles(number):
                target = out[(slice(low - start, high - start), *region)]
                target[...] = self._decode(key)[low % rows :][tuple(map(slice, target.shape))]
        return out

    def write(self, number: int, values: Floats, only: frozenset[str] | None = None) -> None:
        """Write the `number`-th run of dates, or `only` some of its chunks."""
        for key, region in self.tiles(number):
            if only is not None and key not in only:
                continue
            chunk = values[(slice(None), *region)]
            if chunk.shape != self.chunks:
                padded = np.full(self.chunks, np.nan)
                padded[tuple(map(slice, chunk.shape))] = chunk
                chunk = padded
            write_whole(f"{self.url}/{key}", ENCODER.encode(np.ascontiguousarray(chunk)))

    def fault(self, number: int) -> str | None:
        """What is wrong with the `number`-th run of dates, if anything."""
        try:
            for key, _ in self.tiles(number):
                self._decode(key)
        except InputError as error:
            return template_of(error)
        return None
