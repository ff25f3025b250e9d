"""What a fit sees: stored numbers, read through the rules, block by block."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.arrays import among
from fcix_dask.errors import InputError
from fcix_dask.index.blocks import (
    as_slices,
    block_of_returns,
    block_of_slices,
    checked_slices,
    fitted_returns,
    growth_after,
    judge_block,
    screen_block,
    unjudged_returns,
    with_fixed_positions,
    with_grown_positions,
)
from fcix_dask.inputs.resampling import OpenInterval
from fcix_dask.inputs.side_tables.asset_tables import AssetTables
from fcix_dask.inputs.side_tables.members import interval_rows
from fcix_dask.inputs.side_tables.overrides import override_rows
from fcix_dask.inputs.side_tables.weights import Weights
from fcix_dask.intervals import Interval
from fcix_dask.market_hours import has_bars, market_days, session_starts
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, Rows
from fcix_dask.regular_hours import Hours
from fcix_dask.returns.audit import AuditEntry, Cells
from fcix_dask.returns.grouping import Group, plan_groups
from fcix_dask.returns.inspection import InspectionPlan
from fcix_dask.returns.last_prices import LastPrices
from fcix_dask.returns.marks import Marks, mark_block
from fcix_dask.returns.out_of_step import sampled_spans
from fcix_dask.returns.rules import Rules
from fcix_dask.returns.verdicts import Verdicts, in_columns, no_verdicts, with_effect
from fcix_dask.returns.weighting import Growth, Weighting
from fcix_dask.settings import FitOptions, refuse_unless_default
from fcix_dask.stamps import rows_within
from fcix_dask.store.sizes import bytes_of
from fcix_dask.tensor.kernels import Kernels

_OFF = (None, "off")
_NEXT_SESSIONS = 3


@dataclass(frozen=True)
class Source(ABC):
    """Numbers to fit. `stored` reads those of all `stored_assets`; `edges` cuts them in blocks.

    The `options` are those that `with_rules` was given.
    """

    name: str
    times: Times
    stored_assets: list[str]
    stored: Rows
    edges: list[int]
    rules: Rules = Rules(None, 1)  # noqa: RUF009
    tables: AssetTables = AssetTables()  # noqa: RUF009
    groups: Sequence[Group] = ()
    weights: Weights | None = None
    options: FitOptions = field(default_factory=FitOptions.model_construct)

    @property
    def assets(self) -> list[str]:
        columns = self.rules.columns
        return self.stored_assets if columns is None else [self.stored_assets[at] for at in columns]

    @cached_property
    def weighed_at(self) -> Times:
        """When each date takes its weights. A week's are those of its first day, not its last."""
        interval = self.options.resample
        return Interval.of(interval).beginnings(self.times) if interval else self.times

    @property
    def grows(self) -> bool:
        """Whether it has holdings that grow with their prices."""
        return self.weights is not None and self.options.rebalance == "never"

    def with_rules(self, options: FitOptions, tables: AssetTables) -> Self:
        ruled = replace(self, rules=self._rules(options), tables=tables, options=options)
        return ruled.with_assets(self.assets)

    def _rules(self, options: FitOptions) -> Rules:
        return Rules(options.max_move, options.lag)

    @property
    def days(self) -> "Source":
        """The source of what is stored and judged. Only one of weeks or months has another."""
        return self

    def sized_for(self, executor: Executor) -> Self:
        """The source with the kernels that suit its size and these workers."""
        n_cells, is_weighted = len(self.times) * len(self.assets), self.weights is not None
        kernels = Kernels.for_data(n_cells, executor.memory_per_worker(), is_weighted)
        return replace(self, rules=replace(self.rules, kernels=kernels))

    def with_groups(self) -> Self:
        """The source with the assets of each group worked out, if it has a table of groups."""
        rows = self.tables.groups
        return replace(self, groups=plan_groups(rows, self.times, self.assets)) if rows else self

    def with_assets(self, assets: Sequence[str]) -> Self:
        places = {asset: at for at, asset in enumerate(self.stored_assets)}
        is_all = list(assets) == self.stored_assets
        columns = None if is_all else np.array([places[asset] for asset in assets], dtype=np.intp)
        members, overrides = self.tables.members, self.tables.overrides or []
        rules = replace(
            self.rules,
            columns=columns,
            intervals=None if members is None else interval_rows(members, self.times, assets),
            kept=override_rows(overrides, "keep", self.times, assets),
            dropped=override_rows(overrides, "drop", self.times, assets),
        )
        return replace(self, rules=rules)

    @property
    @abstractmethod
    def row_cells(self) -> int:
        """The numbers that one date takes in `chunk`."""

    @property
    def n_bytes(self) -> int:
        copies = 1 + sum(len(each.columns) for each in self.groups) / len(self.assets)
        return round(copies * bytes_of(self.row_cells, len(self.times)))

    @abstractmethod
    def values(self, start: int, stop: int) -> Lazy:
        """These dates as one array, in the cheapest form that there is. NaN is absent."""

    @abstractmethod
    def chunk(self, start: int, stop: int, inspect: bool = False, mark: bool = False) -> Lazy:
        """These dates as a `ScreenedBlock`, which can have an inspection and marks."""

    def slices(self, start: int, stop: int) -> Lazy:
        return self.values(start, stop).then(as_slices)

    def chunks(self, inspect: bool = False, mark: bool = False) -> list[Lazy]:
        return [self.chunk(*span, inspect, mark) for span in pairwise(self.edges)]


def overnight_rows(times: Times, base: np.datetime64 | None, options: FitOptions) -> Ints | None:
    """The rows whose returns span a break in trading, if such returns are left out."""
    if options.overnight == "keep" or not len(starts := session_starts(times)):
        return None
    if base is not None:
        spans_break = 1 in session_starts(np.append(base, times))[:1]
    else:
        # It does if the next sessions open at its time. Later ones may be on summer time.
        clock = times - times.astype("datetime64[D]")
        spans_break = clock[0] in clock[starts[:_NEXT_SESSIONS]]
    return np.append(0, starts) if spans_break else starts


@dataclass(frozen=True)
class ReturnsSource(Source):
    """Gross returns (time, asset), from which every slice follows.

    `gap_moves` are the audit's moves across gaps, which the stored returns lack. The `verdicts`
    go by the rows of `days` and the columns of `stored_assets`. `base` is the date of the first
    prices, if the returns were taken from prices. A source that `grows` needs its `growth`.
    """

    base: np.datetime64 | None = None
    may_have_holidays: bool = False
    sums_days: bool = False  # whether an inspection of bars also gives their `DaySums`
    gap_moves: Sequence[AuditEntry] = ()
    verdicts: Verdicts = field(default_factory=no_verdicts)
    growth: Growth | None = None

    @property
    def days(self) -> "ReturnsSource":
        return self

    @property
    def held_days(self) -> "ReturnsSource":
        """The `days` with the weights, as holdings grow from day to day."""
        return self

    @property
    def first_days_read(self) -> list[int]:
        """The row of `days` at which the read of each block begins."""
        return [self.rules.first_row_needed(edge) for edge in self.edges[:-1]]

    @property
    def from_prices(self) -> bool:
        return self.base is not None

    @cached_property
    def has_bars(self) -> bool:
        return has_bars(self.times)

    @property
    def _columns(self) -> Ints:
        columns = self.rules.columns
        return np.arange(len(self.stored_assets)) if columns is None else columns

    @cached_property
    def picked_verdicts(self) -> Verdicts:
        """The verdicts on the `assets`, by their columns."""
        places = np.full(len(self.stored_assets), -1)
        places[self._columns] = np.arange(len(self._columns))
        return in_columns(self.verdicts, places)

    def with_picked_verdicts(self, verdicts: Verdicts) -> Self:
        return replace(self, verdicts=in_columns(verdicts, self._columns))

    @cached_property
    def _effects(self) -> Verdicts:
        return with_effect(self.picked_verdicts)

    @cached_property
    def gap_cells(self) -> Cells:
        """The `gap_moves` of the `assets` whose size is known."""
        columns = {asset: at for at, asset in enumerate(self.assets)}
        moves = [each for each in self.gap_moves if each.asset in columns and each.value]
        dates = np.array([each.date for each in moves], "M8[ns]")
        cells = Cells(
            self.times.searchsorted(dates),
            np.array([columns[each.asset] for each in moves], int),
            np.array([each.value for each in moves], float),
        )
        return cells.take(among(dates, self.times))

    @cached_property
    def day_numbers(self) -> Ints:
        """The market's day of each date, counted from 1970."""
        return market_days(self.times).astype("M8[D]").astype(np.int32)

    @cached_property
    def years(self) -> Ints:
        return (self.day_numbers.astype("M8[D]").astype("M8[Y]").astype(int) + 1970).astype(
            np.int16
        )

    @cached_property
    def sampled(self) -> list[range]:
        """The runs of dates on which assets are tested for being out of step. Bars have none."""
        return [] if self.has_bars else sampled_spans(len(self.times), len(self.assets))

    @cached_property
    def _inspection_plan(self) -> InspectionPlan:
        is_sampled = np.zeros(len(self.times), dtype=bool)
        for span in self.sampled:
            is_sampled[span.start : span.stop] = True
        days = self.day_numbers if self.sums_days and self.has_bars else None
        return InspectionPlan(self.years, is_sampled if self.sampled else None, days)

    def _rules(self, options: FitOptions) -> Rules:
        carries = self.from_prices and options.carries(self.has_bars)
        return Rules(
            options.max_move,
            options.lag,
            stale=options.stale_run(self.has_bars),
            drops_errors=options.errors == "drop",
            bridges=options.gaps == "bridge" or carries,
            carries=carries,
            breaks=overnight_rows(self.times, self.base, options),
        )

    @property
    def row_cells(self) -> int:
        return len(self.assets) * (2 if self.weights else 1)

    @cached_property
    def weighting(self) -> Weighting | None:
        if self.weights is None:
            return None
        return Weighting.of(self.weights, self.weighed_at, self.assets, self.options.counts_cash)

    @cached_property
    def fresh_dates(self) -> Bools:
        """On which dates growing holdings are as their snapshot gives them."""
        assert self.weighting is not None
        held_at = self.options.weights_date
        first_later_row = rows_within(self.times, market_days(self.times), None, held_at)[1]
        return self.weighting.fresh_dates(first_later_row)

    @cached_property
    def _growth(self) -> Growth:
        assert self.growth is not None
        return self.growth.of_assets(self.assets)

    def _growth_before(self, row: int) -> Lazy:
        """How far each holding has grown between its snapshot and the start of this row."""
        growth = self._growth
        known = int(growth.rows.searchsorted(row, "right")) - 1
        earliest = int(growth.rows[known]) if known >= 0 else 0
        if len(fresh := np.flatnonzero(self.fresh_dates[earliest : row + 1])):
            first, factors = earliest + int(fresh[-1]), np.ones(len(self.assets))
        else:
            first, factors = earliest, growth.factors[known]
        if first == row:
            return Lazy.of(factors)
        return self._judged(first, row).then(
            growth_after, rules=self.rules, first_row=first, before=factors
        )

    @property
    def _mark(self) -> Callable[[Floats, int], Marks]:
        return partial(mark_block, rules=self.rules, groups=self.groups, has_bars=self.has_bars)

    def marks(self, start: int, stop: int) -> Lazy:
        """The `Marks` of these dates."""
        return self.stored(start, stop).then(self.rules.pick).then(self._mark, start=start)

    def unjudged(self, start: int, stop: int, with_gap_moves: bool = False) -> Lazy:
        """The returns of the `assets` on these dates, under no rule."""
        gaps = self.gap_cells
        gaps = gaps.take((gaps.rows >= start) & (gaps.rows < stop) & with_gap_moves)
        return self.stored(start, stop).then(
            unjudged_returns, rules=self.rules, first_row=start, gap_moves=gaps
        )

    def judged(
        self, first: int, stop: int, lead: int = 0, inspect: bool = False, mark: bool = False
    ) -> Lazy:
        """These dates as a `ReadBlock`. The first `lead` are neither inspected nor marked."""
        block = self._judged(first, stop, lead, inspect, mark)
        if self.weighting is None:
            return block
        snapshots = self.weighting.block(first, stop)
        if not self.grows:
            return block.then(with_fixed_positions, snapshots=snapshots)
        return block.then(
            with_grown_positions,
            snapshots=snapshots,
            rules=self.rules,
            first_row=first,
            is_fresh=self.fresh_dates[first:stop],
            earlier_growth=self._growth_before(first),
            first_returns=self._growth.first_returns,
        )

    def _judged(
        self, first: int, stop: int, lead: int = 0, inspect: bool = False, mark: bool = False
    ) -> Lazy:
        verdicts = self._effects
        return self.stored(first, stop).then(
            judge_block,
            rules=self.rules,
            first_row=first,
            verdicts=verdicts[(verdicts["first"] < stop) & (verdicts["stop"] > first)],
            notes_presence=inspect
            and self.from_prices
            and self.has_bars
            and not self.rules.bridges,
            mark=self._mark if mark else None,
            lead=lead,
        )

    def read(
        self,
        start: int,
        stop: int,
        step: Callable[..., object],
        inspect: bool = False,
        mark: bool = False,
    ) -> Lazy:
        """What `step` makes of the `ReadBlock` that these dates need, given `rules` and `start`."""
        first = self.rules.first_row_needed(start)
        block = self.judged(first, stop, start - first, inspect, mark)
        return block.then(step, rules=self.rules, start=start)

    def screened(self, start: int, stop: int) -> Lazy:
        """These dates as `Screened`."""
        return self.read(start, stop, screen_block)

    def spans(self, start: int, stop: int) -> list[tuple[int, int]]:
        """These dates, cut at the edges of the blocks."""
        return list(pairwise([start, *(edge for edge in self.edges if start < edge < stop), stop]))

    def values(self, start: int, stop: int) -> Lazy:
        return self.read(start, stop, partial(screen_block, only_to_fit=True)).then(fitted_returns)

    def with_lag(self, lag: int) -> Self:
        return replace(self, rules=replace(self.rules, lag=lag))

    def with_breaks(self) -> Self:
        """The source with its returns across breaks in trading, which the index may leave out."""
        return replace(self, rules=replace(self.rules, breaks=None))

    def chunk(self, start: int, stop: int, inspect: bool = False, mark: bool = False) -> Lazy:
        plan = self._inspection_plan.of_rows(start, stop) if inspect else None
        step = partial(block_of_returns, plan=plan, groups=self.groups)
        return self.read(start, stop, step, inspect, mark)


@dataclass(frozen=True)
class ComparisonSource(Source):
    """Slices (time, asset_i, asset_j): a user's own, or those of the dense layout."""

    @property
    def row_cells(self) -> int:
        return len(self.assets) ** 2

    def with_rules(self, options: FitOptions, tables: AssetTables) -> Self:
        names = ["lag", "gaps", "hours", "min_coverage"]
        names += [name for name in ("stale", "max_move") if getattr(options, name) not in _OFF]
        why = f"{self.name} holds comparisons, not returns"
        refuse_unless_default(options, names, why)
        given = {"overrides": tables.overrides, "groups": tables.groups, "weights": self.weights}
        if name := next((name for name, table in given.items() if table), None):
            raise InputError(f"{why}, so {option(name)} cannot apply. Leave it out.")
        return super().with_rules(options, tables)

    def values(self, start: int, stop: int) -> Lazy:
        labels = {"name": self.name, "times": self.times[start:stop], "assets": self.assets}
        return self.stored(start, stop).then(
            checked_slices, rules=self.rules, start=start, **labels
        )

    def chunk(self, start: int, stop: int, inspect: bool = False, mark: bool = False) -> Lazy:
        return self.values(start, stop).then(block_of_slices, start=start)


class StoreReference(NamedTuple):
    """A Zarr store that was fitted in place: what kind of values it holds, and its holidays.

    The `marks` show which of its files have been touched since.
    """

    url: str
    kind: str
    holidays: list[str]
    marks: Sequence[str] = ()
    rows_a_mark: int = 1


@dataclass(frozen=True)
class BuiltSource:
    """A source, and what reading its input found that no later fit can work out again.

    `base_date` is the date of the first prices, if the input held prices. A source that
    `holds_days` is compounded to weeks or months as it is read. `hours` are the regular session
    of an input of bars. Any `weights` that have no date were held at the close of `weights_date`.
    """

    source: Source
    audit: list[AuditEntry]
    base_date: str | None = None
    last_prices: LastPrices = field(default_factory=dict)
    store: StoreReference | None = None
    warnings: list[str] = field(default_factory=list)
    open_interval: OpenInterval | None = None
    holds_days: bool = False
    hours: Hours | None = None
    weights: Weights | None = None
    weights_date: str | None = None
