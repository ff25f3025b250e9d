"""What each day of bars holds that its index does not show: its leading asset, and its night."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.arrays import begins_run
from fcix_dask.returns.breakdown import CrossSections, break_down
from fcix_dask.tensor.als import TOLERANCE
from fcix_dask.tensor.kernels import Kernels
from fcix_dask.tensor.totals import squared_deviations


class Leader(NamedTuple):
    """The asset with the largest `share` of a day's squared deviations, and its gross return."""

    column: int
    share: float
    gross: float


class DaySums(NamedTuple):
    """The days of some blocks, by their number.

    A day that may go on in another block is `unfinished`: it has a row of each asset's squared
    deviations, and one of its log return. Other days keep only their leader. `breaks` has a row
    for each break in trading: its row of the source, the market's net return, and the assets in it.
    """

    leaders: dict[int, Leader]
    unfinished: dict[int, Floats]
    breaks: Floats

    def all_leaders(self) -> dict[int, Leader]:
        return self.leaders | _leaders(self.unfinished)


def _leaders(sums: dict[int, Floats]) -> dict[int, Leader]:
    """The leader of each of these days, unless all its assets moved alike."""
    leaders = {}
    for day, (squares, logs) in sums.items():
        if (total := squares.sum()) > TOLERANCE:
            column = int(squares.argmax())
            leaders[day] = Leader(column, squares[column] / total, np.exp(logs[column]))
    return leaders


def sum_days(
    fitted: CrossSections,
    counted: Floats,
    days: Ints,
    equal_parts: dict[int, Floats],
    break_rows: Ints,
    across_breaks: CrossSections,
) -> DaySums:
    """The sums of one block, whose rows are of these `days`.

    Shares are of the `fitted` returns, and returns of the `counted`. `equal_parts` are each day's
    squared deviations without weights, which the inspection has worked out.
    """
    edges = [*np.flatnonzero(begins_run(days)).tolist(), len(days)]
    sums = {}
    for start, stop in pairwise(edges):
        day = int(days[start])
        squares = equal_parts[day]
        if fitted.weights:
            squares = squared_deviations(*fitted.of_dates(np.arange(start, stop))).sum(axis=0)
        is_whole = start > 0 and stop < len(days)
        columns, logs = [squares.argmax()] if is_whole else slice(None), np.zeros(len(squares))
        logs[columns] = np.log(np.nanprod(counted[start:stop, columns], axis=0))
        sums[day] = np.array([squares, logs])
    market = break_down(across_breaks, [], Kernels()).net_return if len(break_rows) else break_rows
    breaks = np.column_stack([break_rows, market, (across_breaks.returns > 0).sum(axis=1)])
    return join_day_sums([DaySums({}, sums, breaks)])


def join_day_sums(parts: Sequence[DaySums]) -> DaySums:
    """Join the sums of consecutive blocks."""
    leaders, sums = dict[int, Leader](), dict[int, Floats]()
    for part in parts:
        leaders |= part.leaders
        for day, of_part in part.unfinished.items():
            sums[day] = sums.get(day, 0) + of_part
    unfinished = {day: sums.pop(day) for day in {min(sums), max(sums)}}
    breaks = np.concatenate([part.breaks for part in parts])
    return DaySums(leaders | _leaders(sums), unfinished, breaks)
