"""Episodes: the spells in which the level was in its highest tenth, seen with hindsight."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Ints

_HIGH_SHARE, _SHORTEST_HISTORY = 0.1, np.timedelta64(90, "D")
# A shorter dip does not end an episode.
_LONGEST_DIP = np.timedelta64(31, "D")


class Episodes(NamedTuple):
    """The spells above the level `threshold`, the highest peak first.

    `table` is by rank. It has the `start`, `end`, `peak_date`, `peak_level` and `days` of each, and
    with groups the `leading_group` and its `share`. `rows` has the first row of each in the index,
    and the one after its last.
    """

    threshold: float
    table: pd.DataFrame
    rows: Ints


def _described(index: xr.Dataset) -> dict[str, object]:
    """A row of the table, from the index over one episode."""
    level = index["level"].to_series()
    start, end = level.index[[0, -1]]
    row = {
        "start": start,
        "end": end,
        "peak_date": level.idxmax(),
        "peak_level": level.max(),
        "days": (end.normalize() - start.normalize()).days + 1,
    }
    if "contribution" in index and (total := float(index["fcix"].sum())) > 0:
        shares = index["contribution"].sum("time").to_series() / total
        row |= {"leading_group": shares.idxmax(), "share": shares.max()}
    return row


def episodes_of(index: xr.Dataset) -> Episodes:
    level, times = index["level"].values, index["time"].values
    known = times[~np.isnan(level)]
    is_long = known.size and known[-1] - known[0] >= _SHORTEST_HISTORY
    threshold = float(np.nanquantile(level, 1 - _HIGH_SHARE)) if is_long else np.nan
    high = np.flatnonzero(level > threshold)
    is_break = (np.diff(high) > 1) & (np.diff(times[high]) > _LONGEST_DIP)
    spells = np.split(high, np.flatnonzero(is_break) + 1) if high.size else []
    spells.sort(key=lambda rows: -level[rows].max())
    rows = np.array([(each[0], each[-1] + 1) for each in spells], dtype=np.int64).reshape(-1, 2)
    described = [_described(index.isel(time=slice(*each))) for each in rows]
    ranks = pd.RangeIndex(1, len(rows) + 1, name="rank")
    return Episodes(threshold, pd.DataFrame(described, ranks), rows)
