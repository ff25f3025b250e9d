"""What each day of bars holds that its index does not show: its leading asset, and its night.

An asset that opens late has the market's move until then in its overnight return. The market's
return over the bars has that move too, so it is taken out of the night.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.arrays import run_slices
from fcix_dask.returns.book import Book
from fcix_dask.returns.breakdown import CrossSections
from fcix_dask.returns.rules import Rules
from fcix_dask.tensor.als import TOLERANCE
from fcix_dask.tensor.kernels import Kernels
from fcix_dask.tensor.totals import squared_deviations

# By the number of a day or a session, some rows of sums with a column for each asset.
ByAsset = dict[int, Floats]


class Leader(NamedTuple):
    """The asset with the largest `share` of a day's squared deviations, and its gross return."""

    column: int
    share: float
    gross: float


class Night(NamedTuple):
    """The market's log return across a break in trading, and the number of assets in it."""

    log_return: float
    n_assets: int


class DaySums(NamedTuple):
    """The `leaders` of some blocks by their day, and their `nights` by the row of the source.

    A day or a session that may go on in another block is still open, and keeps each asset's sums.
    For a day, these are its squared deviations and its log return. For a session, they are its
    value at the break, and its log return across that; a last column is for the cash.
    """

    leaders: dict[int, Leader]
    nights: dict[int, Night]
    open_days: ByAsset
    open_sessions: ByAsset

    def leaders_and_nights(self) -> tuple[dict[int, Leader], dict[int, Night]]:
        """All the leaders and nights, with those still open, for when no block follows."""
        return self.leaders | _leaders(self.open_days), self.nights | _nights(self.open_sessions)


def _leaders(sums: ByAsset) -> dict[int, Leader]:
    """The leader of each of these days, unless all its assets moved alike."""
    leaders = {}
    for day, (squares, logs) in sums.items():
        if (total := squares.sum()) > TOLERANCE:
            column = int(squares.argmax())
            leaders[day] = Leader(column, squares[column] / total, np.exp(logs[column]))
    return leaders


def _nights(sums: ByAsset) -> dict[int, Night]:
    return {
        row: Night(np.log(values @ np.exp(logs) / values.sum()), int(np.count_nonzero(values[:-1])))
        for row, (values, logs) in sums.items()
        if values[:-1].any() and min(values.sum(), values @ np.exp(logs)) > 0
    }


def market_logs(bars: Book, kernels: Kernels) -> Floats:
    """The market's log return in each bar. It is 0 where too few assets give the index no value."""
    totals = kernels.totals(bars.returns, bars.values)
    before, after = totals.weight + bars.cash, totals.gross + bars.cash
    has_value = (totals.n_assets > 1) & (np.minimum(before, after) > 0)
    return np.log(np.divide(after, before, out=np.ones(len(after)), where=has_value))


def sum_days(
    fitted: CrossSections,
    counted: Floats,
    days: Ints,
    equal_parts: dict[int, Floats],
    kernels: Kernels,
) -> ByAsset:
    """The sums of the days of one block, whose rows are of these `days`.

    Shares are of the `fitted` returns, and returns of the `counted`. `equal_parts` are each day's
    squared deviations without weights, which the inspection has worked out.
    """
    sums = {}
    for day, rows in run_slices(days):
        squares = equal_parts[day]
        if fitted.weights:
            own = fitted.of_dates(np.arange(rows.start, rows.stop))
            squares = squared_deviations(*own).sum(axis=0)
        is_whole = rows.start > 0 and rows.stop < len(days)
        columns, logs = [squares.argmax()] if is_whole else slice(None), np.zeros(len(squares))
        logs[columns] = np.log(kernels.growth(counted[rows, columns]))
        sums[day] = np.array([squares, logs])
    return sums


def sum_sessions(bars: Book, across: Book, start: int, rules: Rules) -> ByAsset:
    """The sums of the sessions of one block, given the returns `across` its breaks."""
    n_rows, n_assets = bars.returns.shape
    breaks, sums = np.append(-1, rules.breaks_in(0, start + n_rows)), {}
    # A session goes by the row of the break before it, or by -1 if it is the first.
    sessions = breaks[breaks.searchsorted(start + np.arange(n_rows), "right") - 1]
    # Only where prices are carried has an asset that opens late an overnight return.
    market = market_logs(bars, rules.kernels) if rules.carries else None
    for row, rows in run_slices(sessions):
        sums[row] = np.zeros((2, n_assets + 1))
        if market is not None:
            sums[row][1, :-1] -= market[rows] @ np.isnan(bars.returns[rows])
    if len(across.returns):
        values = np.column_stack([across.held(), across.cash])
        logs = np.pad(np.nan_to_num(np.log(across.returns)), [(0, 0), (0, 1)])
        at_breaks = np.stack([values, logs], axis=1)
        for row, own in zip(breaks[breaks >= start].tolist(), at_breaks, strict=True):
            sums[row] += own
    return sums


def _added(parts: Iterable[ByAsset]) -> tuple[ByAsset, ByAsset]:
    """The sums of consecutive blocks: those that are whole, and the first and the last."""
    sums: ByAsset = {}
    for part in parts:
        for number, own in part.items():
            sums[number] = sums.get(number, 0) + own
    still_open = {number: sums.pop(number) for number in {min(sums), max(sums)}}
    return sums, still_open


def join_day_sums(parts: Sequence[DaySums]) -> DaySums:
    """Join the sums of consecutive blocks."""
    days, open_days = _added(part.open_days for part in parts)
    sessions, open_sessions = _added(part.open_sessions for part in parts)
    leaders, nights = _leaders(days), _nights(sessions)
    for part in parts:
        leaders |= part.leaders
        nights |= part.nights
    return DaySums(leaders, nights, open_days, open_sessions)
