"""The two layouts of the tensor, behind the few products that the fit needs.

A `Slices` is a short run of dates, small enough to stay in the processor's cache. Loadings have
the shape (fits, assets), so that many fits can share one pass over the data.

The pair (i, j) enters the fit with the weight m_i m_j. A date's m add up to its number of assets.
So without weights, m is 1 for an asset that is present and 0 for one that is not.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.tensor.weights import BlockWeights

TILE_CELLS = 2**17
# A tile adds to sums that are as large as a row for each fit, which very few rows do not repay.
_FEWEST_ROWS = 32
# Stands for an absent return: it adds nothing to a sum, and 0 / ABSENT is 0 where 0 / 0 is not.
ABSENT = 1e-100


def presence(values: Floats) -> Bools:
    """Which assets each date has, in returns (time, asset) or slices (time, asset, asset)."""
    return (np.diagonal(values, axis1=1, axis2=2) if values.ndim == 3 else values) > 0


def tile_spans(values: Floats) -> list[slice]:
    """Runs of dates that each stay in the processor's cache."""
    rows = max(_FEWEST_ROWS if values.ndim == 2 else 1, TILE_CELLS // values[0].size)
    return [slice(at, at + rows) for at in range(0, len(values), rows)]


def count_rows(chosen: Bools) -> Ints:
    if not chosen.any():
        return np.zeros(len(chosen), dtype=np.int64)
    if chosen.shape[1] < 256:
        # The counts fit in a byte, and on short rows this is twice as fast as a sum.
        return np.asarray(np.einsum("ti->t", chosen.view(np.uint8)), dtype=np.int64)
    narrowest = np.uint16 if chosen.shape[1] < 2**16 else np.uint32
    return np.asarray(chosen.view(np.uint8).sum(axis=1, dtype=narrowest), dtype=np.int64)


class Contraction(NamedTuple):
    """What a sweep needs of a tile, given x and y. The three share their intermediate arrays."""

    cross: Floats  # x' A_t y, as (fits, dates)
    pull: Callable[[Floats], tuple[Floats, Floats]]  # from z, sum z_t A_t y and sum z_t A_t' x
    energy: Callable[[], Floats]  # the squared Frobenius norm of each slice


class MaskRuns(NamedTuple):
    """The weights m of a tile, with one row of `masks` for each run of dates that shares them."""

    masks: Floats
    starts: Ints
    run_of_date: Ints


class Slices(ABC):
    """Consecutive slices A_t. A date with under two assets counts as having none."""

    present: Bools  # (dates, assets), or a single row that holds for every date
    counts: Ints

    @property
    def mask(self) -> Floats:
        """Each asset's weight m, in the shape of `present` or as (dates, assets)."""
        return self.present.astype(np.float64)

    @property
    def mask_runs(self) -> MaskRuns:
        return self._mask_runs_of(self.present, (self.present[1:] != self.present[:-1]).any(axis=1))

    def _mask_runs_of(self, mask: Floats | Bools, changes: Bools) -> MaskRuns:
        begins = np.zeros(len(self), dtype=bool)
        begins[0], begins[1 : len(mask)] = True, changes
        starts = np.flatnonzero(begins)
        rows = mask if len(starts) == len(mask) else mask[starts]
        return MaskRuns(rows.astype(np.float64, copy=False), starts, begins.cumsum() - 1)

    @property
    def square_sums(self) -> Floats | Ints:
        """Each date's sum of the squares of m."""
        return self.counts

    @property
    def present_weights(self) -> Floats | float:
        """The m of the assets that are present, in the smallest form that broadcasts."""
        return 1.0

    def _set_presence(self, present: Bools) -> None:
        counts = count_rows(present)
        lonely = counts == 1
        present[lonely] = False
        counts[lonely] = 0
        unchanging = counts.min() == counts.max() and bool((present == present[0]).all())
        self.present = present[:1].copy() if unchanging else present
        self.counts = counts

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def presence(self) -> Bools:
        return np.broadcast_to(self.present, (len(self), self.present.shape[1]))

    @abstractmethod
    def contract(self, x: Floats, y: Floats) -> Contraction:
        """The products with the loadings."""

    @abstractmethod
    def cross_without_each(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """x' A_t y, and the same without each asset's row and column, as (dates, assets)."""

    @abstractmethod
    def full(self) -> Floats:
        """The slices as (dates, assets, assets), zero where an asset is absent."""


class Factored(Slices):
    """Slices r_ti / r_tj, held as the returns r. Takes over the array that it is given."""

    def __init__(self, returns: Floats) -> None:
        self.returns = returns
        n_dates, n_assets = returns.shape
        self.is_whole = n_assets > 1 and returns[[0, -1]].min() > 0 and returns.min() > 0
        if self.is_whole:
            self.present = np.ones((1, n_assets), dtype=bool)
            self.counts = np.full(n_dates, n_assets)
            return
        self._set_presence(presence(returns))
        # A full array, because NumPy's fmax with a scalar is three times slower.
        np.fmax(returns, np.full_like(returns, ABSENT), out=returns)
        returns[self.counts == 0] = ABSENT

    def contract(self, x: Floats, y: Floats) -> Contraction:
        r, s = self.returns, (1 if self.is_whole else self.present) / self.returns
        rx, sy = x @ r.T, y @ s.T
        return Contraction(
            rx * sy,
            lambda z: ((z * sy) @ r, (z * rx) @ s),
            lambda: np.einsum("ti,ti->t", r, r) * np.einsum("ti,ti->t", s, s),
        )

    def cross_without_each(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        rx, sy = self.returns * (self.present_weights * x), self.mask * y / self.returns
        cross = row_sums(rx) * row_sums(sy)
        return cross, np.multiply(sum_of_the_others(rx), sum_of_the_others(sy), out=rx)

    def full(self) -> Floats:
        divisors = np.where(self.present, self.returns, np.inf)
        return (self.returns * self.present)[:, :, None] / divisors[:, None, :]


class Weighted(Factored):
    """Factored slices whose assets have `weights`, as `BlockWeights.by_date` gives them."""

    def __init__(self, returns: Floats, weights: Floats) -> None:
        super().__init__(returns)
        mask = weights * self.present
        totals = mask @ np.ones(mask.shape[1])
        mask *= (self.counts[: len(mask)] / np.where(totals > 0, totals, 1))[:, None]
        self._mask = mask
        self._square_sums = np.broadcast_to(np.vecdot(mask, mask), len(self))

    @property
    def mask(self) -> Floats:
        return self._mask

    @property
    def square_sums(self) -> Floats:
        return self._square_sums

    @property
    def present_weights(self) -> Floats:
        return self._mask

    @property
    def mask_runs(self) -> MaskRuns:
        return self._mask_runs_of(self._mask, np.ones(len(self._mask) - 1, dtype=bool))

    def contract(self, x: Floats, y: Floats) -> Contraction:
        r, s = self._mask * self.returns, self._mask / self.returns
        rx, sy = x @ r.T, y @ s.T
        return Contraction(
            rx * sy,
            lambda z: ((z * sy) @ r, (z * rx) @ s),
            lambda: np.vecdot(r, self.returns) * (s / self.returns).sum(axis=1),
        )


class Dense(Slices):
    """Slices in full, in which whole assets may be NaN. Takes over the array that it is given."""

    def __init__(self, slices: Floats) -> None:
        self.slices = slices
        self._set_presence(presence(slices))
        for matrix, present in zip(slices, self.presence, strict=True):
            absent = np.flatnonzero(~present)
            matrix[absent] = 0
            matrix[:, absent] = 0

    def _products(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return y @ self.slices.transpose(0, 2, 1), x @ self.slices

    def contract(self, x: Floats, y: Floats) -> Contraction:
        ay, ax = self._products(x, y)
        flat = self.slices.reshape(len(self), -1)
        return Contraction(
            np.einsum("tki,ki->kt", ay, x),
            lambda z: (np.einsum("kt,tki->ki", z, ay), np.einsum("kt,tki->ki", z, ax)),
            lambda: np.vecdot(flat, flat),
        )

    def cross_without_each(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        ay, ax = self._products(x, y)
        corner = np.diagonal(self.slices, axis1=1, axis2=2) * x * y
        return ay @ x, sum_of_the_others(x * ay) - y * ax + corner

    def full(self) -> Floats:
        return self.slices


def row_sums(values: Floats) -> Floats:
    """As a product, which on short rows is several times as fast as NumPy's sum."""
    return values @ np.ones(values.shape[-1], values.dtype)


def sum_of_the_others(terms: Floats) -> Floats:
    """Each row's sum less each of its terms, in place."""
    return np.subtract(row_sums(terms)[..., None], terms, out=terms)


@dataclass(frozen=True)
class Block:
    """One chunk of the tensor: the number of its first date, and its tiles."""

    start: int
    tiles: list[Slices]

    @classmethod
    def of(cls, values: Floats, start: int = 0, weights: BlockWeights | None = None) -> "Block":
        """Take over returns (time, asset) or slices (time, asset, asset), NaN where absent.

        Only returns can have `weights`.
        """
        layout = Factored if values.ndim == 2 else Dense
        spans = tile_spans(values)
        if weights is None:
            return cls(start, [layout(values[span]) for span in spans])
        tiles = [Weighted(values[span], weights.of_dates(span).by_date()) for span in spans]
        return cls(start, list(tiles))

    @property
    def present_assets(self) -> Bools:
        """Which assets are present on any date."""
        return np.asarray(np.any([tile.present.any(axis=0) for tile in self.tiles], axis=0))

    def of_assets(self, columns: Ints) -> "Block":
        """A block of returns with only these assets, as one tile. No other may be present."""

        def joined(arrays: Iterable[np.ndarray]) -> np.ndarray:
            shapes = (tile.presence.shape for tile in self.tiles)
            return np.concatenate(
                [each.take(columns, axis=1) for each in map(np.broadcast_to, arrays, shapes)]
            )

        tiles = cast(list[Factored], self.tiles)
        returns = joined(tile.returns for tile in tiles)
        returns *= joined(tile.present for tile in tiles)
        if isinstance(tiles[0], Weighted):
            return Block(self.start, [Weighted(returns, joined(tile.mask for tile in tiles))])
        return Block(self.start, [Factored(returns)])

    def dense(self) -> Floats:
        """The slices in full, NaN where an asset is absent."""
        slices = np.concatenate([tile.full() for tile in self.tiles])
        slices[slices == 0] = np.nan
        return slices


@dataclass(frozen=True)
class RawBlock:
    """Returns as they were read, for the compiled loops. Other work gets tiles made for it."""

    start: int
    returns: Floats
    weights: BlockWeights | None = None

    @classmethod
    def of(cls, returns: Floats, start: int = 0, weights: BlockWeights | None = None) -> "RawBlock":
        return cls(start, np.ascontiguousarray(returns), weights)

    @property
    def tiles(self) -> list[Slices]:
        return Block.of(self.returns.copy(), self.start, self.weights).tiles


AnyBlock = Block | RawBlock


def row_medians(values: Floats) -> Floats:
    """Each row's median, less NaN. A row with no number has NaN, and raises no warning."""
    ordered, counts = np.sort(values, axis=1), count_rows(values == values)
    rows = np.arange(len(values))
    return np.asarray(ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2


def row_medians_and_mads(values: Floats) -> tuple[Floats, Floats]:
    """Each row's median, and its median absolute deviation from that."""
    medians = row_medians(values)
    return medians, row_medians(np.abs(values - medians[:, None]))
