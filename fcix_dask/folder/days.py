"""An index of bars by the market's days, and its single bars against their time of day."""

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Bools, Ints
from fcix_dask.analysis.seasons import daily_sums, over_usual_for_the_time
from fcix_dask.market_hours import LONGEST_LULL, market_days, pause_lengths

# The variables of an index that `days_table` reads.
DAY_VARIABLES = (
    "fcix", "market_return", "overnight_return", "leading_asset", "leading_share", "leading_return",
)  # fmt: skip


def days_table(index: xr.Dataset, lag: int) -> pd.DataFrame:
    """A row for each day, as `Results.days` describes it. What the index lacks is left out."""
    times = index["time"].values
    days = pd.DatetimeIndex(market_days(times), name="date")
    # At a lag, each return is in so many bars' values.
    table = (daily_sums(index["fcix"].to_series()) / lag).rename_axis("date").to_frame("fcix")
    by_day = {name: index[name].to_series() for name in DAY_VARIABLES[2:] if name in index}
    if "market_return" in index:
        logs = pd.Series(np.log1p(index["market_return"].values)).groupby(days).sum() / lag
        overnight = by_day.get("overnight_return", pd.Series()).reindex(table.index).astype(float)
        table["market_return"] = np.expm1(logs + np.log1p(overnight).fillna(0))
        table["session_return"] = np.expm1(logs)
    pauses = pd.Series(pause_lengths(times)).groupby(days)
    return table.assign(**by_day, n_bars=pauses.size(), pause_minutes=pauses.max())


def follow_a_pause(pauses: Ints) -> Bools:
    """Which bars come just after one of these `pause_lengths`, and so hold the moves of many."""
    follows = np.zeros(len(pauses), dtype=bool)
    for row in np.flatnonzero(pauses):
        follows[row : row + LONGEST_LULL] = True
    return follows


def highest_bars(index: xr.Dataset, count: int) -> tuple[Ints, np.ndarray]:
    """The rows that are highest for their time of day, and how many times the usual each is.

    Bars that follow a pause are not among them.
    """
    ratios = over_usual_for_the_time(index["fcix"].to_series())
    ratios[np.isnan(ratios) | follow_a_pause(pause_lengths(index["time"].values))] = -np.inf
    rows = np.argpartition(-ratios, min(count, len(ratios)) - 1)[:count]
    rows = rows[np.lexsort((rows, -ratios[rows]))]
    rows = rows[ratios[rows] > 0]
    return rows, ratios[rows]


def pause_text(minutes: int) -> str:
    return f"{minutes} minutes" if minutes < 120 else f"{minutes / 60:.1f} hours"
