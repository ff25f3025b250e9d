"""The screen, the lag and the universe. They apply as blocks are read, never to the store."""

from dataclasses import dataclass

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.returns.audit import Cells

# With the screen off, squares and their products must still fit in a float.
_WIDEST_MOVE = 1e50


@dataclass(frozen=True)
class Rules:
    """`columns` picks the assets. Each interval is (picked asset, first row, row to stop at)."""

    max_move: float | None
    lag: int
    columns: Ints | None = None
    intervals: Ints | None = None

    def pick(self, values: Floats) -> Floats:
        """The picked assets, as an array that the caller may change."""
        if self.columns is None:
            return values if values.flags.writeable else values.copy(order="K")
        for axis in range(1, values.ndim):
            values = values.take(self.columns, axis=axis)
        return values

    def first_row_needed(self, start: int) -> int:
        return max(0, start - self.lag + 1)

    def apply(self, stored: Floats, start: int) -> tuple[Floats, Cells]:
        """Turn stored returns from `first_row_needed(start)` on into those to fit, from `start`.

        Also gives the returns that the screen set aside.
        """
        lead = start - self.first_row_needed(start)
        returns = self.pick(stored)
        screened = self._screen(returns, start - lead)
        returns = _compound(returns, self.lag)[lead:]
        self.mask_non_members(returns, start)
        return returns, screened.take(screened.rows >= start)

    def _screen(self, returns: Floats, first_row: int) -> Cells:
        limit = min(self.max_move or np.inf, _WIDEST_MOVE)
        lowest, highest = np.fmin.reduce(returns, axis=None), np.fmax.reduce(returns, axis=None)
        if not (lowest < 1 / limit or highest > limit):
            return Cells.none()
        cells = Cells.where((returns < 1 / limit) | (returns > limit), returns, first_row)
        returns[cells.rows - first_row, cells.columns] = np.nan
        return cells

    def mask_non_members(self, values: Floats, start: int) -> None:
        if self.intervals is None:
            return
        column, first, stop = self.intervals.T
        edges = np.zeros((len(values) + 1, values.shape[1]), dtype=np.int16)
        np.add.at(edges, ((first - start).clip(0, len(values)), column), 1)
        np.add.at(edges, ((stop - start).clip(0, len(values)), column), -1)
        outside = edges[:-1].cumsum(axis=0, dtype=np.int16) == 0
        values[outside] = np.nan
        if values.ndim == 3:
            values.transpose(0, 2, 1)[outside] = np.nan


def _compound(returns: Floats, lag: int) -> Floats:
    if lag == 1:
        return returns
    product = returns.copy(order="K")
    product[: lag - 1] = np.nan
    for back in range(1, min(lag, len(returns))):
        product[back:] *= returns[:-back]
    return product
