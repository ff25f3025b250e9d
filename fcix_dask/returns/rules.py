"""The screen, the lag, the universe and the overrides. They apply as blocks are read."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.returns.audit import Cells, Reason
from fcix_dask.returns.breakdown import CrossSections
from fcix_dask.tensor.kernels import Kernels
from fcix_dask.tensor.weights import BlockWeights

# With the screen off, squares and their products must still fit in a float.
_WIDEST_MOVE = 1e50

SetAside = dict[Reason, Cells]


@dataclass(frozen=True)
class Rules:
    """The settings that turn stored returns into those to fit, by row and column.

    `columns` picks the assets, and `breaks` are the rows that follow a break in trading.
    `intervals` of membership, and the `kept` and `dropped` returns, are rows of (picked asset,
    first row, row to stop at).
    """

    max_move: float | None
    lag: int
    columns: Ints | None = None
    intervals: Ints | None = None
    stale: int | None = None
    breaks: Ints | None = None
    kept: Ints | None = None
    dropped: Ints | None = None
    kernels: Kernels = Kernels()  # noqa: RUF009

    def pick(self, values: Floats) -> Floats:
        """The picked assets, as an array that the caller may change."""
        if self.columns is None:
            return values if values.flags.writeable else values.copy(order="K")
        for axis in range(1, values.ndim):
            values = values.take(self.columns, axis=axis)
        return values

    def first_row_needed(self, start: int) -> int:
        return max(0, start - self.lag + 1 - (self.stale or 0))

    def set_aside(self, returns: Floats, start: int) -> SetAside:
        """Blank out picked returns in place, and say which of those from `start` on."""
        first, found = self.first_row_needed(start), {}
        if self.stale:
            lengths = run_lengths(returns == 1)
            found[Reason.STALE] = Cells.where(lengths == self.stale, returns, first)
            returns[lengths >= self.stale] = np.nan
        if self.breaks is not None:
            low, high = self.breaks.searchsorted([first, first + len(returns)])
            returns[self.breaks[low:high] - first] = np.nan
        if self.dropped is not None:
            chosen = within(self.dropped, first, returns.shape) & ~np.isnan(returns)
            found[Reason.OVERRIDDEN] = Cells.where(chosen, returns, first)
            returns[chosen] = np.nan
        found[Reason.LARGE_MOVE] = self._screen(returns, first)
        return {reason: cells.take(cells.rows >= start) for reason, cells in found.items()}

    def finish(self, returns: Floats, start: int, weights: BlockWeights | None) -> CrossSections:
        """The returns to fit from `start` on, of those that `set_aside` has left."""
        lead = start - self.first_row_needed(start)
        return self.in_universe(_compound(returns, self.lag)[lead:], start, weights, self.lag)

    def in_universe(
        self, returns: Floats, start: int, weights: BlockWeights | None, lag: int
    ) -> CrossSections:
        """Blank out, in place, the returns of assets that are no members or have no weight.

        The returns begin at `start`, and the weights at `first_row_needed(start)`. A return over
        `lag` dates takes the weight of the first, as later weights know part of that return.
        """
        self.mask_non_members(returns, start)
        if weights is not None:
            firsts = start - self.first_row_needed(start) - lag + 1 + np.arange(len(returns))
            weights = weights.of_dates(firsts.clip(0))
            weights.mask(returns)
        return CrossSections(returns, weights)

    def held(self, cells: Cells, start: int, weights: BlockWeights | None) -> Cells:
        """The cells whose assets are members and have a weight. The `weights` begin at `start`."""
        if self.intervals is not None:
            cells = cells.take(among(self.intervals, cells))
        if weights is None:
            return cells
        return cells.take(weights.table[weights.rows[cells.rows - start], cells.columns] > 0)

    def _screen(self, returns: Floats, first_row: int) -> Cells:
        limit = min(self.max_move or np.inf, _WIDEST_MOVE)
        rows = self.kernels.rows_beyond(returns, limit)
        if not rows.size:
            return Cells.none()
        cells = beyond(returns, limit, rows, first_row)
        if self.kept is not None:
            is_usable = (cells.values > 1 / _WIDEST_MOVE) & (cells.values < _WIDEST_MOVE)
            cells = cells.take(~(is_usable & among(self.kept, cells)))
        returns[cells.rows - first_row, cells.columns] = np.nan
        return cells

    def mask_non_members(self, values: Floats, start: int) -> None:
        if self.intervals is None:
            return
        outside = ~within(self.intervals, start, values.shape)
        values[outside] = np.nan
        if values.ndim == 3:
            values.transpose(0, 2, 1)[outside] = np.nan


def beyond(returns: Floats, limit: float, rows: Ints, first_row: int) -> Cells:
    """The moves by more than a factor of `limit`, among some `rows`."""
    own = returns[rows]
    cells = Cells.where((own < 1 / limit) | (own > limit), own, 0)
    return Cells(rows[cells.rows] + first_row, cells.columns, cells.values)


def within(spans: Ints, start: int, shape: tuple[int, ...]) -> Bools:
    """Which cells of a block that begins at the row `start` lie in one of the spans."""
    column, first, stop = spans.T
    edges = np.zeros((shape[0] + 1, shape[1]), dtype=np.int16)
    np.add.at(edges, ((first - start).clip(0, shape[0]), column), 1)
    np.add.at(edges, ((stop - start).clip(0, shape[0]), column), -1)
    return edges[:-1].cumsum(axis=0, dtype=np.int16) > 0


def among(spans: Ints, cells: Cells) -> Bools:
    """Which of the cells lie in one of the spans."""
    column, first, stop = spans.astype(np.int64).T
    places = (cells.columns.astype(np.int64) << 32) + cells.rows
    begun, ended = (
        np.sort((column << 32) + each).searchsorted(places, "right") for each in (first, stop)
    )
    return np.asarray(begun > ended)


def run_lengths(chosen: Bools) -> Ints:
    """For each cell, how many chosen cells in a row end with it."""
    rows = np.arange(1, len(chosen) + 1, dtype=np.int32)[:, None]
    return np.asarray(rows - np.maximum.accumulate(rows * ~chosen, axis=0))


def running_products(returns: Floats) -> Iterator[Floats]:
    """The returns at lag 1, 2 and so on. Each takes the place of the one before."""
    product = returns.copy(order="K")
    for back in itertools.count(1):
        yield product
        product[back:] *= returns[:-back]
        product[:back] = np.nan


def _compound(returns: Floats, lag: int) -> Floats:
    if lag == 1:
        return returns
    # A lag beyond the last row leaves nothing, however long it is.
    return next(itertools.islice(running_products(returns), min(lag - 1, len(returns)), None))
