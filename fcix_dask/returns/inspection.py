"""What the checks need to know of the returns. It is gathered block by block."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.arrays import Concatenate
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.breakdown import CrossSections
from fcix_dask.returns.calendar import rows_before
from fcix_dask.returns.date_signs import (
    is_mostly_unchanged,
    may_have_shifted,
    may_repeat,
    stale_rows,
)
from fcix_dask.returns.grouping import Group
from fcix_dask.returns.large_moves import LARGE, LargeMoves
from fcix_dask.returns.rules import beyond
from fcix_dask.tensor.kernels import Kernels
from fcix_dask.tensor.slices import count_rows
from fcix_dask.tensor.spread import Spread

_FEWEST_PROBES = 24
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

    def then(self, later: "Runs", concatenate: Concatenate = np.concatenate) -> "Runs":
        places = np.arange(1, min(STALE_RUN - 1, len(later.stale)) + 1)[:, None]
        carried = (places <= later.head) & (places + self.tail >= STALE_RUN)
        stale = concatenate([self.stale, later.stale])
        stale[len(self.stale) :][: len(places)] += carried.sum(axis=1)
        head = np.where(self.head == len(self.stale), self.head + later.head, self.head)
        tail = np.where(later.tail == len(later.stale), later.tail + self.tail, later.tail)
        by_asset = self.by_asset + later.by_asset + carried.sum(axis=0)
        return Runs(stale, head.clip(max=STALE_RUN - 1), tail.clip(max=STALE_RUN - 1), by_asset)


class InspectionPlan(NamedTuple):
    """Each date's year, and whether it is in the sample. Intraday bars have no sample."""

    years: Ints
    is_sampled: Bools | None

    def of_rows(self, start: int, stop: int) -> "InspectionPlan":
        sampled = None if self.is_sampled is None else self.is_sampled[start:stop]
        return InspectionPlan(self.years[start:stop], sampled)


class DailyClues(NamedTuple):
    """Enough of daily returns to tell which dates need a closer look, and who is out of step."""

    is_marked: Bools  # the dates that may have a stale group, or many assets in another unit
    probes: Floats  # the returns of a few assets, on all dates
    sample: Floats  # those of all assets, on the sampled dates

    @classmethod
    def of(
        cls, returns: Floats, spread: Spread, start: int, groups: Sequence[Group], is_sampled: Bools
    ) -> "DailyClues":
        is_marked, n_assets = may_have_shifted(returns, spread), returns.shape[1]
        for group in groups if spread.unchanged.any() else ():
            is_marked |= is_mostly_unchanged(group.of(CrossSections(returns, None), start).returns)
        step = max(1, min(n_assets // _FEWEST_PROBES, 64))
        return cls(is_marked, returns[:, ::step].copy(), returns[is_sampled].astype(np.float32))


@dataclass(frozen=True)
class Inspection:
    """Statistics of the lag-1 returns, after the rules. A deviation is as in `Spread`."""

    counts: Ints  # for each date, as are the next four
    unchanged: Ints
    mean: Floats
    squares: Floats  # the sum of squared deviations
    widest: Cells  # the return with the largest deviation
    large: LargeMoves
    yearly: dict[int, Floats]  # each asset's part in the sum of the dates' variances
    runs: Runs
    gaps: Gaps | None  # only where the returns were made from prices
    clues: DailyClues | None

    @property
    def variance(self) -> Floats:
        """Each date's variance of log returns, which is very nearly the index."""
        return self.squares / np.maximum(self.counts - 1, 1)

    def doubtful_rows(self, screened: Cells) -> Ints:
        """The dates that `find_odd_dates` should look at. Clean data seldom has any."""
        if self.clues is None:
            return np.empty(0, dtype=np.intp)
        is_doubtful, probes = self.clues.is_marked.copy(), self.clues.probes
        is_doubtful[stale_rows(self.unchanged, self.counts)[0]] = True
        is_doubtful |= may_repeat(probes)
        # A change of unit can be so large that the screen takes it.
        is_doubtful |= np.bincount(screened.rows, minlength=len(probes)) >= 5
        return np.flatnonzero(is_doubtful)


def inspect_block(
    returns: Floats,
    stored: Bools | None,
    screened: Cells,
    start: int,
    plan: InspectionPlan,
    groups: Sequence[Group],
    kernels: Kernels,
) -> Inspection:
    """Inspect one block. To find gaps, pass `stored`: where it had returns before the rules."""
    spread, dates = kernels.spread(returns, plan.years), np.arange(len(returns))
    reach = np.sqrt(spread.largest) + np.abs(spread.mean)
    large = beyond(returns, LARGE, np.flatnonzero(reach > 0.99 * np.log(LARGE)), start)
    is_sampled = plan.is_sampled
    return Inspection(
        spread.counts,
        spread.unchanged,
        spread.mean,
        spread.squares,
        Cells(dates + start, spread.widest, returns[dates, spread.widest]),
        LargeMoves.of(Cells.join([large, screened]), returns, start, groups),
        spread.yearly,
        Runs.of(returns == 1) if spread.unchanged.any() else Runs.none(*returns.shape),
        None if stored is None else Gaps.of(stored, returns > 0, start),
        None if is_sampled is None else DailyClues.of(returns, spread, start, groups, is_sampled),
    )


def join_inspections(
    parts: Sequence[Inspection], concatenate: Concatenate = np.concatenate
) -> Inspection:
    """Join the inspections of consecutive blocks."""
    clues = [part.clues for part in parts if part.clues]
    widest = [(part.widest.rows, part.widest.columns, part.widest.values) for part in parts]
    yearly: dict[int, Floats] = {}
    for year, sums in (each for part in parts for each in part.yearly.items()):
        yearly[year] = yearly.get(year, 0) + sums
    return Inspection(
        concatenate([part.counts for part in parts]),
        concatenate([part.unchanged for part in parts]),
        concatenate([part.mean for part in parts]),
        concatenate([part.squares for part in parts]),
        Cells(*map(concatenate, zip(*widest, strict=True))),
        LargeMoves.join([part.large for part in parts]),
        yearly,
        reduce(partial(Runs.then, concatenate=concatenate), (part.runs for part in parts)),
        parts[0].gaps and reduce(Gaps.then, (part.gaps for part in parts if part.gaps)),
        DailyClues(*map(np.concatenate, zip(*clues, strict=True))) if clues else None,
    )
