"""What the checks need to know of the returns. It is gathered block by block."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.calendar import rows_before
from fcix_dask.returns.rules import beyond
from fcix_dask.tensor.kernels import Kernels
from fcix_dask.tensor.slices import count_rows

# A wrong price that is nine tenths undone still moves this far on its way back.
LARGE = 1.5**0.9
STALE_RUN = 10
_MOST_GAPS_LISTED = 10_000


@dataclass(frozen=True)
class Gaps:
    """Gaps in the prices. `cells` has each one's last missing return, unless there are too many."""

    first: Ints  # each asset's first row with a return, or -1
    last: Ints
    first_counts: Bools  # whether that return is fitted; else a gap before it loses nothing
    counts: Ints
    cells: Cells | None

    @classmethod
    def of(cls, stored: Bools, fitted: Bools, start: int) -> "Gaps":
        ever, columns = np.asarray(stored.any(axis=0)), np.arange(stored.shape[1])
        first, last = rows_before(stored, ever), len(stored) - 1 - rows_before(stored[::-1], ever)
        resumed = (stored[1:] > stored[:-1]) & fitted[1:]
        resumed[first[first > 0] - 1, columns[first > 0]] = False
        total, cells = np.count_nonzero(resumed), None
        if total <= _MOST_GAPS_LISTED:
            cells = replace(Cells.where(resumed, resumed, start), values=np.full(total, np.nan))
        return cls(
            np.where(ever, first + start, -1),
            np.where(ever, last + start, -1),
            fitted[first, columns],
            np.bincount(cells.columns, minlength=len(columns)) if cells else count_rows(resumed.T),
            cells,
        )

    def then(self, later: "Gaps") -> "Gaps":
        began = self.first >= 0
        between = began & (later.first > self.last + 1) & later.first_counts
        own = Cells(
            later.first[between] - 1, np.flatnonzero(between), np.full(between.sum(), np.nan)
        )
        return Gaps(
            np.where(began, self.first, later.first),
            np.maximum(self.last, later.last),
            np.where(began, self.first_counts, later.first_counts),
            self.counts + later.counts + between,
            self.cells and later.cells and _few(Cells.join([self.cells, own, later.cells])),
        )


def _few(cells: Cells) -> Cells | None:
    return cells if len(cells.rows) <= _MOST_GAPS_LISTED else None


@dataclass(frozen=True)
class Runs:
    """Unchanged prices. `stale` counts them on each date from the `STALE_RUN`th in a row on."""

    stale: Ints
    head: Ints  # each asset's run at the start, and at the end, up to STALE_RUN - 1
    tail: Ints
    by_asset: Ints

    @classmethod
    def none(cls, n_dates: int, n_assets: int) -> "Runs":
        return cls(np.zeros(n_dates, dtype=np.int64), *np.zeros((3, n_assets), dtype=np.int64))

    @classmethod
    def of(cls, unchanged: Bools) -> "Runs":
        head, tail = (
            np.logical_and.accumulate(rows[: STALE_RUN - 1]).sum(axis=0)
            for rows in (unchanged, unchanged[::-1])
        )
        stale, length = unchanged, 1
        while length < STALE_RUN and stale.any():
            step = min(length, STALE_RUN - length)
            stale, length = stale[step:] & stale[:-step], length + step
        counts = np.zeros(len(unchanged), dtype=np.int64)
        if not stale.any():
            return cls(counts, head, tail, np.zeros_like(head))
        counts[STALE_RUN - 1 :] = count_rows(stale)
        return cls(counts, head, tail, stale.sum(axis=0))

    def then(self, later: "Runs") -> "Runs":
        places = np.arange(1, min(STALE_RUN - 1, len(later.stale)) + 1)[:, None]
        carried = (places <= later.head) & (places + self.tail >= STALE_RUN)
        stale = np.concatenate([self.stale, later.stale])
        stale[len(self.stale) :][: len(places)] += carried.sum(axis=1)
        head = np.where(self.head == len(self.stale), self.head + later.head, self.head)
        tail = np.where(later.tail == len(later.stale), later.tail + self.tail, later.tail)
        by_asset = self.by_asset + later.by_asset + carried.sum(axis=0)
        return Runs(stale, head.clip(max=STALE_RUN - 1), tail.clip(max=STALE_RUN - 1), by_asset)


@dataclass(frozen=True)
class Inspection:
    """Statistics of the lag-1 returns, after the rules. A deviation is as in `Spread`."""

    counts: Ints  # for each date, as are the next four
    unchanged: Ints
    mean: Floats
    squares: Floats  # the sum of squared deviations
    widest: Cells  # the return with the largest deviation
    large: Cells  # all returns beyond LARGE, screened or not
    medians: Floats  # the market's return on the date of each of those
    yearly: dict[int, Floats]  # each asset's part in the sum of the dates' variances
    runs: Runs
    gaps: Gaps | None  # only where the returns were made from prices

    @property
    def variance(self) -> Floats:
        """Each date's variance of log returns, which is very nearly the index."""
        return self.squares / np.maximum(self.counts - 1, 1)


def inspect_block(
    returns: Floats,
    stored: Bools | None,
    screened: Cells,
    start: int,
    years: Ints,
    kernels: Kernels,
) -> Inspection:
    """Inspect one block. To find gaps, pass `stored`: where it had returns before the rules."""
    spread, dates = kernels.spread(returns, years), np.arange(len(returns))
    reach = np.sqrt(spread.largest) + np.abs(spread.mean)
    large = beyond(returns, LARGE, np.flatnonzero(reach > 0.99 * np.log(LARGE)), start)
    large = Cells.join([large, screened])
    return Inspection(
        spread.counts,
        spread.unchanged,
        spread.mean,
        spread.squares,
        Cells(dates + start, spread.widest, returns[dates, spread.widest]),
        large,
        _medians(returns, large.rows - start),
        spread.yearly,
        Runs.of(returns == 1) if spread.unchanged.any() else Runs.none(*returns.shape),
        None if stored is None else Gaps.of(stored, returns > 0, start),
    )


def _medians(returns: Floats, rows: Ints) -> Floats:
    """The median return on each of the `rows`. Among a few assets, large moves are left out."""
    unique, places = np.unique(rows, return_inverse=True)
    own = returns[unique]
    is_few = count_rows(own > 0)[:, None] < 5
    own[is_few & ((own > LARGE) | (own < 1 / LARGE))] = np.nan
    own.sort(axis=1)
    counts, dates = count_rows(own > 0), np.arange(len(own))
    middle = (own[dates, (counts - 1) // 2] + own[dates, counts // 2]) / 2
    return np.where(counts > 0, middle, 1.0)[places]


def join_inspections(parts: Sequence[Inspection]) -> Inspection:
    """Join the inspections of consecutive blocks."""
    yearly: dict[int, Floats] = {}
    for year, sums in (each for part in parts for each in part.yearly.items()):
        yearly[year] = yearly[year] + sums if year in yearly else sums
    return Inspection(
        np.concatenate([part.counts for part in parts]),
        np.concatenate([part.unchanged for part in parts]),
        np.concatenate([part.mean for part in parts]),
        np.concatenate([part.squares for part in parts]),
        Cells.join([part.widest for part in parts]),
        Cells.join([part.large for part in parts]),
        np.concatenate([part.medians for part in parts]),
        yearly,
        reduce(Runs.then, (part.runs for part in parts)),
        parts[0].gaps and reduce(Gaps.then, (part.gaps for part in parts if part.gaps)),
    )
