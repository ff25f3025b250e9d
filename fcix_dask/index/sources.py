"""What a fit sees: stored numbers, read through the rules, block by block."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import itemgetter
from typing import Self

import numpy as np

from fcix_dask._types import Floats, Times
from fcix_dask.errors import InputError
from fcix_dask.inputs.members import interval_rows
from fcix_dask.parallel.lazy import Lazy, Rows
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.rules import Rules
from fcix_dask.settings import FitOptions
from fcix_dask.spelling import option
from fcix_dask.stamps import day_text
from fcix_dask.store.sizes import bytes_of
from fcix_dask.tensor.slices import Block, presence

Membership = Sequence[Sequence[str]]


@dataclass(frozen=True)
class ScreenedBlock:
    """A block, and the returns that the screen took out of it."""

    block: Block
    screened: Cells
    n_bytes: int

    def __sizeof__(self) -> int:
        return self.n_bytes


def _from_slices(slices: Floats, start: int) -> ScreenedBlock:
    return ScreenedBlock(Block.of(slices, start), Cells.none(), slices.nbytes)


@dataclass(frozen=True)
class Source(ABC):
    """`stored` gives the numbers of all `stored_assets`, and `edges` cuts them into blocks."""

    name: str
    times: Times
    stored_assets: list[str]
    stored: Rows
    edges: list[int]
    rules: Rules = Rules(None, 1)  # noqa: RUF009
    intervals: Membership | None = None

    @property
    def assets(self) -> list[str]:
        columns = self.rules.columns
        return self.stored_assets if columns is None else [self.stored_assets[at] for at in columns]

    def ruled_by(self, options: FitOptions, intervals: Membership | None) -> Self:
        ruled = replace(self, rules=Rules(options.max_move, options.lag), intervals=intervals)
        return ruled.with_assets(self.assets)

    def with_assets(self, assets: Sequence[str]) -> Self:
        places = {asset: at for at, asset in enumerate(self.stored_assets)}
        is_all = list(assets) == self.stored_assets
        columns = None if is_all else np.array([places[asset] for asset in assets], dtype=np.intp)
        intervals = (
            None if self.intervals is None else interval_rows(self.intervals, self.times, assets)
        )
        return replace(self, rules=replace(self.rules, columns=columns, intervals=intervals))

    @property
    @abstractmethod
    def row_cells(self) -> int:
        """The numbers that one date takes in `chunk`."""

    @property
    def n_bytes(self) -> int:
        return bytes_of(self.row_cells, len(self.times))

    @abstractmethod
    def values(self, start: int, stop: int) -> Lazy:
        """These dates as one array, in the cheapest form that there is. NaN is absent."""

    @abstractmethod
    def chunk(self, start: int, stop: int) -> Lazy:
        """The same as a `ScreenedBlock`."""

    def slices(self, start: int, stop: int) -> Lazy:
        return self.values(start, stop).then(as_slices)

    def chunks(self) -> list[Lazy]:
        return [self.chunk(*span) for span in pairwise(self.edges)]


def _from_returns(stored: Floats, rules: Rules, start: int) -> ScreenedBlock:
    returns, screened = rules.apply(stored, start)
    return ScreenedBlock(Block.of(returns, start), screened, returns.nbytes)


def as_slices(values: Floats) -> Floats:
    """What `Source.values` gives, as (time, asset_i, asset_j)."""
    return values if values.ndim == 3 else Block.of(values.copy()).dense()


@dataclass(frozen=True)
class ReturnsSource(Source):
    """Gross returns (time, asset), from which every slice follows."""

    @property
    def row_cells(self) -> int:
        return len(self.assets)

    def _with_lag(self, start: int, stop: int) -> Lazy:
        return self.stored(self.rules.first_row_needed(start), stop)

    def values(self, start: int, stop: int) -> Lazy:
        return self._with_lag(start, stop).then(self.rules.apply, start=start).then(itemgetter(0))

    def chunk(self, start: int, stop: int) -> Lazy:
        return self._with_lag(start, stop).then(_from_returns, rules=self.rules, start=start)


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

    def ruled_by(self, options: FitOptions, intervals: Membership | None) -> Self:
        if options.lag != 1 or options.max_move not in (None, FitOptions().max_move):
            raise InputError(
                f"{self.name} holds comparisons, not returns, so {option('lag')} and "
                f"{option('max_move')} cannot apply. Leave them out."
            )
        return super().ruled_by(options, intervals)

    def values(self, start: int, stop: int) -> Lazy:
        labels = {"name": self.name, "times": self.times[start:stop], "assets": self.assets}
        return self.stored(start, stop).then(_checked, rules=self.rules, start=start, **labels)

    def chunk(self, start: int, stop: int) -> Lazy:
        return self.values(start, stop).then(_from_slices, start=start)
