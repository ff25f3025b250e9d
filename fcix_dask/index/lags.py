"""The returns of a source at several lags, so that their fits can share each pass."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

from fcix_dask._types import Floats
from fcix_dask.index.blocks import ReadBlock
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.returns.rules import Rules, running_products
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


def lagged_chunks(source: ReturnsSource, longest: int) -> list[Lazy]:
    source = source.with_lag(longest)
    return [source.read(start, stop, _screened) for start, stop in pairwise(source.edges)]
