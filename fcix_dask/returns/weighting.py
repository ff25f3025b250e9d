"""The weights of a table of returns, which are read block by block as the returns are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.inputs.side_tables.weights import Weights
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.tensor.weights import BlockWeights


@dataclass(frozen=True)
class Weighting:
    """`in_force` has each date's snapshot, and `columns` each name's asset. -1 is none."""

    weights: Weights
    in_force: Ints
    columns: Ints
    n_assets: int

    @classmethod
    def of(cls, weights: Weights, times: Times, assets: Sequence[str]) -> Self:
        places = {asset: at for at, asset in enumerate(assets)}
        columns = np.array([places.get(asset, -1) for asset in weights.assets], dtype=np.int32)
        return cls(weights, weights.in_force(times), columns, len(assets))

    def block(self, start: int, stop: int) -> Lazy:
        """The `BlockWeights` of these dates, as shares of each snapshot's whole weight."""
        snapshots, rows = np.unique(self.in_force[start:stop], return_inverse=True)
        # A block that is wholly before the first snapshot still reads one, for its shape.
        stored = snapshots[snapshots >= 0] if snapshots[-1] >= 0 else np.array([0])
        return self.weights.read(stored).then(
            _as_block,
            columns=self.columns,
            n_assets=self.n_assets,
            rows=rows,
            has_none=snapshots[0] < 0,
        )


def _as_block(
    table: Floats, columns: Ints, n_assets: int, rows: Ints, has_none: bool
) -> BlockWeights:
    """With `has_none`, the first dates come before any snapshot, and get a row of zeros."""
    table = np.array(table, order="C")
    np.fmax(table, np.zeros(table.shape[1]), out=table)
    totals = (table @ np.ones(table.shape[1]))[:, None]
    if not np.array_equal(columns, np.arange(n_assets)):
        table = _by_asset(table, columns, n_assets)
    table *= 1 / np.where(totals > 0, totals, 1)
    return BlockWeights(np.vstack([np.zeros(n_assets), table]) if has_none else table, rows)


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
