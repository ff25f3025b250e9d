"""The index on a scale that people know: percent a year, like the VIX."""

import numpy as np
import pandas as pd

from fcix_dask.market_hours import periods_per_year


def dates_in_a_month(per_year: float) -> int:
    return max(1, round(per_year / 12))


def level_of(fcix: pd.Series, lag: int = 1) -> pd.Series:
    """100 sqrt(P x the mean of the last month's values), with P values a year. NaN until then.

    An index of returns over `lag` dates is about `lag` times as high, so it is divided by that.
    """
    per_year = periods_per_year(fcix.index.to_numpy())
    mean = fcix.rolling(dates_in_a_month(per_year)).mean()
    return (100 * np.sqrt(per_year / lag * mean.clip(lower=0))).rename("level")
