"""What a fit sees: stored numbers, read through the rules, block by block."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.errors import InputError
from fcix_dask.inputs.side_tables.asset_tables import AssetTables
from fcix_dask.inputs.side_tables.members import interval_rows
from fcix_dask.inputs.side_tables.overrides import override_rows
from fcix_dask.market_hours import market_days, session_starts
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, Rows
from fcix_dask.returns.audit import AuditEntry, Reason
from fcix_dask.returns.grouping import Group, Shares
from fcix_dask.returns.inspection import Inspection, inspect_block
from fcix_dask.returns.last_prices import LastPrices
from fcix_dask.returns.rules import Rules, SetAside, among
from fcix_dask.settings import FitOptions, refuse_unless_default
from fcix_dask.stamps import day_text
from fcix_dask.store.sizes import bytes_of
from fcix_dask.tensor.kernels import Kernels
from fcix_dask.tensor.slices import AnyBlock, Block, presence

# Fits that share a pass go by number. The whole market has this one, and its groups 1, 2 and so on.
MARKET = 0


@dataclass(frozen=True)
class ScreenedBlock:
    """A block, the returns that the rules took out of it, and what the checks need of it."""

    block: AnyBlock
    n_bytes: int
    set_aside: SetAside = field(default_factory=dict)
    inspection: Inspection | None = None
    groups: Sequence[AnyBlock] = ()
    shares: Shares | None = None

    def __sizeof__(self) -> int:
        return self.n_bytes

    def parts(self, fits: Collection[int]) -> list[tuple[int, AnyBlock]]:
        """The block of each of these fits, with its number."""
        return [(at, self.block if at == MARKET else self.groups[at - 1]) for at in fits]


def _from_slices(slices: Floats, start: int) -> ScreenedBlock:
    return ScreenedBlock(Block.of(slices, start), slices.nbytes)


@dataclass(frozen=True)
class Source(ABC):
    """Numbers to fit. `stored` reads those of all `stored_assets`; `edges` cuts them in blocks."""

    name: str
    times: Times
    stored_assets: list[str]
    stored: Rows
    edges: list[int]
    rules: Rules = Rules(None, 1)  # noqa: RUF009
    tables: AssetTables = AssetTables()  # noqa: RUF009
    groups: Sequence[Group] = ()

    @property
    def assets(self) -> list[str]:
        columns = self.rules.columns
        return self.stored_assets if columns is None else [self.stored_assets[at] for at in columns]

    def with_rules(self, options: FitOptions, tables: AssetTables) -> Self:
        rules = Rules(
            options.max_move, options.lag, stale=options.stale, breaks=self._breaks(options)
        )
        return replace(self, rules=rules, tables=tables).with_assets(self.assets)

    def _breaks(self, options: FitOptions) -> Ints | None:
        return None

    def sized_for(self, executor: Executor) -> Self:
        """The source with the kernels that suit its size and these workers."""
        kernels = Kernels.for_data(len(self.times) * len(self.assets), executor.memory_per_worker())
        return replace(self, rules=replace(self.rules, kernels=kernels))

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
        return bytes_of(
            self.row_cells + sum(len(each.columns) for each in self.groups), len(self.times)
        )

    @abstractmethod
    def values(self, start: int, stop: int) -> Lazy:
        """These dates as one array, in the cheapest form that there is. NaN is absent."""

    @abstractmethod
    def chunk(self, start: int, stop: int, inspect: bool = False) -> Lazy:
        """These dates as a `ScreenedBlock`."""

    def slices(self, start: int, stop: int) -> Lazy:
        return self.values(start, stop).then(as_slices)

    def chunks(self, inspect: bool = False) -> list[Lazy]:
        return [self.chunk(*span, inspect) for span in pairwise(self.edges)]


def _from_returns(
    stored: Floats,
    rules: Rules,
    start: int,
    years: Ints | None,
    groups: Sequence[Group],
    from_prices: bool,
) -> ScreenedBlock:
    """Apply the rules to a block of returns. Given the `years` of its dates, inspect it too."""
    returns, lead = rules.pick(stored), start - rules.first_row_needed(start)
    were_there = returns[lead:] > 0 if from_prices and years is not None else None
    set_aside = rules.set_aside(returns, start)
    fitted, inspection = rules.finish(returns, start), None
    if years is not None:
        screened = set_aside[Reason.LARGE_MOVE]
        if rules.intervals is not None:
            screened = screened.take(among(rules.intervals, screened))
        if rules.lag > 1:
            rules.mask_non_members(returns[lead:], start)
        inspection = inspect_block(
            returns[lead:], were_there, screened, start, years, rules.kernels
        )
    own = [group.returns(fitted, start) for group in groups]
    shares = Shares.of(own) if own and inspection else None
    size = sum(each.nbytes for each in (returns, *own))
    whole, *blocks = (rules.kernels.block(each, start) for each in (fitted, *own))
    return ScreenedBlock(whole, size, set_aside, inspection, blocks, shares)


def as_slices(values: Floats) -> Floats:
    """What `Source.values` gives, as (time, asset_i, asset_j)."""
    return values if values.ndim == 3 else Block.of(values.copy()).dense()


def overnight_rows(times: Times, options: FitOptions) -> Ints | None:
    """The rows whose returns span a break in trading, if such returns are left out."""
    if options.overnight == "keep" or not len(starts := session_starts(times)):
        return None
    # The first return spans a break too, if it falls at a time at which sessions open.
    clock = times - times.astype("datetime64[D]")
    return np.append(0, starts) if (clock[starts] == clock[0]).any() else starts


@dataclass(frozen=True)
class ReturnsSource(Source):
    """Gross returns (time, asset), from which every slice follows."""

    from_prices: bool = False
    may_have_holidays: bool = False

    @cached_property
    def years(self) -> Ints:
        return (market_days(self.times).astype("datetime64[Y]").astype(int) + 1970).astype(np.int16)

    def _breaks(self, options: FitOptions) -> Ints | None:
        return overnight_rows(self.times, options)

    @property
    def row_cells(self) -> int:
        return len(self.assets)

    def _with_lag(self, start: int, stop: int) -> Lazy:
        return self.stored(self.rules.first_row_needed(start), stop)

    def values(self, start: int, stop: int) -> Lazy:
        return self._with_lag(start, stop).then(self.rules.apply, start=start)

    def chunk(self, start: int, stop: int, inspect: bool = False) -> Lazy:
        years = self.years[start:stop] if inspect else None
        return self._with_lag(start, stop).then(
            _from_returns,
            rules=self.rules,
            start=start,
            years=years,
            groups=self.groups,
            from_prices=self.from_prices,
        )


def _checked(
    stored: Floats, rules: Rules, start: int, name: str, times: Times, assets: list[str]
) -> Floats:
    slices = rules.pick(stored)
    if not (slices.min() > 0 and slices.max() < np.inf):
        present = presence(slices)
        wanted = present[:, :, None] & present[:, None, :]
        wrong = np.where(wanted, ~((slices > 0) & (slices < np.inf)), ~np.isnan(slices))
        if wrong.any():
            row, i, j = np.unravel_index(wrong.argmax(), wrong.shape)
            raise InputError(
                f"{name}: on {day_text(times[row])}, the comparison of {assets[i]} with "
                f"{assets[j]} is {slices[row, i, j]}. Every pair of assets that are present needs "
                "a positive number. To leave an asset out of a date, make its whole row and "
                "column NaN."
            )
    rules.mask_non_members(slices, start)
    return slices


@dataclass(frozen=True)
class ComparisonSource(Source):
    """Slices (time, asset_i, asset_j): a user's own, or those of the dense layout."""

    @property
    def row_cells(self) -> int:
        return len(self.assets) ** 2

    def with_rules(self, options: FitOptions, tables: AssetTables) -> Self:
        names = [
            "lag",
            "stale",
            "gaps",
            "min_coverage",
            *(["max_move"] if options.max_move else []),
        ]
        why = f"{self.name} holds comparisons, not returns"
        refuse_unless_default(options, names, why)
        for name in (name for name in ("overrides", "groups") if getattr(tables, name)):
            raise InputError(f"{why}, so {option(name)} cannot apply. Leave it out.")
        return super().with_rules(options, tables)

    def values(self, start: int, stop: int) -> Lazy:
        labels = {"name": self.name, "times": self.times[start:stop], "assets": self.assets}
        return self.stored(start, stop).then(_checked, rules=self.rules, start=start, **labels)

    def chunk(self, start: int, stop: int, inspect: bool = False) -> Lazy:
        return self.values(start, stop).then(_from_slices, start=start)


class StoreReference(NamedTuple):
    """A Zarr store that was fitted in place: what kind of values it holds, and its holidays."""

    url: str
    kind: str
    holidays: list[str]


@dataclass(frozen=True)
class BuiltSource:
    """A source, and what reading its input found that no later fit can work out again.

    `base_date` is the date of the first prices, if the input held prices.
    """

    source: Source
    audit: list[AuditEntry]
    base_date: str | None = None
    last_prices: LastPrices = field(default_factory=dict)
    store: StoreReference | None = None
    warnings: list[str] = field(default_factory=list)
