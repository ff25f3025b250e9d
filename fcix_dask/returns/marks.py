"""What one quick look at each block shows of where the judgement must look closer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.arrays import Concatenate
from fcix_dask.returns.breakdown import CrossSections
from fcix_dask.returns.copied_days import bar_signatures
from fcix_dask.returns.date_signs import (
    is_mostly_unchanged,
    may_have_shifted,
    may_repeat,
    stale_rows,
)
from fcix_dask.returns.grouping import Group
from fcix_dask.returns.rules import Rules
from fcix_dask.tensor.slices import count_rows

_FEWEST_PROBES = 24


class DateMarks(NamedTuple):
    """Enough of daily or slower returns to tell which dates may be wrong as a whole."""

    unchanged: Ints
    compared: Ints
    is_marked: Bools  # the dates that may have a stale group, or many assets in another unit
    probes: Floats  # the returns of a few assets

    def doubtful_rows(self) -> Ints:
        """The dates that `find_odd_dates` should look at. Clean data seldom has any."""
        is_doubtful = self.is_marked | may_repeat(self.probes)
        is_doubtful[stale_rows(self.unchanged, self.compared)[0]] = True
        return np.flatnonzero(is_doubtful)


class Marks(NamedTuple):
    """The rows with a large move, the runs of unchanged prices, and for days their `dates`.

    A run is (column, first row, row to stop at). It is long, or may go on in another block.
    Bars have `signatures`, which show a day that was sent twice.
    """

    large_rows: Ints
    runs: Ints
    dates: DateMarks | None
    signatures: Floats | None = None


def mark_block(
    returns: Floats, start: int, rules: Rules, groups: Sequence[Group], has_bars: bool
) -> Marks:
    """Mark the unjudged returns of a block that begins at the row `start`."""
    runs, dates = np.empty((0, 3), dtype=np.int64), None
    if rules.stale or not has_bars:
        is_unchanged = returns == 1
        unchanged = count_rows(is_unchanged)
        if rules.stale and unchanged.any():
            runs = _runs(is_unchanged, rules.stale) + np.array([0, start, start])
        if not has_bars:
            dates = _date_marks(returns, unchanged, start, groups)
    large_rows = rules.kernels.rows_beyond(returns, rules.large_move) + start
    return Marks(large_rows, runs, dates, bar_signatures(returns) if has_bars else None)


def _date_marks(returns: Floats, unchanged: Ints, start: int, groups: Sequence[Group]) -> DateMarks:
    step = max(1, min(returns.shape[1] // _FEWEST_PROBES, 64))
    probes, compared = returns[:, ::step].copy(order="K"), count_rows(returns > 0)
    is_marked = may_have_shifted(returns, probes, compared)
    for group in groups if unchanged.any() else ():
        is_marked |= is_mostly_unchanged(group.of(CrossSections(returns, None), start).returns)
    return DateMarks(unchanged, compared, is_marked, probes)


def _runs(is_unchanged: Bools, shortest: int) -> Ints:
    n_dates = len(is_unchanged)
    columns, rows = np.divmod(np.flatnonzero(is_unchanged.T), n_dates)
    runs = _joined(np.column_stack([columns, rows, rows + 1]))
    _, first, stop = runs.T
    return np.asarray(runs[(stop - first >= shortest) | (first == 0) | (stop == n_dates)])


def _joined(runs: Ints) -> Ints:
    """Join the runs that touch. They must be in order of column, and then of row."""
    column, first, stop = runs.T
    begins = np.append(True, (column[1:] != column[:-1]) | (first[1:] != stop[:-1]))[: len(runs)]
    return np.column_stack([column[begins], first[begins], stop[np.roll(begins, -1)]])


def long_runs(marks: Marks, shortest: int) -> Ints:
    """The runs of at least so many unchanged prices, joined across the blocks."""
    runs = _joined(marks.runs[np.lexsort((marks.runs[:, 1], marks.runs[:, 0]))])
    return np.asarray(runs[runs[:, 2] - runs[:, 1] >= shortest])


def join_marks(parts: Sequence[Marks], concatenate: Concatenate = np.concatenate) -> Marks:
    """Join the marks of consecutive blocks."""
    dates = [part.dates for part in parts if part.dates]
    signatures = [part.signatures for part in parts if part.signatures is not None]
    return Marks(
        np.concatenate([part.large_rows for part in parts]),
        np.concatenate([part.runs for part in parts]),
        DateMarks(*map(concatenate, zip(*dates, strict=True))) if dates else None,
        concatenate(signatures) if signatures else None,
    )
