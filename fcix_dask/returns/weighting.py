"""The snapshots of weights that go with a table of returns. They are read block by block too."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.arrays import begins_run
from fcix_dask.inputs.side_tables.weights import Weights, without_noise
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.returns.book import Positions
from fcix_dask.tensor.weights import BlockWeights


@dataclass(frozen=True)
class Weighting:
    """The snapshot that is `in_force` on each date, and the `columns` of the names' assets.

    Both have -1 for none. `is_cash` says which names are counted as cash.
    """

    weights: Weights
    in_force: Ints
    columns: Ints
    is_cash: Bools
    n_assets: int

    @classmethod
    def of(cls, weights: Weights, times: Times, assets: Sequence[str], counts_cash: bool) -> Self:
        places = {asset: at for at, asset in enumerate(assets)}
        columns = np.array([places.get(asset, -1) for asset in weights.assets], dtype=np.int32)
        is_cash = weights.is_cash & counts_cash
        return cls(weights, weights.in_force(times), columns, is_cash, len(assets))

    def fresh_dates(self, last_fixed_row: int) -> Bools:
        """On which dates the holdings are as their snapshot gives them, and have not yet grown.

        A snapshot that has no date is so up to the `last_fixed_row`.
        """
        is_fresh = begins_run(self.in_force) | (self.in_force < 0)
        if np.isnat(self.weights.times[0]):
            is_fresh[: last_fixed_row + 1] |= self.in_force[: last_fixed_row + 1] == 0
        return is_fresh

    def block(self, start: int, stop: int) -> Lazy:
        """The `Positions` of these dates, as their snapshots give them."""
        snapshots, rows = np.unique(self.in_force[start:stop], return_inverse=True)
        # A block that is wholly before the first snapshot still reads one, for its shape.
        stored = snapshots[snapshots >= 0] if snapshots[-1] >= 0 else np.array([0])
        return self.weights.read(stored).then(
            _as_positions,
            columns=self.columns,
            is_cash=self.is_cash,
            n_assets=self.n_assets,
            rows=rows,
            has_none=snapshots[0] < 0,
        )


def _as_positions(
    table: Floats, columns: Ints, is_cash: Bools, n_assets: int, rows: Ints, has_none: bool
) -> Positions:
    """The positions in assets, cash and unpriced names, from a table with a column for each name.

    With `has_none`, the first dates come before any snapshot, and get a row of zeros.
    """
    table = without_noise(table)
    if has_none:
        table = np.vstack([np.zeros(table.shape[1]), table])
    # The unit is arbitrary, and this one keeps squares and products within a float's range.
    largest = np.maximum(table.max(axis=1), -table.min(axis=1))
    table *= 1 / np.where(largest > 0, largest, 1)[:, None]
    cash = table[:, is_cash].sum(axis=1)
    unpriced = np.abs(table[:, (columns < 0) & ~is_cash]).sum(axis=1)
    if not np.array_equal(columns, np.arange(n_assets)):
        table = _by_asset(table, columns, n_assets)
    return Positions(BlockWeights(table, rows), cash[rows], unpriced[rows])


def _by_asset(table: Floats, columns: Ints, n_assets: int) -> Floats:
    """A column for each asset. The weights of an asset's old name and its new one add up."""
    named = np.flatnonzero(columns >= 0)
    origins = np.full(n_assets, -1)
    origins[columns[named]] = named
    found = table.take(origins, axis=1)
    found[:, origins < 0] = 0
    for name in np.setdiff1d(named, origins):
        found[:, columns[name]] += table[:, name]
    return found


@dataclass(frozen=True)
class Growth:
    """How far holdings have grown since their snapshots, at the rows where blocks begin.

    With it, any block can be read without those before it. `factors` is (`rows`, `assets`), and
    lacks the rows on which nothing has grown. `first_returns` has the row on which each asset
    first had a return while it was held, or the number of rows.
    """

    assets: list[str]
    rows: Ints
    factors: Floats
    first_returns: Ints

    def of_assets(self, assets: list[str]) -> Self:
        if assets == self.assets:
            return self
        places = {asset: at for at, asset in enumerate(self.assets)}
        columns = [places[asset] for asset in assets]
        return type(self)(assets, self.rows, self.factors[:, columns], self.first_returns[columns])
