"""A portfolio's accounts: its positions, how they grow with their prices, and its return."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.tensor.kernels import Kernels
from fcix_dask.tensor.weights import BlockWeights


@dataclass(frozen=True)
class Positions:
    """What a portfolio holds at the start of each of some dates, in one arbitrary unit.

    `values` are the assets', and are negative where they are short. `cash` has a value for each
    date, and so has `unpriced`, which is the size of the holdings that are no assets of the prices.
    An asset that has no return keeps its value in the book where `keeps_value` is true.
    """

    values: BlockWeights
    cash: Floats
    unpriced: Floats
    keeps_value: Bools | None = None

    @cached_property
    def sizes(self) -> BlockWeights:
        """The values without their signs, by which the index weighs the assets."""
        table = self.values.table
        return self.values if table.min() >= 0 else replace(self.values, table=np.abs(table))

    @property
    def gross(self) -> Floats:
        """The size of all that is held on each date, with the cash and what has no prices."""
        table, rows = self.sizes.table, self.sizes.rows
        return np.asarray((table @ np.ones(table.shape[1]))[rows] + abs(self.cash) + self.unpriced)

    def of_dates(self, dates: slice | Ints) -> Self:
        keeps_value = None if self.keeps_value is None else self.keeps_value[dates]
        return type(self)(
            self.values.of_dates(dates), self.cash[dates], self.unpriced[dates], keeps_value
        )

    def grown(self, returns: Floats, is_fresh: Bools, earlier_growth: Floats) -> Self:
        """These positions, which are as their snapshots give them, after they have grown.

        On a date that `is_fresh` they are the snapshot's. Up to the first such date they carry on
        from their `earlier_growth`. A return of NaN leaves a value as it is.
        """
        if is_fresh.all():
            return self
        values = np.empty(returns.shape)
        values[1:] = returns[:-1]
        np.copyto(values, 1.0, where=np.isnan(values))
        table, rows = self.values.table, self.values.rows
        values[0] = table[rows[0]] * earlier_growth
        values[is_fresh] = table[rows[is_fresh]]
        # Each run begins at a fresh date, and has at least one more.
        changes = np.diff(np.concatenate([[True], is_fresh[1:], [True]]).astype(np.int8))
        for first, last in zip(*(np.flatnonzero(changes == step) for step in (-1, 1)), strict=True):
            run = values[first : last + 1]
            np.multiply.accumulate(run, axis=0, out=run)
        return replace(self, values=BlockWeights(values, np.arange(len(values))))


class Book(NamedTuple):
    """The gross `returns` and the signed `values` that make a portfolio's return on some dates.

    A holding that keeps its value has a return of 1, and one that is left out has NaN. Without
    `values` every asset that has a return counts alike, which gives the average asset.
    """

    returns: Floats
    values: BlockWeights | None
    cash: Floats

    @classmethod
    def of(cls, returns: Floats, values: BlockWeights | None) -> "Book":
        """A book that has no cash."""
        return cls(returns, values, np.zeros(len(returns)))

    def of_dates(self, rows: Ints) -> "Book":
        return Book(self.returns[rows], self.values and self.values.of_dates(rows), self.cash[rows])

    def held(self) -> Floats:
        """The values that count, as (dates, assets), with 0 for the others."""
        return np.where(self.returns > 0, self.values.by_date() if self.values else 1.0, 0.0)

    def net_returns(self, kernels: Kernels) -> Floats:
        """The return on each date. It is NaN if no asset counts, or if the book has no value."""
        totals = kernels.totals(self.returns, self.values)
        value = totals.weight + self.cash
        has_value = (value > 0) & (totals.n_assets > 0)
        return (totals.gross + self.cash) / np.where(has_value, value, np.nan) - 1

    def weights(self) -> tuple[Floats, Floats]:
        """The assets' shares of the book's value, as (dates, assets), and the share of its cash."""
        held = self.held()
        value = held.sum(axis=1) + self.cash
        value[value <= 0] = np.inf
        return held / value[:, None], self.cash / value
