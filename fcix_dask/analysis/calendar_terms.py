"""Dummies for the calendar, as series that follow it on different days seem to lead each other."""

import numpy as np
import pandas as pd

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.analysis._checks import timestamps
from fcix_dask.analysis.seasons import part_of_quarter, since_open
from fcix_dask.market_hours import FRIDAY, has_bars, market_days, periods_per_year

# A dummy needs so many separate occasions. A rarer one would fit noise, and bias the lags' slopes.
_FEWEST_OCCASIONS = 5
# The sample must have so many dates for each dummy in all.
_DATES_A_DUMMY = 5
_DAYS_AFTER_A_HOLIDAY, _FIRST_DAYS, _LAST_DAYS = 3, 3, 2
_OPENING_BARS, _PARTS_OF_A_SESSION = 5, 26
_COLLINEAR = 1e-12


def _dummies(classes: Ints | pd.Index) -> Bools:
    return np.asarray(np.asarray(classes)[:, None] == np.unique(classes))


def _around_holidays(dates: pd.DatetimeIndex) -> Bools:
    """Dummies for the day before a holiday and the days after.

    A holiday is a usual weekday that the dates lack.
    """
    counts = np.bincount(dates.day_of_week, minlength=7)
    days, is_usual = dates.to_numpy("M8[D]"), (counts > counts.max() / 2).tolist()
    is_eve = np.append(np.busday_count(days[:-1] + 1, days[1:], is_usual) > 0, False)
    shifts = range(_DAYS_AFTER_A_HOLIDAY + 1)
    return np.column_stack([np.pad(is_eve, (shift, 0))[: len(days)] for shift in shifts])


def _turn_of_the_month(dates: pd.DatetimeIndex) -> Bools:
    """Dummies for each of a month's first and last few dates."""
    months = np.asarray(12 * dates.year + dates.month)
    rows = np.arange(len(dates))[:, None]
    firsts, ends = (months.searchsorted(months, side)[:, None] for side in ("left", "right"))
    return np.hstack([rows == firsts + range(_FIRST_DAYS), rows == ends - 1 - range(_LAST_DAYS)])


def _times_of_day(times: Times) -> Bools:
    """Dummies for each of a day's first bars, and for equal parts of the rest."""
    bars = np.unique(since_open(times, market_days(times)), return_inverse=True)[1]
    parts = _OPENING_BARS + bars * _PARTS_OF_A_SESSION // bars.max(initial=1)
    return _dummies(np.where(bars < _OPENING_BARS, bars, parts))


def _patterns(dates: pd.DatetimeIndex) -> list[Bools]:
    """The dummies of each pattern that such dates can show, the strongest pattern first."""
    times = dates.to_numpy()
    if has_bars(times):
        return [_times_of_day(times), _dummies(pd.DatetimeIndex(market_days(times)).day_of_week)]
    per_year = periods_per_year(times)
    if per_year < 52:
        return [_dummies(dates.month)]
    if per_year == 52:  # Each week goes by its Friday, whatever day it is stamped on.
        dates += pd.to_timedelta(FRIDAY - dates.day_of_week, "D")
    week_of_year = np.minimum((dates.day_of_year - 1) // 7, 51)
    seasons = [_dummies(each) for each in (part_of_quarter(dates, 52), dates.month, week_of_year)]
    if per_year == 52:
        return seasons
    holidays, month = _around_holidays(dates), seasons[1]
    return [
        _dummies(dates.day_of_week),
        np.column_stack([holidays, (dates.month == 12) & (dates.day >= 24)]),
        *seasons,
        _turn_of_the_month(dates),
        # Such as the first Friday, with its report on jobs, and the third, when options expire.
        _dummies((dates.day - 1) // 7 * 7 + dates.day_of_week),
        # Each holiday has its own effect, and its month tells which it is.
        (holidays[:, :, None] & month[:, None, :]).reshape(len(dates), -1),
    ]


def calendar_terms(labels: pd.Index) -> Floats:
    """A constant and the calendar's dummies, by label. Labels that are no dates get no dummies.

    A short sample gets only the patterns that it has room for. The columns are collinear,
    so a regression takes their `orthonormal_basis`.
    """
    dates, terms = timestamps(labels), np.ones((len(labels), 1), bool)
    for dummies in [] if dates is None else _patterns(dates.tz_localize(None)):
        occasions = dummies[0] + (dummies[1:] & ~dummies[:-1]).sum(axis=0)
        wider = np.hstack([terms, dummies[:, occasions >= _FEWEST_OCCASIONS]])
        if wider.shape[1] <= len(labels) / _DATES_A_DUMMY:
            terms = wider
    return terms.astype(np.float64)


def orthonormal_basis(columns: Floats) -> Floats:
    """Orthonormal columns that span these, which may be collinear but must be of like size."""
    variances, directions = np.linalg.eigh(columns.T @ columns)
    is_spanned = variances > _COLLINEAR * variances[-1]
    return columns @ (directions[:, is_spanned] / np.sqrt(variances[is_spanned]))
