"""For each block of prices, each asset's last trade before the block and its first trade after it.

These take four numbers for each asset and block. Where that is much, they stay in scratch, so that
the driver's memory does not grow with the data.
"""

import math
from collections.abc import Sequence
from functools import partial, reduce
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, Rows, even_edges, itself
from fcix_dask.returns.calendar import rows_before
from fcix_dask.store.files import new_url_in, read_bytes, write_whole

# The stamp of an asset that has not traded. It is NaT, and before every other.
NEVER = np.iinfo(np.int64).min
# The driver holds the trades of up to so many assets times blocks, in about 60 MB.
_MOST_HELD = 2**20


class Trades(NamedTuple):
    """One trade of each asset: its stamp as a whole number, and its price or NaN."""

    ticks: Ints
    prices: Floats

    @classmethod
    def first(cls, prices: Floats, ticks: Ints) -> Self:
        """Each asset's trade in the first row in which it has one."""
        is_priced = prices > 0
        ever = np.asarray(is_priced.any(axis=0))
        rows = rows_before(is_priced, ever)
        return cls(np.where(ever, ticks[rows], NEVER), prices[rows, np.arange(len(rows))])

    def or_later(self, other: "Trades") -> "Trades":
        """The later of each asset's two trades."""
        return self._replaced(other.ticks > self.ticks, other)

    def or_earlier(self, other: "Trades") -> "Trades":
        """The earlier of each asset's two trades."""
        is_earlier = (other.ticks > NEVER) & (other.ticks < self.ticks)
        return self._replaced(is_earlier | (self.ticks == NEVER), other)

    def _replaced(self, chosen: Bools, other: "Trades") -> "Trades":
        return Trades(*(np.where(chosen, *pair) for pair in zip(other, self, strict=True)))


# An earlier and a later trade of each asset.
TradePair = tuple[Trades, Trades]


def first_and_last(prices: Floats, ticks: Ints) -> TradePair:
    """Each asset's first and last trade in these prices, whose rows have these `ticks`."""
    return Trades.first(prices, ticks), Trades.first(prices[::-1], ticks[::-1])


def nearest_trades(
    prices: Rows, ticks: Ints, n_assets: int, edges: list[int], executor: Executor, scratch: str
) -> list[Lazy]:
    """The trades before and after each block between the `edges`, as a lazy `TradePair`.

    The prices are usable or NaN. If `scratch` is '', everything stays in memory.
    """
    blocks = [
        prices(start, stop).then(first_and_last, ticks=ticks[start:stop])
        for start, stop in pairwise(edges)
    ]
    no_trades = Trades(np.full(n_assets, NEVER), np.full(n_assets, np.nan))
    outside = no_trades, no_trades
    if not scratch or len(blocks) * n_assets <= _MOST_HELD:
        ends = executor.map("find-last-prices", itself, blocks)
        return [Lazy.of(pair) for pair in _around_each(ends, outside)]
    # The driver finds the trades around each long span of blocks, and workers those within it.
    saved = executor.map("find-last-prices", partial(_save, scratch), blocks)
    span_edges = even_edges(len(saved), math.isqrt(len(saved)))
    spans = [saved[start:stop] for start, stop in pairwise(span_edges)]
    around_spans = _around_each(executor.map_values("join-last-prices", _ends_of, spans), outside)
    tasks = list(zip(spans, around_spans, strict=True))
    by_span = executor.map_values("carry-last-prices", partial(_save_around, scratch), tasks)
    return [pair for span in by_span for pair in span]


def _around_each(ends: Sequence[TradePair], outside: TradePair) -> list[TradePair]:
    """The trades around each of some blocks.

    `ends` has each block's first and last trades, and `outside` the trades around all the blocks.
    """
    firsts, lasts = zip(*ends, strict=True)
    before = accumulate(lasts[:-1], Trades.or_later, initial=outside[0])
    after = list(accumulate(reversed(firsts[1:]), Trades.or_earlier, initial=outside[1]))
    return list(zip(before, reversed(after), strict=True))


def _ends_of(span: Sequence[Lazy]) -> TradePair:
    """Each asset's first and last trade in a span, from those in each of its blocks."""
    firsts, lasts = zip(*(ends.value() for ends in span), strict=True)
    return reduce(Trades.or_earlier, firsts), reduce(Trades.or_later, lasts)


def _save_around(scratch: str, task: tuple[Sequence[Lazy], TradePair]) -> list[Lazy]:
    """Save the trades around each block of a span, given the trades around the whole span."""
    span, outside = task
    return [_save(scratch, pair) for pair in _around_each([ends.value() for ends in span], outside)]


def _save(scratch: str, pair: TradePair) -> Lazy:
    """Write the pair to scratch, and give what reads it back."""
    url = new_url_in(scratch)
    write_whole(url, *(array.tobytes() for trades in pair for array in trades))
    return Lazy(partial(_load, url))


def _load(url: str) -> TradePair:
    words = np.frombuffer(read_bytes(url), np.int64).reshape(4, -1)
    return Trades(words[0], words[1].view(np.float64)), Trades(words[2], words[3].view(np.float64))
