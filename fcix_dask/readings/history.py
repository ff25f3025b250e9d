"""The reading of every date, as it would have been told on that date."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask.analysis.level import level_of
from fcix_dask.analysis.seasons import Rank, ranks
from fcix_dask.analysis.states import states_of_level
from fcix_dask.errors import InputError, warn_caller
from fcix_dask.folder.manifest import is_weighted, lag_of
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.market_hours import pause_lengths
from fcix_dask.parallel.executors import Executor
from fcix_dask.readings.known_values import (
    POINT_IN_TIME,
    known_values,
    market_ranks,
    no_point_in_time,
)
from fcix_dask.readings.sessions import (
    compounded_by_day,
    has_sessions,
    overnight_by_day,
    read_breaks,
)


def _percentiles(found: Iterable[Rank | None]) -> list[float]:
    return [rank.percentile if rank else np.nan for rank in found]


@dataclass(frozen=True)
class History:
    """What `all_readings` needs: the index, and on intraday data each day's overnight return."""

    index: xr.Dataset
    overnight: pd.Series | None = None


def read_history(snapshot: Snapshot, executor: Executor) -> History:
    index = snapshot.variables(
        POINT_IN_TIME, "market_return", "breadth", "n_assets", "effective_assets"
    )
    if POINT_IN_TIME not in index:
        raise no_point_in_time(snapshot.folder.name, "its index on each date")
    if not (has_sessions(index) and isinstance(source := snapshot.source, ReturnsSource)):
        return History(index)
    breaks = read_breaks(index, source, 0, len(source.times), executor)
    return History(index, overnight_by_day(breaks))


def all_readings(history: History) -> pd.DataFrame:
    """A row for each date that has a point-in-time value."""
    index, overnight = history.index, history.overnight
    if index[POINT_IN_TIME].isnull().all():
        raise InputError("The point-in-time series has no value yet, as it needs an earlier month.")
    values = known_values(index.dropna("time", subset=[POINT_IN_TIME]))
    level = level_of(values, lag_of(index))
    table = pd.DataFrame(
        {
            "fcix": values,
            "level": level,
            "percentile": _percentiles(ranks(values, np.arange(len(values)))),
        }
    ).join(states_of_level(level))
    ends_pause = pause_lengths(values.index.to_numpy()) > 0
    table.loc[ends_pause, "percentile"] = np.nan
    if "market_return" in index:
        moves = index["market_return"].to_series()
        table["market_return"] = moves
        table["market_percentile"] = _percentiles(
            market_ranks(moves, moves.index.get_indexer(values.index))
        )
        table.loc[ends_pause, "market_percentile"] = np.nan
        table["breadth"] = index["breadth"].to_series()
        if overnight is not None:
            table["session_return"], table["overnight_return"] = compounded_by_day(moves), overnight
    else:
        warn_caller(
            "The market's moves are left out, as this folder does not store them. If it was made "
            "from prices or returns, the next update adds them."
        )
    if is_weighted(index):
        table["effective_assets"] = index["effective_assets"].to_series()
    return table
