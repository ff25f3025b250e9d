"""Lay the returns of a new file over the stored ones, chunk by chunk."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.errors import Diagnostics, InputError, counted, some
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.panel import Panel
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.calendar import Coverage, trading_rows
from fcix_dask.returns.from_panel import Returns, bridged, find_holidays, returns_on
from fcix_dask.settings import FitOptions
from fcix_dask.spelling import command
from fcix_dask.stamps import day_text, stamp_text
from fcix_dask.store.chunks import StoredArray


@dataclass(frozen=True)
class NewReturns:
    """New returns. They speak for each asset from row `first` up to `stop`, bar `void` rows."""

    returns: Returns
    first: Ints
    stop: Ints
    void: Ints

    def rows(self, start: int, stop: int) -> Lazy:
        """The returns, and where they speak. A NaN there says that there is no return."""
        spans = {"first": self.first - start, "stop": self.stop - start, "void": self.void - start}
        return self.returns.rows(start, stop).then(_with_reach, **spans)


def _with_reach(values: Floats, first: Ints, stop: Ints, void: Ints) -> tuple[Floats, Bools]:
    rows = np.arange(len(values))[:, None]
    speaks = (rows >= first) & (rows < stop) & ~np.isin(rows, void)
    return np.where(speaks, values, np.nan), speaks


def continued_returns(
    panel: Panel,
    kind: ValueKind,
    coverage: Coverage,
    listed: Coverage,
    calendar: Times,
    options: FitOptions,
    executor: Executor,
    diagnostics: Diagnostics,
) -> NewReturns:
    """Returns from inside the new file, on the stored calendar and then on its own.

    `listed` is the coverage with what the store knows of which assets are listed.
    """
    times, last = panel.times, calendar[-1]
    own = np.zeros(len(times), dtype=bool)
    own[trading_rows(listed, times, options.min_coverage)] = True
    is_stored = np.isin(times, calendar) & (coverage.counts > 0)
    trading = np.flatnonzero(np.where(times > last, own, is_stored))
    if (
        kind == ValueKind.PRICES
        and not (is_stored & (times == last)).any()
        and (times[-1] > last or not is_stored.any())
    ):
        raise InputError(
            f"{panel.name} runs from {day_text(times[0])} to {day_text(times[-1])}, with no prices "
            f"on {day_text(last)}, the last stored date. Vendors restate adjusted prices, so a "
            f"return must come from inside one file. Download again from {day_text(last)} or "
            f"earlier."
        )
    holidays = find_holidays(
        np.flatnonzero(own | is_stored), panel, kind, coverage, options, executor
    )
    holidays = holidays[~is_stored[holidays]]
    own[holidays], trading = False, np.union1d(trading, holidays)
    if (unknown := own & (times < last) & ~np.isin(times, calendar)).any():
        diagnostics.warn(
            f"An update cannot add past dates, so it left out "
            f"{counted(int(unknown.sum()), 'date')} of {panel.name}: "
            f"{some(stamp_text(times[unknown]), 3)}. For those, run {command('index')}."
        )
    returns = returns_on(trading, panel, kind, coverage, holidays) if len(trading) else None
    if returns is None:
        raise InputError(f"{panel.name} has no trading date to add or to compare. Check its dates.")
    trading = np.setdiff1d(trading, holidays)
    if options.gaps == "bridge" and kind == ValueKind.PRICES:
        returns = bridged(returns, panel, options, executor)
    from_prices, ever = kind == ValueKind.PRICES, coverage.last >= 0
    first = np.where(
        ever,
        returns.times.searchsorted(
            times[coverage.first * ever], "right" if from_prices else "left"
        ),
        0,
    )
    stop = np.where(ever, returns.times.searchsorted(times[coverage.last], "right"), 0)
    # Where a file of prices skips a stored date, its next return spans two.
    spans_two = np.diff(calendar.searchsorted(times[trading])) > 1
    return NewReturns(returns, first, stop, np.flatnonzero(spans_two & from_prices))


@dataclass(frozen=True)
class Restatements:
    """In the overlap: stored returns that differ, the new ones, and columns that gain a past."""

    stored: Cells
    new: Cells
    gained: Ints
    rounding: int


@dataclass(frozen=True)
class _Overlay:
    old: StoredArray
    width: int
    start: int
    stop: int
    new: Lazy | None
    rows: Ints
    columns: Ints
    tolerance: float

    def _compared(self) -> tuple[Floats, Floats, Bools, Bools]:
        """The stored returns and the new, which cells were stored, and which of those differ."""
        stored, new = np.full((2, self.stop - self.start, self.width), np.nan)
        is_old, speaks = np.zeros((2, *stored.shape), dtype=bool)
        n_dates, n_assets = self.old.shape
        if self.start < n_dates:
            own = np.s_[: n_dates - self.start, :n_assets]
            stored[own], is_old[own] = self.old.read(self.start, min(self.stop, n_dates)), True
        if self.new:
            cells = np.ix_(self.rows - self.start, self.columns)
            new[cells], speaks[cells] = self.new.value()
        agree = (np.abs(new / stored - 1) <= self.tolerance) | (np.isnan(new) & np.isnan(stored))
        return stored, new, is_old, is_old & speaks & ~agree

    def changes(self) -> Restatements:
        stored, new, is_old, differ = self._compared()
        gained = np.flatnonzero((~is_old & ~np.isnan(new)).any(axis=0))
        rounding = int((~differ & (np.abs(new / stored - 1) > 1e-10)).sum())
        return Restatements(
            Cells.where(differ, stored, self.start),
            Cells.where(differ, new, self.start),
            gained,
            rounding,
        )

    def merged(self, take: bool) -> Floats:
        stored, new, is_old, differ = self._compared()
        return np.where(~is_old | (take & differ), new, stored)


class Merge:
    """New dates go below the stored ones, and new assets to their right."""

    def __init__(
        self,
        old: StoredArray,
        times: Times,
        assets: list[str],
        arrival: NewReturns,
        tolerance: float,
    ):
        new = arrival.returns
        self._old, self._new, self._tolerance = old, arrival, tolerance
        self.times = np.concatenate([times, new.times[new.times > times[-1]]])
        self.assets = list(dict.fromkeys([*assets, *new.assets]))
        places = {asset: column for column, asset in enumerate(self.assets)}
        self._columns = np.array([places[asset] for asset in new.assets])

    def _overlay(self, start: int, stop: int) -> _Overlay:
        low = int(self._new.returns.times.searchsorted(self.times[start]))
        high = int(self._new.returns.times.searchsorted(self.times[stop - 1], "right"))
        rows = self.times.searchsorted(self._new.returns.times[low:high])
        new = self._new.rows(low, high) if low < high else None
        return _Overlay(
            self._old, len(self.assets), start, stop, new, rows, self._columns, self._tolerance
        )

    def changes(self, start: int, stop: int) -> Lazy | None:
        overlay = self._overlay(start, stop)
        return Lazy(overlay.changes) if overlay.new else None

    def rows(self, start: int, stop: int, take: bool) -> Lazy:
        return Lazy(partial(self._overlay(start, stop).merged, take))
