"""What the market did on each date, and how that divides among its groups."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.arrays import Concatenate
from fcix_dask.returns.book import Book
from fcix_dask.tensor.kernels import Kernels
from fcix_dask.tensor.totals import Totals, as_shares, log_totals
from fcix_dask.tensor.weights import BlockWeights

# A variance of log returns below this is rounding, and has no parts.
_LEAST_VARIANCE = 1e-14


class CrossSections(NamedTuple):
    """Gross returns as (dates, assets), NaN where absent, with their weights if there are any."""

    returns: Floats
    weights: BlockWeights | None

    def of_dates(self, rows: Ints) -> "CrossSections":
        return CrossSections(self.returns[rows], self.weights and self.weights.of_dates(rows))


class ByGroup(NamedTuple):
    """Each group's figures, as (dates, groups)."""

    n_assets: Ints
    weight: Floats  # its share of the date's, or of a portfolio's value
    net_return: Floats
    share: Floats  # of the squared deviations of log returns from their date's mean


class Breakdown(NamedTuple):
    """The market's figures for each date, and its groups'.

    `weight` is that of the assets with a return; in the results of a portfolio, it is their and the
    cash's share of all its positions. `between_share` is the share of the squared
    deviations that the groups' own means account for. `seen` marks the assets of the last group
    that have a return in it.
    """

    net_return: Floats
    breadth: Floats
    weight: Floats
    groups: ByGroup | None = None
    between_share: Floats | None = None
    seen: Bools | None = None

    def with_returns_of(self, moves: "Breakdown") -> "Breakdown":
        """The shares of the index as they are, beside the returns and weights of `moves`."""
        groups = self.groups
        if groups and moves.groups:
            groups = groups._replace(weight=moves.groups.weight, net_return=moves.groups.net_return)
        return moves._replace(groups=groups, between_share=self.between_share, seen=self.seen)

    def of_book(self, book: Book, parts: Sequence[CrossSections], kernels: Kernels) -> "Breakdown":
        """The same with a book's return, and the weights and returns of its `parts`, by group."""
        groups = self.groups
        if groups:
            signed = unsigned = Totals(*np.stack([kernels.totals(*part) for part in parts], -1))
            if book.values and book.values.table.min() < 0:
                # A group's longs and shorts may cancel, so its return is that of their sizes.
                sizes = [
                    kernels.totals(returns, values and replace(values, table=abs(values.table)))
                    for returns, values in parts
                ]
                unsigned = Totals(*np.stack(sizes, -1))
            value = signed.weight.sum(axis=1) + book.cash
            groups = groups._replace(
                weight=np.nan_to_num(_over(signed.weight, value[:, None])),
                net_return=_over(unsigned.gross, unsigned.weight) - 1,
            )
        return self._replace(net_return=book.net_returns(kernels), groups=groups)

    def without_group_weights(self) -> "Breakdown":
        """The same in less memory, for an index that has no weights to store."""
        if self.groups is None:
            return self
        return self._replace(groups=self.groups._replace(weight=np.empty((len(self.weight), 0))))


def break_down(
    market: CrossSections, groups: Sequence[CrossSections], kernels: Kernels
) -> Breakdown:
    """The figures of one block. Any `groups` hold each of the market's returns once."""
    sums = np.stack([kernels.totals(*each) for each in groups or [market]], axis=-1)
    whole = Totals(*sums.sum(axis=-1))
    found = Breakdown(
        _over(whole.gross, whole.weight) - 1, _over(whole.rose, whole.n_assets), whole.weight
    )
    if not groups:
        return found
    logs, squares = np.stack([log_totals(*each) for each in groups], axis=-1)
    seen = np.asarray((groups[-1].returns > 0).any(axis=0))
    by_group, between = _split(Totals(*sums), logs, squares)
    return found._replace(groups=by_group, between_share=between, seen=seen)


def _over(sums: Floats, sizes: Floats) -> Floats:
    return sums / np.where(sizes > 0, sizes, np.nan)


def _split(totals: Totals, logs: Floats, squares: Floats) -> tuple[ByGroup, Floats]:
    """The groups' figures and the share between them, from their sums as (dates, groups)."""
    weight, whole = totals.weight, totals.weight.sum(axis=1)
    mean = np.nan_to_num(_over(logs.sum(axis=1), whole))[:, None]
    parts = (squares - 2 * mean * logs + weight * mean**2).clip(0)
    by_group = ByGroup(
        n_assets=totals.n_assets.astype(np.int64),
        weight=as_shares(weight),
        net_return=_over(totals.gross, weight) - 1,
        # Where all returns are the same, the groups share by their weight.
        share=as_shares(np.where(parts.any(axis=1, keepdims=True), parts, weight)),
    )
    between = np.nansum(_over((logs - weight * mean) ** 2, weight), axis=1)
    spread = parts.sum(axis=1)
    share_between = _over(between, np.where(spread > _LEAST_VARIANCE * whole, spread, 0))
    return by_group, share_between.clip(max=1)


def join_breakdowns(
    parts: Sequence[Breakdown], concatenate: Concatenate = np.concatenate
) -> Breakdown:
    """Join those of consecutive blocks."""
    market = Breakdown(
        concatenate([part.net_return for part in parts]),
        concatenate([part.breadth for part in parts]),
        concatenate([part.weight for part in parts]),
    )
    if not (groups := [part.groups for part in parts if part.groups]):
        return market
    return market._replace(
        groups=ByGroup(*map(concatenate, zip(*groups, strict=True))),
        between_share=concatenate([np.asarray(part.between_share) for part in parts]),
        seen=np.logical_or.reduce([part.seen for part in parts if part.seen is not None]),
    )
