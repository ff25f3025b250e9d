"""Weeks and months, compounded as they are read from days that are stored and judged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.arrays import begins_run
from fcix_dask.index.blocks import ReadBlock
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.resampling import reduced, within_one_interval
from fcix_dask.intervals import Interval
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.returns.audit import AuditEntry, Cells, Reason
from fcix_dask.returns.rules import ERRORS, Judged, Rules


@dataclass(frozen=True, kw_only=True)
class CompoundedSource(ReturnsSource):
    """A return for each week or month. `starts` has their first rows of `daily`, and its end."""

    daily: ReturnsSource
    starts: Ints

    @cached_property
    def days(self) -> ReturnsSource:
        """The days under this source's rules. If errors are kept, only intervals are screened."""
        max_move = self.rules.max_move if self.rules.drops_errors else None
        days = replace(
            self.daily,
            rules=replace(self.rules, max_move=max_move, lag=1, bridges=False),
            tables=self.tables,
            verdicts=self.verdicts,
        )
        return days.with_assets(self.assets)

    @cached_property
    def held_days(self) -> ReturnsSource:
        options = self.options.model_copy(update={"resample": None})
        return replace(self.days, weights=self.weights, growth=self.growth, options=options)

    @cached_property
    def weighed_at(self) -> Times:
        return self.daily.times[self.starts[:-1]]

    def _first_day_read(self, first: int) -> int:
        # The interval before shows which assets had a price when this one began.
        return int(self.starts[first - 1]) if first else 0

    @property
    def first_days_read(self) -> list[int]:
        return [self._first_day_read(first) for first in super().first_days_read]

    @cached_property
    def _kept_intervals(self) -> Ints | None:
        """The spans of the intervals in which the user has kept a day. They are taken in full."""
        if (kept := self.days.rules.kept) is None:
            return None
        column, first, stop = kept[kept[:, 1] < kept[:, 2]].T
        first = (self.starts.searchsorted(first, "right") - 1).clip(0)
        return np.column_stack([column, first, self.starts.searchsorted(stop)])

    def judged(
        self, first: int, stop: int, lead: int = 0, inspect: bool = False, mark: bool = False
    ) -> Lazy:
        first_day = self._first_day_read(first)
        return self.held_days.judged(first_day, int(self.starts[stop])).then(
            _compounded,
            first_day=first_day,
            starts=self.starts[first:stop] - first_day,
            rules=replace(self.rules, kept=self._kept_intervals),
            first_row=first,
            from_prices=self.from_prices,
        )


def source_to_fit(
    stored: ReturnsSource, audit: Sequence[AuditEntry], interval: str | None, base_date: str | None
) -> ReturnsSource:
    """The stored returns with the audit's moves across gaps, compounded over any `interval`.

    The interval of the `base_date`, which is that of the first prices, has no return.
    """
    daily = replace(stored, gap_moves=[each for each in audit if each.reason is Reason.GAP])
    if not interval:
        return daily
    calendar = Interval.of(interval)
    # Without a base date, one long before any data lets the first interval have a return.
    ends = calendar.ends(np.append(np.array([base_date or "1700"], "M8[ns]"), daily.times))
    starts = np.flatnonzero(begins_run(ends)[1:])
    if not len(starts):
        raise within_one_interval(daily.name, calendar)
    edges = np.unique([0, *starts.searchsorted(daily.edges)]).tolist()
    starts = np.append(starts, len(daily.times))

    def products(first: int, stop: int) -> Lazy:
        days = daily.stored(int(starts[first]), int(starts[stop]))
        return days.then(reduced, starts=starts[first:stop] - starts[first], kind=ValueKind.GROSS)

    return CompoundedSource(
        daily.name,
        daily.times[starts[1:] - 1],
        daily.stored_assets,
        products,
        edges,
        base=daily.base,
        daily=daily,
        starts=starts,
    )


def _compounded(
    days: ReadBlock, first_day: int, starts: Ints, rules: Rules, first_row: int, from_prices: bool
) -> ReadBlock:
    """The intervals that begin at these `starts`. Any days before them are of the one before."""

    def by_interval(cells: Cells) -> Cells:
        rows = starts.searchsorted(cells.rows - first_day, "right") - 1
        return replace(cells, rows=rows + first_row).take(rows >= 0)

    fitted, real, set_aside, _ = days.judged
    counted: Floats = days.judged.as_counted(first_day)
    products = reduced(counted[starts[0] :], starts - starts[0], ValueKind.GROSS)
    had_return = np.vstack([(counted[: starts[0]] > 0).any(axis=0), products[:-1] > 0])
    resumed = by_interval(real.take(np.isnan(fitted[real.rows - first_day, real.columns])))
    resumes = np.zeros(products.shape, dtype=bool)
    resumes[resumed.rows - first_row, resumed.columns] = True
    had_return[0] |= resumes[0] & (first_row == 0)

    # With no price in the interval before, an asset is either new, or back from a long gap.
    lacks_start = ~had_return & np.isnan(fitted[starts])
    products[lacks_start & ~resumes & from_prices] = np.nan
    unfitted = Cells.where(lacks_start & resumes & (not rules.bridges), products, first_row)
    products[unfitted.rows - first_row, unfitted.columns] = np.nan
    too_large = rules.screen(products, first_row)
    positions = days.positions and days.positions.of_dates(starts)
    if not rules.drops_errors:
        judged = Judged(products, Cells.none(), {Reason.LARGE_MOVE: too_large})
        return ReadBlock(judged, positions=positions)
    rules.cap(products, first_row, too_large)
    errors = {why: by_interval(cells) for why, cells in set_aside.items() if why in ERRORS}
    return ReadBlock(
        Judged(products, Cells.join([unfitted, too_large]), errors), positions=positions
    )
