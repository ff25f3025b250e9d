"""Lay new returns over the stored ones, chunk by chunk. Dates and assets may also go."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, Rows, even_edges, itself
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.from_panel import Returns
from fcix_dask.store.chunks import StoredArray
from fcix_dask.updating.stored_returns import StoredReturns


@dataclass(frozen=True)
class NewReturns:
    """They speak for each asset from row `first` up to `stop`, bar `skipped_rows` rows.

    `slack` gives how far the rounding of prices can move each.
    """

    returns: Returns
    first: Ints
    stop: Ints
    skipped_rows: Ints
    slack: Rows | None = None

    def rows(self, start: int, stop: int) -> Lazy:
        """The returns, and where they speak. A NaN there says that there is no return."""
        spans = {
            "first": self.first - start,
            "stop": self.stop - start,
            "skipped_rows": self.skipped_rows - start,
        }
        return self.returns.rows(start, stop).then(_with_reach, **spans)


def _with_reach(
    values: Floats, first: Ints, stop: Ints, skipped_rows: Ints
) -> tuple[Floats, Bools]:
    rows = np.arange(len(values))[:, None]
    covered = (rows >= first) & (rows < stop) & ~np.isin(rows, skipped_rows)
    return np.where(covered, values, np.nan), covered


def mend_neighbours(
    stored: StoredReturns, new: NewReturns, bridges: bool, tolerance: float
) -> Cells:
    """The right returns on each stored date that follows late ones, where the file accounts for it.

    A stored return there spans the late dates too. If the new returns do not multiply up to it,
    it is left to be found as a restatement.
    """
    times, from_prices = new.returns.times, new.returns.base is not None
    is_late = ~np.isin(times, stored.times)
    columns, parts = stored.columns_of(new.returns.assets), []
    for after in np.flatnonzero(is_late[:-1] & ~is_late[1:]) + 1:
        first = int(np.flatnonzero(np.append(True, ~is_late[:after]))[-1])
        row, span = int(stored.times.searchsorted(times[after])), (first, int(after) + 1)
        old = stored.array.read(row, row + 1)[0]
        given, slack = np.full((span[1] - first, len(old)), np.nan), np.zeros(len(old))
        given[:, columns[columns >= 0]] = new.returns.rows(*span).value()[:, columns >= 0]
        if new.slack:
            slack[columns[columns >= 0]] = new.slack(*span).value().sum(axis=0)[columns >= 0]
        agrees = np.abs(np.nanprod(given, axis=0) / old - 1) <= tolerance + slack
        if from_prices and not bridges:
            # With no price on a late date, an asset has no return on the next.
            chosen = agrees | np.isnan(given).any(axis=0) | np.isnan(old)
        else:
            chosen = agrees & (given[-1] > 0)
        chosen &= ~((given[-1] == old) | (np.isnan(given[-1]) & np.isnan(old)))
        parts.append(Cells.where(chosen[None], given[-1:], row))
    return Cells.join(parts)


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
    """One chunk. `old_rows` has the stored row of each of its dates, or -1."""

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
        """With the patch applied; which cells were stored; and what the patch replaced."""
        stored = np.full((len(self.old_rows), self.width), np.nan)
        is_old = np.zeros(stored.shape, dtype=bool)
        has_row, width = self.old_rows >= 0, min(self.width, self.old.shape[1])
        if len(rows := self.old_rows[has_row]):
            read = self.old.read(int(rows[0]), int(rows[-1]) + 1)
            stored[has_row, :width], is_old[has_row, :width] = read[rows - rows[0], :width], True
        places = self.patch.rows - self.start, self.patch.columns
        patched = replace(self.patch, values=stored[places])
        stored[places] = self.patch.values
        return stored, is_old, patched

    def _compared(self, stored: Floats, is_old: Bools) -> tuple[Floats, Bools]:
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
    """The table over `times` and `assets`. New assets lie to the right of the stored ones.

    `patch` replaces stored returns outright. Its rows, like all here, are those of `times`.
    """

    stored: StoredReturns
    times: Times
    assets: list[str]
    patch: Cells
    new: NewReturns | None = None
    tolerance: float = 0.0

    @cached_property
    def old_rows(self) -> Ints:
        old = self.stored.times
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

    def rows(self, start: int, stop: int, take: bool) -> Lazy:
        return Lazy(partial(self._overlay(start, stop).merged, take))

    def chunks_to_write(self, array: StoredArray, changed: Cells) -> set[str]:
        """Those with `changed` cells, those whose dates move, and those that grow or shrink."""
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
