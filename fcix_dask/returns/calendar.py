"""Which dates are trading dates, and which are holidays that a vendor has padded."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.arrays import among, merged
from fcix_dask.inputs.infer.kinds import ValueKind, as_gross
from fcix_dask.market_hours import LONGEST_LULL, bar_length, has_bars, market_days, session_starts
from fcix_dask.returns.audit import Cells
from fcix_dask.settings import FitOptions
from fcix_dask.tensor.slices import count_rows

_SHARE, _FEWEST_ASSETS = 0.95, 3
_MONTH_OF_DAYS, _FIRST_BARS = 21, 3


def is_padded(unchanged: Ints, compared: Ints) -> Bools:
    """Which dates are padded, from their numbers of unchanged assets and of all returns."""
    return (compared >= _FEWEST_ASSETS) & (unchanged >= _SHARE * compared)


def padded_returns(returns: Floats) -> Bools:
    return is_padded(count_rows(returns == 1), count_rows(returns > 0))


def drops_holidays(options: FitOptions, times: Times) -> bool:
    return options.holidays == "drop" and not has_bars(times)


_NEVER = np.iinfo(np.int64).max
_EDGE = np.timedelta64(7, "D")


@dataclass(frozen=True)
class Coverage:
    """Where a run of dates has usable numbers."""

    counts: Ints  # for each date
    first: Ints  # for each asset, as rows of the whole table
    last: Ints
    unusable: Cells
    padded: Bools  # for each date, against the row before it
    last_values: Floats  # for each asset, in its last row
    first_values: Floats


def cover(values: Floats, kind: ValueKind, first_row: int) -> Coverage:
    """The coverage of a block. Unless `first_row` is 0, `values` begin with the row before it."""
    level = as_gross(values, kind)
    padded = _padded(level, kind)[first_row > 0 :]
    values, level = values[first_row > 0 :], level[first_row > 0 :]
    n_dates, n_assets = values.shape
    lowest = level.min()
    if lowest > 0 and level.max() < np.inf:
        first = np.full(n_assets, first_row)
        return Coverage(
            np.full(n_dates, n_assets),
            first,
            first + n_dates - 1,
            Cells.none(),
            padded,
            level[-1].copy(),
            level[0].copy(),
        )
    usable, unusable = level > 0, Cells.none()
    if np.fmin.reduce(level, axis=None) <= 0 or np.fmax.reduce(level, axis=None) == np.inf:
        usable &= level < np.inf
        unusable = Cells.where(~usable & ~np.isnan(values), values, first_row)
    ever = np.asarray(usable.any(axis=0))
    first, last = rows_before(usable, ever), n_dates - 1 - rows_before(usable[::-1], ever)
    return Coverage(
        count_rows(usable),
        np.where(ever, first_row + first, _NEVER),
        np.where(ever, first_row + last, -1),
        unusable,
        padded,
        level[last, np.arange(n_assets)],
        level[first, np.arange(n_assets)],
    )


def _padded(level: Floats, kind: ValueKind) -> Bools:
    if kind != ValueKind.PRICES:
        return padded_returns(level)
    padded = np.zeros(len(level), dtype=bool)
    if (same := level[1:] == level[:-1]).any():
        priced = level > 0
        both = priced[1:] & priced[:-1]
        padded[1:] = is_padded(count_rows(same & both), count_rows(both))
    return padded


def rows_before(usable: Bools, ever: Bools) -> Ints:
    """Each asset's first usable row. Only the few that begin late are searched."""
    rows, late = np.zeros(len(ever), dtype=np.int64), np.flatnonzero(ever & ~usable[0])
    rows[late] = usable[:, late].argmax(axis=0)
    return rows


def join_coverage(parts: Sequence[Coverage]) -> Coverage:
    latest = np.argmax([part.last for part in parts], axis=0)
    earliest = np.argmin([part.first for part in parts], axis=0)
    return Coverage(
        np.concatenate([part.counts for part in parts]),
        np.array([part.first for part in parts]).min(axis=0),
        np.array([part.last for part in parts]).max(axis=0),
        Cells.join([part.unusable for part in parts]),
        np.concatenate([part.padded for part in parts]),
        np.array([part.last_values for part in parts])[latest, np.arange(len(latest))],
        np.array([part.first_values for part in parts])[earliest, np.arange(len(latest))],
    )


def n_listed(coverage: Coverage, times: Times) -> Ints:
    """The assets that are listed on each date.

    An asset is listed from its first price to its last. One priced within a week of either end
    is listed right to that end, or a lone weekend price at the edge would pass as a full market.
    """
    ever = coverage.last >= 0
    first, last = coverage.first[ever], coverage.last[ever]
    first = np.where(times[first] < times[0] + _EDGE, 0, first)
    last = np.where(times[last] > times[-1] - _EDGE, len(times) - 1, last)
    size = len(times) + 1
    listed = np.cumsum(np.bincount(first, minlength=size) - np.bincount(last + 1, minlength=size))
    return listed[:-1]


def trading_rows(coverage: Coverage, times: Times, min_share: float) -> Ints:
    """The dates with a price for `min_share` of the assets then listed."""
    is_full = coverage.counts >= min_share * n_listed(coverage, times)
    return np.flatnonzero((coverage.counts > 0) & is_full)


def lively_rows(
    counts: Ints, times: Times, min_share: float, stored: Times, stored_count: float
) -> Ints:
    """The stamps of bars, but for those of a pause or of a session in which few assets trade.

    Few is under `min_share` of the assets that trade in a slow bar of the last month. An update
    has the `stored` stamps, and as many as `stored_count` in such a bar of theirs.
    """
    rows = np.flatnonzero(counts)
    if not len(rows):
        return rows
    counts, times = counts[rows], times[rows]
    known = merged(stored, times)
    days = market_days(known)[among(known, times)]
    slow = pd.Series(counts).groupby(days).quantile(0.25)
    usual = slow.rolling(_MONTH_OF_DAYS, min_periods=1).median()[days].to_numpy()
    is_quiet = counts < min_share * np.maximum(usual, stored_count)
    if not is_quiet.any():
        return rows
    sessions = known[session_starts(known)].searchsorted(times, "right")
    opens = np.append(True, np.diff(sessions) > 0)
    closes = np.roll(opens, -1)
    first = np.flatnonzero(is_quiet & (opens | ~np.roll(is_quiet, 1)))
    last = np.flatnonzero(is_quiet & (closes | ~np.roll(is_quiet, -1)))
    lull = times[last + ~closes[last]] - times[first - ~opens[first]]
    is_thin = lull.view(np.int64) > LONGEST_LULL * bar_length(known)
    # A session that has only just begun cannot be judged yet.
    has_just_begun = (last == len(times) - 1) & (last - first < _FIRST_BARS)
    is_thin |= opens[first] & closes[last] & ~has_just_begun
    is_quiet[is_quiet] = is_thin.repeat(last - first + 1)
    return rows[~is_quiet]


def has_gaps(coverage: Coverage, trading: Ints) -> bool:
    """Whether an asset lacks a price on a trading date between its first price and its last."""
    ever = coverage.last >= 0
    spans = trading.searchsorted(coverage.last[ever], "right") - trading.searchsorted(
        coverage.first[ever]
    )
    return bool(spans.sum() > coverage.counts[trading].sum())


def with_known_listings(coverage: Coverage, listed_before: Sequence[int], unseen: int) -> Coverage:
    """An update's coverage, with the assets that were listed before it, and `unseen` others."""
    first = coverage.first.copy()
    first[list(listed_before)] = 0
    last = np.append(coverage.last, np.full(unseen, len(coverage.counts) - 1))
    return replace(coverage, first=np.append(first, np.zeros(unseen, int)), last=last)
