"""Lay new returns over the stored ones, chunk by chunk. Dates and assets may also go."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, even_edges, itself
from fcix_dask.returns.audit import Cells
from fcix_dask.store.chunks import StoredArray
from fcix_dask.updating.checks.incoming import IncomingReturns
from fcix_dask.updating.stored_returns import StoredReturns


@dataclass(frozen=True)
class Differences:
    """Stored returns that the new ones restate, the new ones, and those that a patch replaces.

    `gained` has the first return of each asset that gains some where none could be stored.
    """

    stored: Cells
    new: Cells
    patched: Cells
    gained: Cells
    rounding: int

    @classmethod
    def join(cls, parts: Sequence["Differences"]) -> "Differences":
        names = ("stored", "new", "patched", "gained")
        stored, new, patched, gained = (Cells.join([getattr(p, n) for p in parts]) for n in names)
        return cls(stored, new, patched, gained, sum(part.rounding for part in parts))


@dataclass(frozen=True)
class _Overlay:
    """The merging of one chunk. `old_rows` has the stored row of each of its dates, or -1."""

    old: StoredArray
    width: int
    start: int
    old_rows: Ints
    patch: Cells
    new: Lazy | None
    slack: Lazy | None
    cells: tuple[Ints, ...]
    tolerance: float

    def _stored(self) -> tuple[Floats, Bools, Cells]:
        """The stored returns as patched, which cells were stored, and what was patched."""
        stored = np.full((len(self.old_rows), self.width), np.nan)
        is_old = np.zeros(stored.shape, dtype=bool)
        has_row, width = self.old_rows >= 0, min(self.width, self.old.shape[1])
        if len(rows := self.old_rows[has_row]):
            read = self.old.read(int(rows[0]), int(rows[-1]) + 1)
            stored[has_row, :width], is_old[has_row, :width] = read[rows - rows[0], :width], True
        places = self.patch.rows - self.start, self.patch.columns
        patched = replace(self.patch, values=stored[places])
        stored[places], is_old[places] = self.patch.values, True
        return stored, is_old, patched

    def _compared(self, stored: Floats, is_old: Bools) -> tuple[Floats, Bools]:
        """The new returns in the chunk's layout, and where they restate stored ones."""
        new, covered = np.full(stored.shape, np.nan), np.zeros(stored.shape, dtype=bool)
        if self.new:
            new[self.cells], covered[self.cells] = self.new.value()
        gaps = np.abs(new / stored - 1)
        differ = is_old & covered & ~((gaps <= self.tolerance) | (np.isnan(new) & np.isnan(stored)))
        if self.slack and differ.any():
            differ[self.cells] &= ~(gaps[self.cells] <= self.tolerance + self.slack.value())
        return new, differ

    def differences(self) -> Differences:
        stored, is_old, patched = self._stored()
        new, differ = self._compared(stored, is_old)
        gains = ~is_old & ~np.isnan(new)
        columns = np.flatnonzero(gains.any(axis=0))
        rows = gains[:, columns].argmax(axis=0)
        return Differences(
            Cells.where(differ, stored, self.start),
            Cells.where(differ, new, self.start),
            patched,
            Cells(rows + self.start, columns, new[rows, columns]),
            int((~differ & (np.abs(new / stored - 1) > 1e-10)).sum()),
        )

    def merged(self, take: bool) -> Floats:
        stored, is_old, _ = self._stored()
        new, differ = self._compared(stored, is_old)
        return np.where(~is_old | (take & differ), new, stored)


@dataclass(frozen=True)
class MergePlan:
    """How to make the merged table, over `times` and `assets`, from the stored and the new.

    New assets lie to the right of the stored ones. `patch` replaces stored returns outright; its
    rows, like all here, are those of `times`. Where a new return differs from a stored one by more
    than `tolerance`, the stored one stays unless the plan `takes_restated`.
    """

    stored: StoredReturns
    times: Times
    assets: list[str]
    patch: Cells
    new: IncomingReturns | None = None
    tolerance: float = 0.0
    takes_restated: bool = False

    @cached_property
    def old_rows(self) -> Ints:
        """The stored row of each date, or -1 for a new one."""
        old = self.stored.times
        if np.array_equal(old, self.times[: len(old)]):
            return np.append(np.arange(len(old)), np.full(len(self.times) - len(old), -1))
        rows = old.searchsorted(self.times).clip(max=len(old) - 1)
        return np.where(old[rows] == self.times, rows, -1)

    @cached_property
    def _columns(self) -> Ints:
        places = {asset: at for at, asset in enumerate(self.assets)}
        return np.array(
            [places[asset] for asset in self.new.returns.assets] if self.new else [], int
        )

    def _overlay(self, start: int, stop: int) -> _Overlay:
        new = slack = None
        rows = np.empty(0, dtype=int)
        if self.new:
            times = self.new.returns.times
            low = int(times.searchsorted(self.times[start]))
            high = int(times.searchsorted(self.times[stop - 1], "right"))
            if low < high:
                rows = self.times.searchsorted(times[low:high]) - start
                new, slack = self.new.rows(low, high), self.new.slack and self.new.slack(low, high)
        patch = self.patch.take((self.patch.rows >= start) & (self.patch.rows < stop))
        old_rows, cells = self.old_rows[start:stop], np.ix_(rows, self._columns)
        return _Overlay(
            self.stored.array,
            len(self.assets),
            start,
            old_rows,
            patch,
            new,
            slack,
            cells,
            self.tolerance,
        )

    def differences(self, executor: Executor) -> Differences:
        edges = even_edges(len(self.times), self.stored.array.chunks[0])
        overlays = (self._overlay(*span) for span in pairwise(edges))
        jobs = [Lazy(each.differences) for each in overlays if each.new or len(each.patch.rows)]
        return Differences.join(executor.map("compare-returns", itself, jobs))

    def rows(self, start: int, stop: int) -> Lazy:
        """These rows of the merged table."""
        return Lazy(partial(self._overlay(start, stop).merged, self.takes_restated))

    def chunks_to_write(self, array: StoredArray, changed: Cells) -> set[str]:
        """The keys of the chunks with `changed` cells, with moved dates, or of another size."""
        old, (rows, width) = self.stored.array, array.chunks
        places = np.unique(
            np.column_stack([changed.rows // rows, changed.columns // width]), axis=0
        )
        keys = {f"{number}.{tile}" for number, tile in places}
        keys |= set(array.keys()).difference(old.keys())
        moved = np.flatnonzero(self.old_rows != np.arange(len(self.times)))
        first = moved[0] if len(moved) else len(self.times)
        is_same = not len(moved) and len(self.times) == old.shape[0]
        for number in range(len(array.edges) - 1):
            tiles = [key for key, _ in array.tiles(number)]
            if not is_same and number >= first // rows:
                keys.update(tiles)
            elif array.shape[1] < old.shape[1] and array.shape[1] % width:
                keys.add(tiles[-1])
        return keys
