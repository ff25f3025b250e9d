"""On intraday data: the session so far, and the night before it, which the index leaves out."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.typing import SeriesGroupBy

from fcix_dask._types import Floats, Ints
from fcix_dask.analysis.seasons import since_open
from fcix_dask.folder.manifest import lag_of
from fcix_dask.index.blocks import Screened
from fcix_dask.index.describe import have_enough_assets
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.market_hours import has_bars, market_days
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import itself
from fcix_dask.readings.known_values import known_values
from fcix_dask.readings.periods import LargeMove, Period, large_moves_in, period_of
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.day_sums import market_logs
from fcix_dask.tensor.als import TOLERANCE
from fcix_dask.tensor.kernels import Kernels
from fcix_dask.tensor.totals import squared_deviations


class Breaks(NamedTuple):
    """The returns across some breaks in trading: the market's, and their variance over assets.

    `so_far` has on each stamp the market's log return across the last break, among the assets that
    had traded since. Breaks across which too few have a return are left out, and make `n_thin`.
    """

    market_return: pd.Series
    variance: pd.Series
    so_far: pd.Series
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
    def since_close(self) -> float:
        return (1 + (self.overnight_return or 0)) * (1 + self.period.market_return) - 1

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


def _across_breaks(
    screened: Screened, start: int, sessions: Ints, known_until: int, carries: bool
) -> tuple[Floats, Floats, Cells]:
    """The figures of each break, the market's return across it on each row, and the large moves.

    Each of the `sessions` is the row of a break, and the row at which the next begins.
    """
    figures, so_far, single, book = [], [], screened.single, screened.single_book
    market = market_logs(book, Kernels())
    for first, stop in sessions - start:
        n_known = min(stop, known_until - start) - first
        across, latest = book.of_dates(np.full(n_known, first)), single.of_dates(np.array([first]))
        if carries:
            # An asset has a return from the bar after its first, and by the close all have traded.
            has_traded = np.logical_or.accumulate(single.returns[first + 1 : stop] > 0)[:n_known]
            # Until then its return is as in its first bars: absent, or 1 if it keeps its value.
            waiting = book.returns[first + 1 : first + 1 + len(has_traded)]
            np.copyto(across.returns[: len(has_traded)], waiting, where=~has_traded)
            # As in `day_sums`, the night lacks what the market did before an asset opened.
            bars = slice(first + 1, first + n_known)
            missed = market[bars, None] * np.isnan(book.returns[bars])
            across.returns[1:] /= np.exp(missed.cumsum(axis=0))
            has_move = (latest.returns[0] > 0) & (has_traded[-1] if len(has_traded) else True)
            latest.returns[0] = np.where(has_move, across.returns[-1], np.nan)
        moves = across.net_returns(Kernels())
        figures.append([moves[-1], squared_deviations(*latest).sum(), (latest.returns > 0).sum()])
        so_far.append(moves)
    large = screened.errors.take(np.isin(screened.errors.rows, sessions[:, 0]))
    return np.array(figures), np.concatenate(so_far), large


def read_breaks(
    index: xr.Dataset, source: ReturnsSource, start: int, stop: int, executor: Executor
) -> Breaks:
    """The returns that are left out as overnight, as known on these rows of the source."""
    n_rows, breaks = len(source.times), source.rules.breaks_in(start, stop)
    ends = np.append(source.rules.breaks_in(start, n_rows), n_rows)[1 : len(breaks) + 1]
    whole = source.with_breaks()
    blocks = [
        whole.screened(sessions[0, 0], sessions[-1, 1]).then(
            _across_breaks,
            start=sessions[0, 0],
            sessions=sessions,
            known_until=stop,
            carries=source.rules.carries,
        )
        for sessions in np.split(np.column_stack([breaks, ends]), breaks.searchsorted(source.edges))
        if len(sessions)
    ]
    found = executor.map("read-breaks", itself, blocks, None)
    figures, so_far, large = zip((np.empty((0, 3)), np.empty(0), Cells.none()), *found, strict=True)
    moves, variance, counts = np.vstack(figures).T
    times = source.times[breaks]
    is_full = have_enough_assets(counts, times, index["n_assets"].to_series(), source.rules)
    by_row = np.where(is_full.repeat(ends.clip(max=stop) - breaks), np.concatenate(so_far), np.nan)
    return Breaks(
        pd.Series(moves, times)[is_full],
        pd.Series(variance, times)[is_full],
        pd.Series(np.log1p(by_row), source.times[stop - len(by_row) : stop]),
        large_moves_in(Cells.join(large), source),
        int((~is_full).sum()),
    )


def overnight_by_day(breaks: Breaks) -> pd.Series:
    """On each stamp, the market's net return across its day's breaks so far."""
    logs = np.log1p(breaks.market_return).reindex(breaks.so_far.index)
    days = market_days(logs.index.to_numpy())
    earlier = (logs.groupby(days).cumsum() - logs).groupby(days).ffill()
    return np.expm1(earlier + breaks.so_far).groupby(days).ffill()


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
