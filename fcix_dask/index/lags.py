"""A source at other lags than its own: the index at one, or blocks that serve several at once."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np
import xarray as xr

from fcix_dask._types import Floats
from fcix_dask.errors import Diagnostics
from fcix_dask.index.blocks import ReadBlock
from fcix_dask.index.describe import describe_fits
from fcix_dask.index.fitting import fit_market_and_groups
from fcix_dask.index.prepare import prepare
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.index.workspace import RunContext, Workspace
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.returns.rules import Rules, running_products
from fcix_dask.settings import FitOptions
from fcix_dask.tensor.slices import AnyBlock
from fcix_dask.tensor.weights import BlockWeights


@dataclass(frozen=True)
class LaggedBlock:
    """Screened returns, with the earlier rows that the longest lag, that of `rules`, needs."""

    returns: Floats
    rules: Rules
    start: int
    weights: BlockWeights | None

    def __sizeof__(self) -> int:
        return self.returns.nbytes

    def parts(self, lags: Collection[int]) -> Iterator[tuple[int, AnyBlock]]:
        """One at a time, or they would take ten times the memory."""
        lead = self.start - self.rules.first_row_needed(self.start)
        for lag, product in enumerate(islice(running_products(self.returns), max(lags)), 1):
            if lag in lags:
                own = self.rules.in_universe(product[lead:].copy(), self.start, self.weights, lag)
                yield lag, self.rules.kernels.block(own.returns, self.start, own.weights)


def _screened(read: ReadBlock, rules: Rules, start: int) -> LaggedBlock:
    return LaggedBlock(
        read.judged.returns, rules, start, read.positions.sizes if read.positions else None
    )


def refitted(source: ReturnsSource, max_sweeps: int, executor: Executor) -> xr.Dataset:
    """The index of a folder's source under changed rules, such as another lag, in memory."""
    run = RunContext(executor, Diagnostics(), Workspace())
    prepared = prepare(replace(source, sums_days=True).sized_for(executor), FitOptions(), run)
    fits = fit_market_and_groups(prepared, np.ones((2, len(source.assets))), max_sweeps, run)
    return describe_fits(prepared.source, fits, None, None)


def lagged_chunks(source: ReturnsSource, longest: int) -> list[Lazy]:
    source = source.with_lag(longest)
    return [source.read(start, stop, _screened) for start, stop in pairwise(source.edges)]
