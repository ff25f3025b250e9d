"""The returns of a source at several lags, so that their fits can share each pass."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise

from fcix_dask._types import Floats
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.returns.rules import Rules, running_products
from fcix_dask.tensor.slices import AnyBlock


@dataclass(frozen=True)
class LaggedBlock:
    """Screened returns, with the earlier rows that the longest lag, that of `rules`, needs."""

    returns: Floats
    rules: Rules
    start: int

    def __sizeof__(self) -> int:
        return self.returns.nbytes

    def parts(self, lags: Collection[int]) -> Iterator[tuple[int, AnyBlock]]:
        """One at a time, or they would take ten times the memory."""
        lead = self.start - self.rules.first_row_needed(self.start)
        for lag, product in enumerate(islice(running_products(self.returns), max(lags)), 1):
            if lag in lags:
                own = product[lead:].copy()
                self.rules.mask_non_members(own, self.start)
                yield lag, self.rules.kernels.block(own, self.start)


def _screened(stored: Floats, rules: Rules, start: int) -> LaggedBlock:
    returns = rules.pick(stored)
    rules.set_aside(returns, start)
    return LaggedBlock(returns, rules, start)


def lagged_chunks(source: ReturnsSource, longest: int) -> list[Lazy]:
    rules = replace(source.rules, lag=longest)
    return [
        source.stored(rules.first_row_needed(start), stop).then(_screened, rules=rules, start=start)
        for start, stop in pairwise(source.edges)
    ]
