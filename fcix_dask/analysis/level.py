"""The last month in figures that people know: percent a year, like the VIX, and comovement."""

from itertools import pairwise

import numpy as np
import pandas as pd

from fcix_dask._types import Floats
from fcix_dask.market_hours import periods_per_year_so_far


def dates_in_a_month(per_year: float) -> int:
    return max(1, round(per_year / 12))


def _last_months_means(values: Floats, per_year: Floats) -> Floats:
    """On each date, the mean of the month's values, whose number follows from its `per_year`."""
    means = np.full(len(values), np.nan)
    edges = [0, *np.flatnonzero(np.diff(per_year)) + 1, len(values)]
    for start, stop in pairwise(edges if len(values) else []):
        month = dates_in_a_month(per_year[start])
        if stop < month:
            continue
        first = max(0, start - month + 1)
        means[start:stop] = (
            pd.Series(values[first:stop]).rolling(month).mean().to_numpy()[start - first :]
        )
    return means


def level_of(fcix: pd.Series, lag: int = 1, per_year: Floats | None = None) -> pd.Series:
    """100 sqrt(P x the mean of the last month's values), with P values a year. NaN until then.

    P is each date's `per_year`, by default from the dates up to it. An index of returns over `lag`
    dates is about `lag` times as high, so it is divided by that.
    """
    if per_year is None:
        per_year = periods_per_year_so_far(fcix.index.to_numpy())
    mean = _last_months_means(fcix.to_numpy(), per_year)
    return pd.Series(100 * np.sqrt(per_year / lag * mean.clip(0)), fcix.index, name="level")


def comovement(fcix: pd.Series, market_return: Floats, per_year: Floats) -> Floats:
    """The share of the last month's variance that is common to all assets. NaN until then."""
    common, apart = (
        _last_months_means(each, per_year).clip(0)
        for each in (np.log1p(market_return) ** 2, fcix.to_numpy())
    )
    return np.asarray(common / np.where(common + apart > 0, common + apart, np.nan))
