"""The one form that every input takes: a table of dates by assets, read in blocks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.arrays import among
from fcix_dask.errors import Diagnostics, InputError
from fcix_dask.inputs.infer.kinds import ValueKind, settle_kind
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, Rows, even_edges, itself, shifted
from fcix_dask.stamps import between
from fcix_dask.store.sizes import rows_per_chunk
from fcix_dask.tensor.slices import count_rows


class BlockReader(ABC):
    """A call that reads a block of a panel, and can do less than that in less time."""

    @abstractmethod
    def __call__(self) -> Floats: ...

    @abstractmethod
    def of_rows(self, rows: Ints) -> Self:
        """The reader of only these rows of the block."""

    @abstractmethod
    def counts(self) -> Ints:
        """How many values each row has."""


class StoreBlocks(NamedTuple):
    """The Zarr store in which a panel lies, and how many of its dates to read at a time.

    The `marks` of its files are as `InputStore.marks` gives them.
    """

    url: str
    rows: int
    marks: list[str]
    rows_a_mark: int


@dataclass(frozen=True)
class Panel:
    """A (time, asset) table, wherever it lies. `stated` if the user has said what `kind` it is."""

    name: str
    times: Times
    assets: list[str]
    rows: Rows
    kind: ValueKind
    stated: bool = False
    excluded: Sequence[str] = ()  # assets that it had, and that the user left out
    naming_fault: str = ""  # a name in the options that it lacks
    holds_comparisons: bool = False  # if so, its rows are slices (asset_i, asset_j)
    store: StoreBlocks | None = None
    next_day: Sequence[str] = ()  # assets whose bars were dated a day after their stamps
    is_in_utc: bool = False  # whether its stamps had a time zone; others may be in UTC too
    resampled_from: np.datetime64 | None = None  # the first stamp of the input, if it was

    @property
    def is_resampled(self) -> bool:
        return self.resampled_from is not None

    def check_names(self) -> None:
        if self.naming_fault:
            raise InputError(self.naming_fault)

    def cut(self, start: str | None, end: str | None) -> "Panel":
        return self.part(between(self.times, start, end, self.name))

    def part(self, rows: slice) -> "Panel":
        return replace(self, times=self.times[rows], rows=shifted(self.rows, rows.start))

    def at(self, times: Times) -> "Panel":
        """The panel on these stamps. Those that it lacks have no values."""
        places, is_there = self.times.searchsorted(times), among(times, self.times)

        def rows(start: int, stop: int) -> Lazy:
            wanted, has_row = places[start:stop][is_there[start:stop]], is_there[start:stop]
            if not len(wanted):
                return Lazy(partial(np.full, (stop - start, len(self.assets)), np.nan))
            first, last = int(wanted[0]), int(wanted[-1])
            block = self.rows(first, last + 1)
            if len(wanted) <= last - first:
                block = _of_rows(block, wanted - first)
            return block if has_row.all() else block.then(_placed, has_row=has_row)

        return replace(self, times=times, rows=rows)

    def counts(self, executor: Executor) -> Ints:
        """How many assets have a value on each date."""
        edges = even_edges(len(self.times), rows_per_chunk(len(self.assets), len(self.times)))
        blocks = [_counts_of(self.rows(*span)) for span in pairwise(edges)]
        return executor.reduce("count-values", itself, blocks, np.concatenate)

    def row(self, row: int) -> Floats:
        """The values of one row, read now."""
        return np.asarray(self.rows(row, row + 1).value()[0])

    def row_on(self, time: np.datetime64) -> Floats:
        """The values at one stamp, read now. They are all NaN if the panel lacks that stamp."""
        row = int(self.times.searchsorted(time))
        if time not in self.times[row : row + 1]:
            return np.full(len(self.assets), np.nan)
        return self.row(row)

    def with_row(self, row: int, values: Floats) -> "Panel":
        """The panel with these values in one of its rows."""

        def rows(start: int, stop: int) -> Lazy:
            block = self.rows(start, stop)
            is_inside = start <= row < stop
            return block.then(_with_row, row=row - start, values=values) if is_inside else block

        return replace(self, rows=rows)

    def with_empty_assets(self, assets: Sequence[str]) -> "Panel":
        """The panel with more columns, which have no values."""
        pad = partial(np.pad, pad_width=[(0, 0), (0, len(assets))], constant_values=np.nan)
        return replace(
            self,
            assets=[*self.assets, *assets],
            rows=lambda start, stop: self.rows(start, stop).then(pad),
        )


def _of_rows(block: Lazy, rows: Ints) -> Lazy:
    if isinstance(block.source, BlockReader) and not block.steps:
        return Lazy(block.source.of_rows(rows))
    return block.then(np.take, indices=rows, axis=0)


def _counts_of(block: Lazy) -> Lazy:
    if isinstance(block.source, BlockReader) and not block.steps:
        return Lazy(block.source.counts)
    return block.then(count_values)


def count_values(table: Floats) -> Ints:
    """How many numbers each row has."""
    return count_rows(table == table)


def _placed(block: Floats, has_row: Bools) -> Floats:
    placed = np.full((len(has_row), block.shape[1]), np.nan)
    placed[has_row] = block
    return placed


def _with_row(block: Floats, row: int, values: Floats) -> Floats:
    block = block.copy()
    block[row] = values
    return block


def check_assets(assets: Sequence[str], name: str) -> None:
    if len(assets) < 2:
        only = f"only one asset, {assets[0]}" if assets else "no asset"
        raise InputError(
            f"{name} has {only}, but the index compares assets with each other. Give at least "
            "two, and better 50 or more: a wider table, several files or a folder."
        )


def settled_kind(panel: Panel, executor: Executor, diagnostics: Diagnostics) -> ValueKind:
    if panel.is_resampled:  # Its kind was settled on the way, and a month's returns are larger.
        return panel.kind
    n_dates = len(panel.times)
    last = panel.rows(max(0, n_dates - rows_per_chunk(len(panel.assets), n_dates)), n_dates)
    settle = partial(settle_kind, kind=panel.kind, stated=panel.stated, source=panel.name)
    kind = executor.map("check-values", settle, [last])[0]
    if kind != panel.kind:
        centre = "1, so they are gross" if kind == ValueKind.GROSS else "0, so 1 is added to them"
        diagnostics.note(f"The returns of {panel.name} centre on {centre}.")
    return kind
