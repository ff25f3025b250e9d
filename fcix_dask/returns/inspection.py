"""What the checks need to know of the returns. It is gathered block by block."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.arrays import Concatenate
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.calendar import rows_before
from fcix_dask.returns.large_moves import LARGE, beyond
from fcix_dask.tensor.slices import count_rows
from fcix_dask.tensor.spread import Spread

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


class InspectionPlan(NamedTuple):
    """Each date's year, and whether it is in the sample. Intraday bars have no sample.

    Bars that are to be summed by day have the number of their day in `days`.
    """

    years: Ints
    is_sampled: Bools | None
    days: Ints | None = None

    def of_rows(self, start: int, stop: int) -> "InspectionPlan":
        sampled = None if self.is_sampled is None else self.is_sampled[start:stop]
        days = None if self.days is None else self.days[start:stop]
        return InspectionPlan(self.years[start:stop], sampled, days)

    @property
    def periods(self) -> Ints:
        """The period of each date, by which the assets' deviations are summed."""
        return self.years if self.days is None else self.days


@dataclass(frozen=True)
class Inspection:
    """Statistics of the lag-1 returns, after the rules. A deviation is as in `Spread`."""

    counts: Ints  # for each date, as are the next three
    mean: Floats
    squares: Floats  # the sum of squared deviations
    widest: Cells  # the return with the largest deviation
    large: Cells  # the returns beyond LARGE that are in the index
    errors: Cells  # those that would be in it, had they not been set aside as wrong
    yearly: dict[int, Floats]  # each asset's part in the sum of the dates' variances
    gaps: Gaps | None  # only for bars that were made from prices
    sample: Floats | None  # the returns of the sampled dates

    @property
    def variance(self) -> Floats:
        """Each date's variance of log returns, which is very nearly the index."""
        return self.squares / np.maximum(self.counts - 1, 1)


def inspect_block(
    returns: Floats,
    stored: Bools | None,
    errors: Cells,
    start: int,
    plan: InspectionPlan,
    spread: Spread,
    carries: bool,
) -> Inspection:
    """Inspect one block, whose `spread` is by the plan's periods.

    To find gaps, pass `stored`: where it had returns before the rules.
    """
    dates = np.arange(len(returns))
    widest = returns[dates, spread.widest]
    if carries:
        # After bars without a trade, a move is of them all, and cannot be set against one.
        widest[1:][returns[dates[:-1], spread.widest[1:]] == 1] = np.nan
    yearly: dict[int, Floats] = {}
    for period, parts in spread.by_period.items():
        year = int(plan.years[plan.periods.searchsorted(period)])
        yearly[year] = yearly.get(year, 0) + parts
    reach = np.sqrt(spread.largest) + np.abs(spread.mean)
    return Inspection(
        spread.counts,
        spread.mean,
        spread.squares,
        Cells(dates + start, spread.widest, widest),
        beyond(returns, LARGE, np.flatnonzero(reach > 0.99 * np.log(LARGE)), start),
        errors,
        yearly,
        None if stored is None else Gaps.of(stored, returns > 0, start),
        None if plan.is_sampled is None else returns[plan.is_sampled].astype(np.float32),
    )


def join_inspections(
    parts: Sequence[Inspection], concatenate: Concatenate = np.concatenate
) -> Inspection:
    """Join the inspections of consecutive blocks."""
    samples = [part.sample for part in parts if part.sample is not None]
    widest = [(part.widest.rows, part.widest.columns, part.widest.values) for part in parts]
    yearly: dict[int, Floats] = {}
    for year, sums in (each for part in parts for each in part.yearly.items()):
        yearly[year] = yearly.get(year, 0) + sums
    return Inspection(
        concatenate([part.counts for part in parts]),
        concatenate([part.mean for part in parts]),
        concatenate([part.squares for part in parts]),
        Cells(*map(concatenate, zip(*widest, strict=True))),
        Cells.join([part.large for part in parts]),
        Cells.join([part.errors for part in parts]),
        yearly,
        parts[0].gaps and reduce(Gaps.then, (part.gaps for part in parts if part.gaps)),
        np.concatenate(samples) if samples else None,
    )
