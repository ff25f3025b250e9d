"""The verdicts, screen, lag, universe and overrides, which apply as blocks are read."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.returns.audit import Cells, Reason
from fcix_dask.returns.breakdown import CrossSections
from fcix_dask.returns.large_moves import LARGE, beyond
from fcix_dask.returns.verdicts import (
    ALL_ASSETS,
    SIGNS,
    WHOLE_SESSIONS,
    Effect,
    Kind,
    Verdicts,
    as_spans,
    first_cells,
)
from fcix_dask.tensor.kernels import Kernels
from fcix_dask.tensor.weights import BlockWeights

# With the screen off, squares and their products must still fit in a float.
_WIDEST_MOVE = 1e50

SetAside = dict[Reason, Cells]
# The single returns that are probably wrong.
ERRORS = (Reason.LARGE_MOVE, Reason.WRONG_PRICE, Reason.SPLIT)


class Judged(NamedTuple):
    """A block's `returns` as the index takes them, and those that were taken out.

    The `real` moves count in returns at these values, though the index caps them or lacks them.
    `across_breaks` are the returns of the rows that follow a break, as they would have counted.
    """

    returns: Floats
    real: Cells
    set_aside: SetAside
    across_breaks: Floats | None = None

    def as_counted(self, first_row: int) -> Floats:
        """The returns with the real moves in full. It is a copy only if there are any."""
        if not len(self.real.rows):
            return self.returns
        counted = self.returns.copy(order="K")
        counted[self.real.rows - first_row, self.real.columns] = self.real.values
        return counted

    def with_breaks(self, first_row: int, rules: "Rules") -> Floats:
        """The returns `as_counted`, and those across breaks too. They must not be changed."""
        counted = self.as_counted(first_row)
        if self.across_breaks is not None:
            counted = counted.copy() if counted is self.returns else counted
            breaks = rules.breaks_in(first_row, first_row + len(counted))
            counted[breaks - first_row] = self.across_breaks
        return counted

    @property
    def wrong(self) -> Cells:
        """The returns that were taken out as errors, by a verdict, the screen or the user."""
        reasons = (*ERRORS, Reason.ODD_DATE, Reason.OVERRIDDEN)
        return Cells.join([self.set_aside[why] for why in reasons if why in self.set_aside])


@dataclass(frozen=True)
class Rules:
    """The settings that turn stored returns into those to fit, by row and column.

    `columns` picks the assets, and `breaks` are the rows that follow a break in trading.
    `intervals` of membership, and the `kept` and `dropped` returns, are rows of (picked asset,
    first row, row to stop at). `stale`, `drops_errors` and `bridges` guide the judgement.
    `carries` says that an asset without a bar has kept its last price.
    """

    max_move: float | None
    lag: int
    columns: Ints | None = None
    intervals: Ints | None = None
    stale: int | None = None
    drops_errors: bool = False
    bridges: bool = False
    carries: bool = False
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
        return max(0, start - self.lag + 1)

    @property
    def large_move(self) -> float:
        """The factor beyond which a return is judged."""
        return min(self.max_move or LARGE, LARGE)

    def apply(self, returns: Floats, first_row: int, verdicts: Verdicts) -> Judged:
        """Judge picked returns in place. An override beats a verdict, and that the screen."""
        if len(verdicts):
            fill_gaps(returns, first_row, first_cells(verdicts[verdicts["kind"] == Kind.GAP]))
        set_aside, real = {}, Cells.none()
        if self.dropped is not None:
            chosen = within(self.dropped, first_row, returns.shape) & ~np.isnan(returns)
            set_aside[Reason.OVERRIDDEN] = Cells.where(chosen, returns, first_row)
            returns[chosen] = np.nan
        if len(verdicts):
            set_aside |= self._drop(returns, first_row, verdicts[verdicts["effect"] == Effect.DROP])
            real = self._keep_from_the_fit(returns, first_row, verdicts, set_aside)
        screened = [set_aside.get(Reason.LARGE_MOVE, Cells.none()), self.screen(returns, first_row)]
        set_aside[Reason.LARGE_MOVE] = Cells.join(screened).in_order()
        judged = Judged(returns, real, set_aside)
        if not len(breaks := self.breaks_in(first_row, first_row + len(returns))):
            return judged
        across_breaks = judged.as_counted(first_row)[breaks - first_row]
        returns[breaks - first_row] = np.nan
        return Judged(returns, real.take(~np.isin(real.rows, breaks)), set_aside, across_breaks)

    def breaks_in(self, start: int, stop: int) -> Ints:
        """The rows from `start` up to `stop` that follow a break, and are left out."""
        if self.breaks is None:
            return np.empty(0, dtype=np.intp)
        return self.breaks[slice(*self.breaks.searchsorted([start, stop]))]

    def _cells(self, returns: Floats, first_row: int, verdicts: Verdicts) -> Cells:
        """The returns that these verdicts are about, but for absent ones and those kept."""
        is_of_all = verdicts["column"] == ALL_ASSETS
        spans = as_spans(verdicts)
        for_each = spans[is_of_all].repeat(returns.shape[1], axis=0)
        for_each[:, 0] = np.arange(len(for_each)) % returns.shape[1]
        column, *ends = np.vstack([spans[~is_of_all], for_each]).T
        first, stop = (np.clip(each - first_row, 0, len(returns)) for each in ends)
        lengths = stop - first
        rows = np.arange(lengths.sum()) + (stop - lengths.cumsum()).repeat(lengths)
        columns = column.repeat(lengths)
        cells = Cells(rows + first_row, columns, returns[rows, columns])
        cells = cells.take(~np.isnan(cells.values))
        return cells if self.kept is None else cells.take(~among(self.kept, cells))

    def _drop(self, returns: Floats, first_row: int, verdicts: Verdicts) -> SetAside:
        def dropped(*kinds: Kind) -> Cells:
            cells = self._cells(returns, first_row, verdicts[np.isin(verdicts["kind"], kinds)])
            returns[cells.rows - first_row, cells.columns] = np.nan
            return cells

        # The audit has one entry for each of these, and not one for each of their returns.
        dropped(*WHOLE_SESSIONS, Kind.JUNK, Kind.IDLE)
        set_aside, too_large = {Reason.ODD_DATE: dropped(*SIGNS).distinct()}, [dropped(Kind.RISE)]
        for reason, kind in ((Reason.WRONG_PRICE, Kind.REVERSAL), (Reason.SPLIT, Kind.SPLIT)):
            cells = dropped(kind)
            is_beyond = np.abs(np.log(cells.values)) > np.log(self.max_move or np.inf)
            set_aside[reason] = cells.take(~is_beyond).in_order()
            too_large.append(cells.take(is_beyond))
        return set_aside | {Reason.LARGE_MOVE: Cells.join(too_large)}

    def _keep_from_the_fit(
        self, returns: Floats, first_row: int, verdicts: Verdicts, set_aside: SetAside
    ) -> Cells:
        """Blank out or cap the real moves that would distort the fit, and give them."""
        unfitted = self._cells(returns, first_row, verdicts[verdicts["effect"] == Effect.UNFITTED])
        ends = verdicts[
            (verdicts["effect"] == Effect.UNFITTED) & (verdicts["kind"] == Kind.RESUMED)
        ]
        set_aside[Reason.RUN_END] = self._cells(returns, first_row, ends).in_order()
        returns[unfitted.rows - first_row, unfitted.columns] = np.nan
        capped = self._cells(returns, first_row, verdicts[verdicts["effect"] == Effect.CAPPED])
        self.cap(returns, first_row, capped)
        set_aside[Reason.CAPPED] = capped.in_order()
        return Cells.join([unfitted, capped])

    def cap(self, returns: Floats, first_row: int, cells: Cells) -> None:
        """Bring these returns to the limit in place, as a ratio of 1/0.06 bends every loading."""
        limit = self.max_move or _WIDEST_MOVE
        returns[cells.rows - first_row, cells.columns] = cells.values.clip(1 / limit, limit)

    def finish(self, returns: Floats, start: int, weights: BlockWeights | None) -> CrossSections:
        """The returns to fit from `start` on, of those that `apply` has left."""
        lead = start - self.first_row_needed(start)
        return self.in_universe(_compound(returns, self.lag)[lead:], start, weights, self.lag)

    def in_universe(
        self, returns: Floats, start: int, weights: BlockWeights | None, lag: int
    ) -> CrossSections:
        """Blank out, in place, the returns of assets that are no members or have no weight.

        The returns begin at `start`, and the weights at `first_row_needed(start)`.
        """
        self.mask_non_members(returns, start)
        if weights is not None:
            weights = weights.of_dates(self.weighed_rows(start, len(returns), lag))
            weights.mask(returns)
        return CrossSections(returns, weights)

    def weighed_rows(self, start: int, n_rows: int, lag: int) -> Ints:
        """The rows, counted from `first_row_needed(start)`, whose weights these returns take.

        A return over `lag` dates takes those of the first, as later weights know part of it.
        """
        return (start - self.first_row_needed(start) - lag + 1 + np.arange(n_rows)).clip(0)

    def are_held(self, cells: Cells, start: int, weights: BlockWeights | None) -> Bools:
        """Which cells' assets are members and have a weight. The `weights` begin at `start`."""
        is_held = np.ones(len(cells.rows), dtype=bool)
        if self.intervals is not None:
            is_held &= among(self.intervals, cells)
        if weights is not None:
            is_held &= weights.table[weights.rows[cells.rows - start], cells.columns] != 0
        return is_held

    def screen(self, returns: Floats, first_row: int) -> Cells:
        """Blank out, in place, the returns beyond `max_move` that the user has not kept."""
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

    def are_members(self, start: int, shape: tuple[int, ...]) -> Bools:
        """Which cells of a block that begins at the row `start` are of members."""
        if self.intervals is None:
            return np.ones(shape[:2], dtype=bool)
        return within(self.intervals, start, shape)

    def mask_non_members(self, values: Floats, start: int) -> None:
        if self.intervals is None:
            return
        outside = ~self.are_members(start, values.shape)
        values[outside] = np.nan
        if values.ndim == 3:
            values.transpose(0, 2, 1)[outside] = np.nan


def fill_gaps(returns: Floats, first_row: int, moves: Cells) -> None:
    """Put in, in place, the moves that end gaps, where the block has no return."""
    moves = moves.take((moves.rows >= first_row) & (moves.rows < first_row + len(returns)))
    moves = moves.take(np.isnan(returns[moves.rows - first_row, moves.columns]))
    returns[moves.rows - first_row, moves.columns] = moves.values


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
