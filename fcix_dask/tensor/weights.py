"""The weights of the assets on a run of dates."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fcix_dask._types import Bools, Floats, Ints


@dataclass(frozen=True)
class BlockWeights:
    """Date t has the weights `table[rows[t]]`, so weights that seldom change take little room.

    They are never NaN, and those of a fit are never negative. An asset whose weight is 0 must have
    no return on that date.
    """

    table: Floats  # (snapshots, assets)
    rows: Ints

    def of_dates(self, dates: slice | Ints) -> Self:
        return type(self)(self.table, self.rows[dates])

    def of_assets(self, columns: Ints) -> Self:
        return type(self)(self.table.take(columns, axis=1), self.rows)

    def by_date(self) -> Floats:
        """The weights as (dates, assets), or as a single row if all dates have the same."""
        return self._spread(self.table)

    def is_held(self) -> Bools:
        """Which weights are not 0, in the shape of `by_date`."""
        return self._spread(self.table != 0)

    def _spread(self, table: np.ndarray) -> np.ndarray:
        """A row of `table` for each date, or one for all. It is not copied unless it must be."""
        first, steps = self.rows[0], np.diff(self.rows)
        if not steps.any():
            return table[first : first + 1]
        return table[first : first + len(self.rows)] if (steps == 1).all() else table[self.rows]

    def mask(self, returns: Floats) -> None:
        """Blank out, in place, the returns that have no weight."""
        if not self.table.all():
            np.copyto(returns, np.nan, where=self._spread(self.table == 0))
