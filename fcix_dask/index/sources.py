"""The tensor that a fit sees: stored numbers, read through the rules, block by block."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import itemgetter

import numpy as np

from fcix_dask._types import Floats, Times
from fcix_dask.errors import InputError
from fcix_dask.inputs.members import interval_rows
from fcix_dask.parallel.lazy import Lazy, Rows
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.rules import Rules
from fcix_dask.stamps import day_text
from fcix_dask.tensor.slices import Block

Membership = Sequence[Sequence[str]]


@dataclass(frozen=True)
class ScreenedBlock:
    """A block, and the returns that the screen took out of it."""

    block: Block
    screened: Cells
    n_bytes: int

    def __sizeof__(self) -> int:
        return self.n_bytes


class _BadSlice(Exception):
    """args are the row, the two assets and the value."""


def _from_returns(stored: Floats, rules: Rules, start: int) -> ScreenedBlock:
    returns, screened = rules.apply(stored, start)
    return ScreenedBlock(Block.of(returns, start), screened, returns.nbytes)


def _from_slices(slices: Floats, start: int) -> ScreenedBlock:
    return ScreenedBlock(Block.of(slices, start), Cells.none(), slices.nbytes)


def _expand(chunk: ScreenedBlock) -> Floats:
    return chunk.block.dense()


def _own_slices(stored: Floats, rules: Rules, start: int) -> Floats:
    slices = rules.pick(stored)
    if not (slices.min() > 0 and slices.max() < np.inf):
        present = ~np.isnan(np.diagonal(slices, axis1=1, axis2=2))
        wanted = present[:, :, None] & present[:, None, :]
        wrong = np.where(wanted, ~((slices > 0) & (slices < np.inf)), ~np.isnan(slices))
        if wrong.any():
            row, i, j = np.unravel_index(wrong.argmax(), wrong.shape)
            raise _BadSlice(start + int(row), int(i), int(j), float(slices[row, i, j]))
    rules.mask_non_members(slices, start)
    return slices


@dataclass(frozen=True)
class Tensor:
    """`stored` gives returns, or with `is_own` a user's own slices, for all of `stored_assets`.

    `dense` gives the slices as they are fitted, where the dense layout has them.
    """

    name: str
    times: Times
    stored_assets: list[str]
    stored: Rows
    edges: list[int]
    is_own: bool = False
    rules: Rules = Rules(None, 1)  # noqa: RUF009
    intervals: Membership | None = None
    dense: Rows | None = None

    @property
    def assets(self) -> list[str]:
        columns = self.rules.columns
        return self.stored_assets if columns is None else [self.stored_assets[at] for at in columns]

    @property
    def is_dense(self) -> bool:
        return self.is_own or self.dense is not None

    def n_bytes(self, dense: bool) -> int:
        return 8 * len(self.times) * len(self.assets) ** (2 if dense or self.is_own else 1)

    def ruled_by(self, max_move: float | None, lag: int, intervals: Membership | None) -> "Tensor":
        return replace(self, rules=Rules(max_move, lag), intervals=intervals).with_assets(
            self.assets
        )

    def with_assets(self, assets: Sequence[str]) -> "Tensor":
        places = {asset: at for at, asset in enumerate(self.stored_assets)}
        is_all = list(assets) == self.stored_assets
        columns = None if is_all else np.array([places[asset] for asset in assets], dtype=np.intp)
        intervals = (
            None if self.intervals is None else interval_rows(self.intervals, self.times, assets)
        )
        return replace(self, rules=replace(self.rules, columns=columns, intervals=intervals))

    def chunk(self, start: int, stop: int) -> Lazy:
        """These dates, in the cheapest form that there is."""
        if self.is_own:
            return self.slices(start, stop).then(_from_slices, start=start)
        stored = self.stored(self.rules.first_row_needed(start), stop)
        return stored.then(_from_returns, rules=self.rules, start=start)

    def slices(self, start: int, stop: int) -> Lazy:
        """These dates as (time, asset_i, asset_j), NaN where absent."""
        if self.is_own:
            return self.stored(start, stop).then(_own_slices, rules=self.rules, start=start)
        return self.dense(start, stop) if self.dense else self.chunk(start, stop).then(_expand)

    def values(self, start: int, stop: int) -> Lazy:
        """These dates as one array: the returns that are fitted, or a user's own slices."""
        if self.is_own:
            return self.slices(start, stop)
        stored = self.stored(self.rules.first_row_needed(start), stop)
        return stored.then(self.rules.apply, start=start).then(itemgetter(0))

    def chunks(self, dense: bool = False) -> list[Lazy]:
        spans = list(pairwise(self.edges))
        if dense:
            return [self.slices(*span).then(_from_slices, start=span[0]) for span in spans]
        return [self.chunk(*span) for span in spans]

    @contextmanager
    def explaining_bad_slices(self) -> Iterator[None]:
        try:
            yield
        except _BadSlice as bad:
            row, i, j, value = bad.args
            raise InputError(
                f"{self.name}: on {day_text(self.times[row])}, the comparison of {self.assets[i]} "
                f"with {self.assets[j]} is {value}. Every pair of assets that are present needs a "
                "positive number. To leave an asset out of a date, make its whole row and column "
                "NaN."
            ) from None
