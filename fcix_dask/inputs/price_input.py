"""What a user gave as prices, be it files, a table in memory or a store, behind one interface."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from fcix_dask.errors import Diagnostics, InputError, without_secrets
from fcix_dask.inputs import limits
from fcix_dask.inputs.frames.frame import NAME, as_frame
from fcix_dask.inputs.locations import (
    FileDigest,
    InputFile,
    bytes_to_digest,
    content_digests,
    file_digest,
    find_sources,
    named_digest,
)
from fcix_dask.inputs.panel import Panel
from fcix_dask.inputs.precedent import NO_PRECEDENT, Precedent
from fcix_dask.inputs.reader.batches import in_batches
from fcix_dask.inputs.reader.table_reader import open_files
from fcix_dask.inputs.stores.as_panel import settle_store_kind, store_panel, with_names_of
from fcix_dask.inputs.stores.input_store import open_input
from fcix_dask.inputs.stores.opening import is_store
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.parallel.executors import Executor, ThreadExecutor
from fcix_dask.settings import IndexOptions
from fcix_dask.store import schema
from fcix_dask.store.files import absolute
from fcix_dask.store.places import Readable, readable

# This begins the fingerprint of files. Format 1 hashed each file's name and bytes together.
_OF_CHECKSUMS = "files-"


class PriceInput(ABC):
    """A user's prices or returns. Workers read its `places`."""

    places: Sequence[Readable] = ()
    # Whether its fingerprint is work for a cluster.
    is_large = False

    @property
    @abstractmethod
    def fingerprint(self) -> str:
        """A digest that changes with the numbers."""

    @abstractmethod
    def opened(
        self, options: IndexOptions, executor: Executor, scratch: str
    ) -> AbstractContextManager[Panel]:
        """The panel, which can be read until the block ends."""

    def take_fingerprint(self, get_executor: Callable[[], Executor]) -> str:
        """The `fingerprint`, for which the workers read an input that is large."""
        return self.fingerprint

    def fingerprint_like(self, stored: str) -> str:
        """The fingerprint in the form of a folder's `stored` one, which may be of format 1."""
        return self.fingerprint

    def digests(self) -> dict[str, FileDigest]:
        """The digest of each of its files, by URL. A table in memory or a store has none."""
        return {}

    def respelt(self, options: IndexOptions) -> IndexOptions:
        """The options as a folder must store them to open this input again."""
        return options

    def loaded(self) -> Self:
        """The input with any Dask array computed, for tasks that cannot wait on other tasks."""
        return self


def _digests(files: Sequence[InputFile]) -> list[tuple[str, FileDigest | None]]:
    return list(map(content_digests, files))


class FileInput(PriceInput):
    """Files, folders, globs and URLs."""

    def __init__(
        self,
        locations: Sequence[str],
        results: Collection[str],
        diagnostics: Diagnostics,
        precedent: Precedent = NO_PRECEDENT,
    ) -> None:
        # Our own `results` may sit inside a folder of prices.
        self._files = [
            each for each in find_sources(locations) if not (each.may_skip and each.url in results)
        ]
        self.places = readable([each.url for each in self._files])
        self.is_large = sum(map(bytes_to_digest, self._files)) > limits.DRIVER_DIGESTS_BYTES
        self._diagnostics, self._precedent = diagnostics, precedent
        self._fingerprint: str | None = None
        self._read: list[tuple[str, FileDigest | None]] = []

    @property
    def fingerprint(self) -> str:
        return self.take_fingerprint(ThreadExecutor)

    def take_fingerprint(self, get_executor: Callable[[], Executor]) -> str:
        if self._fingerprint is None:
            executor = get_executor() if self.is_large else ThreadExecutor()
            executor.expect(sum(each.size for each in self._files))
            files = in_batches(self._files, bytes_to_digest)
            batches = executor.map_values("fingerprint-files", _digests, files)
            self._read = [digests for batch in batches for digests in batch]
            self._fingerprint = _OF_CHECKSUMS + schema.fingerprint(self._read)
        return self._fingerprint

    def fingerprint_like(self, stored: str) -> str:
        return self.fingerprint if stored.startswith(_OF_CHECKSUMS) else self._format_1_fingerprint

    @cached_property
    def _format_1_fingerprint(self) -> str:
        digests = ThreadExecutor().map_values("fingerprint-files", named_digest, self._files)
        return schema.fingerprint(digests)

    def digests(self) -> dict[str, FileDigest]:
        self.take_fingerprint(ThreadExecutor)
        digests: dict[str, FileDigest] = {}
        for file, (_, digest) in zip(self._files, self._read, strict=True):
            if file.url not in digests:
                # Only parts of an archive on a server are fetched, so it gets no checksum.
                is_local = "://" not in file.url
                digests[file.url] = digest or (
                    file_digest(file) if is_local else FileDigest(0, None)
                )
        return digests

    @contextmanager
    def opened(self, options: IndexOptions, executor: Executor, scratch: str) -> Iterator[Panel]:
        reader, panel = open_files(
            self._files, options, executor, scratch, self._diagnostics, self._precedent
        )
        with reader.explaining_conflicts():
            yield panel


class MemoryInput(PriceInput):
    """A table or an array in memory, or a lazy one."""

    def __init__(
        self,
        table: TableLike,
        options: IndexOptions,
        diagnostics: Diagnostics,
        precedent: Precedent = NO_PRECEDENT,
    ) -> None:
        self._streamed = partial(as_frame, table, options, diagnostics, precedent, keep=False)
        self.frame = as_frame(table, options, diagnostics, precedent)

    def check_storable(self) -> None:
        if self.frame.steps is not None:
            raise InputError(f"{NAME} has no dates, which a folder needs. Give it a DatetimeIndex.")
        if self.frame.values.ndim == 3:
            raise InputError(
                f"{NAME} is a tensor of comparisons. Pass it to chaos_index, or save it as the "
                "variable comparison(time, asset_i, asset_j) of a Zarr store and pass the path."
            )

    @cached_property
    def fingerprint(self) -> str:
        return schema.fingerprint([self.frame.digest()])

    def loaded(self) -> Self:
        self.frame = replace(self.frame, values=np.asarray(self.frame.values))
        return self

    def opened(
        self, options: IndexOptions, executor: Executor, scratch: str
    ) -> AbstractContextManager[Panel]:
        frame = self.frame
        if frame.is_lazy and "distributed" in sys.modules:
            from distributed import futures_of

            # What one cluster holds, another cannot read.
            client = getattr(executor, "client", None)
            if any(future.client is not client for future in futures_of(frame.values)):
                frame = self._streamed()
        return nullcontext(frame.panel)


class StoreInput(PriceInput):
    """One Zarr store, which is read in place and never changed."""

    def __init__(self, location: str, diagnostics: Diagnostics) -> None:
        url = absolute(location)
        self._store, self._diagnostics = open_input(url, diagnostics), diagnostics
        self.location, self.places = without_secrets(url), [Readable(url)]

    @property
    def fingerprint(self) -> str:
        return self._store.fingerprint

    def respelt(self, options: IndexOptions) -> IndexOptions:
        return with_names_of(self._store, options, self._diagnostics)

    def opened(
        self, options: IndexOptions, executor: Executor, scratch: str
    ) -> AbstractContextManager[Panel]:
        kind = settle_store_kind(self._store, options, executor, self._diagnostics)
        return nullcontext(store_panel(self._store, options, kind))


def open_prices(
    options: IndexOptions,
    table: TableLike | None,
    results: Collection[str],
    diagnostics: Diagnostics,
    precedent: Precedent = NO_PRECEDENT,
) -> PriceInput:
    """The prices for a folder: the `table`, or else the inputs of `options`, less our `results`."""
    if table is not None:
        given = MemoryInput(table, options, diagnostics, precedent)
        given.check_storable()
        return given
    stores = [each for each in options.inputs if is_store(each)]
    if not stores:
        return FileInput(options.inputs, results, diagnostics, precedent)
    if len(options.inputs) > 1:
        raise InputError(
            f"{without_secrets(stores[0])} is a Zarr store, which must be the only input."
        )
    return StoreInput(stores[0], diagnostics)
