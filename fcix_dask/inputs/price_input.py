"""What a user gave as prices, be it files or a table in memory, behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from fcix_dask.errors import Diagnostics, InputError, without_secrets
from fcix_dask.inputs.frames.frame import NAME, as_frame
from fcix_dask.inputs.locations import content_digest, find_sources
from fcix_dask.inputs.panel import Panel
from fcix_dask.inputs.reader.table_reader import open_files
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.parallel.executors import Executor, ThreadExecutor
from fcix_dask.settings import IndexOptions
from fcix_dask.store.files import absolute


class PriceInput(ABC):
    """`locations` are safe to store. `digest` changes with the numbers."""

    locations: list[str]
    digest: list[str]

    @abstractmethod
    def opened(
        self, options: IndexOptions, executor: Executor, scratch: str, intraday: bool = False
    ) -> AbstractContextManager[Panel]:
        """The panel, which can be read until the block ends."""


class FileInput(PriceInput):
    def __init__(
        self, locations: Sequence[str], results: Collection[str], diagnostics: Diagnostics
    ) -> None:
        """Our own `results` may sit inside a folder of prices, and are not read as prices."""
        self.files = [
            each for each in find_sources(locations) if not (each.may_skip and each.url in results)
        ]
        self.locations = [without_secrets(absolute(each)) for each in locations]
        self.digest = ThreadExecutor().map_values("fingerprint", content_digest, self.files)
        self._diagnostics = diagnostics

    @contextmanager
    def opened(
        self, options: IndexOptions, executor: Executor, scratch: str, intraday: bool = False
    ) -> Iterator[Panel]:
        reader, panel = open_files(
            self.files, options, executor, scratch, self._diagnostics, intraday
        )
        with reader.explaining_conflicts():
            yield panel


class MemoryInput(PriceInput):
    def __init__(
        self,
        table: TableLike,
        options: IndexOptions,
        diagnostics: Diagnostics,
        intraday: bool = False,
    ) -> None:
        self._streamed = partial(as_frame, table, options, diagnostics, intraday, keep=False)
        self._frame = frame = as_frame(table, options, diagnostics, intraday)
        if frame.steps is not None:
            raise InputError(f"{NAME} has no dates, which a folder needs. Give it a DatetimeIndex.")
        if frame.values.ndim == 3:
            raise InputError(
                f"{NAME} is a tensor of comparisons. Pass it to chaos_index, or save it as the "
                "variable comparison(time, asset_i, asset_j) of a Zarr store and pass the path."
            )
        self.locations, self.digest = [], [frame.digest()]

    def loaded(self) -> Self:
        """With a Dask array computed, for tasks that cannot wait on other tasks."""
        self._frame = replace(self._frame, values=np.asarray(self._frame.values))
        return self

    def opened(
        self, options: IndexOptions, executor: Executor, scratch: str, intraday: bool = False
    ) -> AbstractContextManager[Panel]:
        frame = self._frame
        if frame.is_lazy:
            from distributed import futures_of

            # What one cluster holds, another cannot read.
            client = getattr(executor, "client", None)
            if any(future.client is not client for future in futures_of(frame.values)):
                frame = self._streamed()
        return nullcontext(frame.panel)
