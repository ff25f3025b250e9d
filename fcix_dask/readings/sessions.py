"""On intraday data: the session so far, and the night before it, which the index leaves out."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.typing import SeriesGroupBy

from fcix_dask._types import Floats, Ints
from fcix_dask.analysis.seasons import since_open
from fcix_dask.folder.manifest import lag_of
from fcix_dask.index.blocks import Screened
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.market_hours import has_bars, market_days
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import itself
from fcix_dask.readings.known_values import known_values
from fcix_dask.readings.periods import LargeMove, Period, large_moves_in, period_of
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.breakdown import break_down
from fcix_dask.tensor.als import TOLERANCE
from fcix_dask.tensor.kernels import Kernels
from fcix_dask.tensor.totals import squared_deviations

_RECENT_BARS, _LEAST_COVERAGE = 100, 2 / 3


class Breaks(NamedTuple):
    """The returns across some breaks in trading: the market's, and their variance over assets.

    Breaks across which too few assets have a return are left out, and counted in `n_thin`.
    """

    market_return: pd.Series
    variance: pd.Series
    large_moves: list[LargeMove]
    n_thin: int


@dataclass(frozen=True)
class SessionReturns:
    """The facts of a day's bars so far, and of its breaks, that the index does not store."""

    n_bars: int
    period: Period
    breaks: Breaks

    @property
    def overnight_return(self) -> float | None:
        moves = self.breaks.market_return
        return float(np.expm1(np.log1p(moves).sum())) if len(moves) else None

    @property
    def overnight_share(self) -> float | None:
        """The breaks' share of the day's variance: of the market's move, and of the spread."""
        if self.breaks.market_return.empty:
            return None
        left_out = self.breaks.variance.sum() + (np.log1p(self.breaks.market_return) ** 2).sum()
        whole = left_out + max(self.period.variance, 0)
        return float(left_out / whole) if whole > TOLERANCE else 0.0


def has_sessions(index: xr.Dataset) -> bool:
    """Whether a day's values add up to a session. At a longer lag they would overlap."""
    return has_bars(index["time"].values) and lag_of(index) == 1


def read_session(index: xr.Dataset, source: ReturnsSource) -> SessionReturns:
    """The facts of the last day of an index that `has_sessions`."""
    stop = source.times.searchsorted(index["time"].values[-1]) + 1
    days = market_days(source.times[:stop])
    start = int(days.searchsorted(days[-1]))
    bars = known_values(index)[source.times[start] :]
    return SessionReturns(
        len(bars),
        period_of(bars, source, Executor()),
        read_breaks(index, source, start, int(stop), Executor()),
    )


def _across_breaks(screened: Screened, start: int, rows: Ints) -> tuple[Floats, Cells]:
    """For each break, the market's return, the variance and the count; and the large moves."""
    own, large = screened.single.of_dates(rows - start), screened.errors
    figures = (
        break_down(own, [], Kernels()).net_return,
        squared_deviations(*own).sum(axis=1),
        (own.returns > 0).sum(axis=1),
    )
    return np.column_stack(figures), large.take(np.isin(large.rows, rows))


def read_breaks(
    index: xr.Dataset, source: ReturnsSource, start: int, stop: int, executor: Executor
) -> Breaks:
    """The returns that are left out as overnight, among these rows of the source."""
    breaks = np.empty(0, int) if source.rules.breaks is None else source.rules.breaks
    breaks = breaks[(breaks >= start) & (breaks < stop)]
    whole = replace(source, rules=replace(source.rules, breaks=None))
    blocks = [
        whole.screened(rows[0], rows[-1] + 1).then(_across_breaks, start=rows[0], rows=rows)
        for rows in np.split(breaks, breaks.searchsorted(source.edges))
        if len(rows)
    ]
    found = executor.map("read-breaks", itself, blocks, None)
    moves, variance, counts = np.vstack([np.empty((0, 3)), *(each for each, _ in found)]).T
    # The bars next to a break are often thin, so the most assets of the last few bars count.
    usual = index["n_assets"].to_series().rolling(_RECENT_BARS, min_periods=1).max()
    times = pd.DatetimeIndex(source.times[breaks])
    is_full = counts >= _LEAST_COVERAGE * usual.reindex(times, method="ffill").fillna(2).to_numpy()
    return Breaks(
        pd.Series(moves, times)[is_full],
        pd.Series(variance, times)[is_full],
        large_moves_in(Cells.join([cells for _, cells in found]), source),
        int((~is_full).sum()),
    )


def compounded_by_day(moves: pd.Series) -> pd.Series:
    """On each stamp, the net return of its day so far. It is NaN until the day has one."""
    days = market_days(moves.index.to_numpy())
    return np.expm1(np.log1p(moves).groupby(days).cumsum().groupby(days).ffill())


def to_the_same_time(values: pd.Series) -> SeriesGroupBy:
    """Each day's values, up to as long after its open as the last one is after its own."""
    times = values.index.to_numpy()
    days = market_days(times)
    elapsed = since_open(times, days)
    return values[elapsed <= elapsed[-1]].groupby(days[elapsed <= elapsed[-1]])
