"""Tell daily bars with a stray quote, such as Yahoo's live last row, from intraday prices."""

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.market_hours import DAY


def live_rows(local: Ints, assets: Ints | None = None) -> list[Ints] | None:
    """The rows, in order of time, of each day on which a daily series has further stamps.

    None if such days are the rule, or if they do not begin at the usual time of a bar.
    """
    owners = np.zeros(len(local), np.int32) if assets is None else assets
    order = np.lexsort((local, owners))
    stamps, owners = local[order], owners[order]
    is_new = np.append(True, (np.diff(stamps // DAY) != 0) | (np.diff(owners) != 0))
    starts = np.flatnonzero(is_new)
    stops = np.append(starts[1:], len(stamps))
    crowded = stamps[starts] != stamps[stops - 1]
    n_assets = 1 + np.count_nonzero(np.diff(owners))
    # An evening's file has few days, but then no day has more than the bar and one quote.
    share = 1 / 2 if (stops - starts).max() == 2 else 1 / 3
    if crowded.sum() > min(share * len(starts), max(n_assets, len(starts) / 50)):
        return None
    clocks = stamps[starts] % DAY
    if np.isin(clocks[~crowded], clocks[crowded]).mean() < 0.3 / n_assets:
        return None
    if not np.isin(clocks[crowded], clocks[~crowded]).all():
        return None
    return [order[start:stop] for start, stop in zip(starts[crowded], stops[crowded], strict=True)]


def blank_later_quotes(values: Floats, days: list[Ints]) -> int:
    """Keep each asset's first value on these days, in place. Returns how many rows lost one."""
    count = 0
    for rows in days:
        quotes = values[rows]
        is_later = ~np.isnan(quotes) & ((~np.isnan(quotes)).cumsum(axis=0) > 1)
        values[rows] = np.where(is_later, np.nan, quotes)
        count += int(is_later.any(axis=1).sum())
    return count
