"""The last month in figures that people know: percent a year, like the VIX, and comovement."""

import numpy as np
import pandas as pd

from fcix_dask._types import Floats
from fcix_dask.market_hours import periods_per_year, periods_per_year_so_far


def dates_in_a_month(per_year: float) -> int:
    return max(1, round(per_year / 12))


def level_of(fcix: pd.Series, lag: int = 1, per_year: float | None = None) -> pd.Series:
    """100 sqrt(P x the mean of the last month's values), with P values a year. NaN until then.

    An index of returns over `lag` dates is about `lag` times as high, so it is divided by that.
    """
    per_year = per_year or periods_per_year(fcix.index.to_numpy())
    mean = fcix.rolling(dates_in_a_month(per_year)).mean().to_numpy()
    return pd.Series(100 * np.sqrt(per_year / lag * mean.clip(0)), fcix.index, name="level")


def levels_as_known(fcix: pd.Series, lag: int = 1) -> pd.Series:
    """Each date's level from the dates up to it, which also say how many values make a year."""
    per_year, levels = periods_per_year_so_far(fcix.index.to_numpy()), np.empty(len(fcix))
    for each in np.unique(per_year):
        levels[per_year == each] = level_of(fcix, lag, each)[per_year == each]
    return pd.Series(levels, fcix.index, name="level")


def comovement(fcix: pd.Series, market_return: Floats, per_year: float) -> Floats:
    """The share of the last month's variance that is common to all assets. NaN until then."""
    both = pd.DataFrame({"common": np.log1p(market_return) ** 2, "apart": fcix.to_numpy()})
    common, apart = both.rolling(dates_in_a_month(per_year)).sum().to_numpy().clip(0).T
    return np.asarray(common / np.where(common + apart > 0, common + apart, np.nan))
