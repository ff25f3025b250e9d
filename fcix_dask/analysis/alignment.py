"""Two dated series at the frequency of the slower one."""

import numpy as np
import pandas as pd

from fcix_dask.market_hours import periods_per_year

_CALENDAR = {12: ("M", "month"), 4: ("Q", "quarter"), 1: ("Y", "year")}
_WORDS = {52: "week", 26: "fortnight", 2: "half-year"}
_FULL = 0.8


def _frequency(series: pd.Series) -> float:
    return periods_per_year(series.index.to_numpy())


def _means(faster: pd.Series, ends: pd.DatetimeIndex, starts: pd.DatetimeIndex) -> pd.Series:
    """Over the dates after each start, up to its end. A period that it barely reaches has none."""
    low, high = (faster.index.searchsorted(each, "right") for each in (starts, ends))
    sums, counts = np.append(0, faster.cumsum()), high - low
    means = (sums[high] - sums[low]) / np.maximum(counts, 1)
    is_cut = (low == 0) | (high == len(faster))
    usual = np.median(counts[counts > 0]) if counts.any() else 1
    return pd.Series(means, ends)[(counts > 0) & ~(is_cut & (counts < _FULL * usual))]


def at_common_frequency(first: pd.Series, second: pd.Series) -> tuple[pd.DataFrame, str]:
    """The two as columns 0 and 1, and the name of their period. Neither may be intraday.

    A monthly or quarterly value stands for its calendar period, whatever day it is stamped on, and
    is dated at that period's end. A weekly one stands for the week that ends on its stamp. So no
    row holds anything from after its date.
    """
    slower = min(first, second, key=_frequency)
    per_year = round(_frequency(slower))
    if per_year >= 252:
        return pd.concat([first, second], axis=1, keys=[0, 1], join="inner"), "date"
    if per_year in _CALENDAR:
        code, word = _CALENDAR[per_year]
        periods = slower.index.to_period(code).unique()
        ends, starts = periods.end_time.normalize(), (periods - 1).end_time.normalize()
    else:
        word, ends = _WORDS[per_year], slower.index
        step = pd.Timedelta(days=round(364 / per_year))
        starts = pd.DatetimeIndex(np.maximum(ends - step, ends.insert(0, ends[0] - step)[:-1]))
    both = [_means(each, ends, starts) for each in (first, second)]
    return pd.concat(both, axis=1, keys=[0, 1], join="inner"), word
