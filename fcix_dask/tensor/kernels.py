"""The choice between NumPy and the compiled loops, which no other package needs to know."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.tensor.compiled import Loops, compiled_loops, loops_for
from fcix_dask.tensor.slices import AnyBlock, Block, RawBlock
from fcix_dask.tensor.spread import Spread, spread_by_loop, spread_by_numpy
from fcix_dask.tensor.totals import Totals, totals_by_loop, totals_by_numpy
from fcix_dask.tensor.weights import BlockWeights

# From 512 MiB of returns on, the loops save more than the second that Numba takes to load.
FEWEST_CELLS = 2**26
# Compiling takes a process up to 200 MiB more, which a small worker does not have.
LEAST_MEMORY = 800 * 2**20


@dataclass(frozen=True)
class Kernels:
    """The work on a block of returns. It is small, and travels to the workers with each task."""

    prefers_loops: bool = False
    is_weighted: bool = False

    @classmethod
    def for_data(cls, n_cells: int, worker_memory: float, is_weighted: bool) -> Self:
        """The fastest for so many returns, on workers with so many bytes each."""
        return cls(n_cells >= FEWEST_CELLS and worker_memory >= LEAST_MEMORY, is_weighted)

    def _loops(self) -> Loops | None:
        return compiled_loops(self.is_weighted) if self.prefers_loops else None

    def block(self, returns: Floats, start: int, weights: BlockWeights | None = None) -> AnyBlock:
        """The returns in the form that a sweep takes. It takes over the array."""
        return (RawBlock if self._loops() else Block).of(returns, start, weights)

    def totals(self, returns: Floats, weights: BlockWeights | None) -> Totals:
        # The days under a weighted index of weeks are inspected without weights.
        block = RawBlock(0, returns, weights)
        if returns.flags.c_contiguous and self.prefers_loops and (loops := loops_for(block)):
            return totals_by_loop(block, loops)
        return totals_by_numpy(returns, weights)

    def rows_beyond(self, returns: Floats, limit: float) -> Ints:
        """The dates that have a rise or fall by more than a factor of `limit`."""
        if returns.flags.c_contiguous and (loops := self._loops()):
            marked = np.empty(len(returns), dtype=bool)
            loops.mark_rows_beyond(returns, limit, marked)
            return np.flatnonzero(marked)
        lowest, highest = np.fmin.reduce(returns, axis=None), np.fmax.reduce(returns, axis=None)
        if not (lowest < 1 / limit or highest > limit):
            return np.empty(0, dtype=np.intp)
        return np.flatnonzero(((returns < 1 / limit) | (returns > limit)).any(axis=1))

    def growth(self, returns: Floats) -> Floats:
        """Each asset's product of its gross returns, of which absent ones count as 1."""
        if returns.flags.c_contiguous and (loops := self._loops()):
            products = np.ones(returns.shape[1])
            loops.growth(returns, products)
            return products
        return np.asarray(np.where(returns > 0, returns, 1.0).prod(axis=0))

    def spread(self, returns: Floats, periods: Ints) -> Spread:
        """How far each date's log returns lie from their mean, by date and by period."""
        if returns.flags.c_contiguous and (loops := self._loops()):
            return spread_by_loop(returns, periods, loops)
        return spread_by_numpy(returns, periods)
