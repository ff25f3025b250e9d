"""The index as it was known on each date, from which the level, states and forecasts follow."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Ints
from fcix_dask.analysis.level import level_of
from fcix_dask.analysis.seasons import Rank, ranks
from fcix_dask.analysis.states import states_of_level
from fcix_dask.errors import InputError
from fcix_dask.folder.manifest import lag_of, unfinished_until
from fcix_dask.market_hours import market_days
from fcix_dask.messages import either, option
from fcix_dask.stamps import day_text, rows_within
from fcix_dask.tensor.als import TOLERANCE

NO_WARNING = "The index describes the market as it is. It does not warn of crashes."
NO_STATES = "The state needs two years of levels."
NO_FORECAST = "A forecast needs about three years of daily or weekly values, or five of monthly."
UNFINISHED = "The last interval is not over, which lowers its value and the level."
POINT_IN_TIME = "fcix_point_in_time"


def subject_of(is_weighted: bool) -> str:
    """What `market_return` is the return of, in words."""
    return "the portfolio" if is_weighted else "the average asset"


def is_point_in_time(index: xr.Dataset) -> bool:
    return POINT_IN_TIME in index and bool(index[POINT_IN_TIME][-1].notnull())


def without_rounding_noise(values: pd.Series) -> pd.Series:
    """The values of an index, or zeros if all are 0 to rounding. That noise must not be studied."""
    return values if values.abs().max() > TOLERANCE else values.abs() * 0


def known_values(index: xr.Dataset) -> pd.Series:
    """The point-in-time series if there is one, and otherwise the index."""
    name = POINT_IN_TIME if is_point_in_time(index) else "fcix"
    return without_rounding_noise(index[name].to_series().dropna())


def hindsight_caveat(index: xr.Dataset) -> list[str]:
    caveat = "With no point-in-time series, the index itself has loadings fitted to all dates."
    return [] if is_point_in_time(index) else [caveat]


def unfinished_caveat(index: xr.Dataset) -> list[str]:
    """The sentence, if any, that must follow a finding on the index's last date."""
    return [UNFINISHED] if unfinished_until(index) else []


def with_unfinished_caveat(finding: str, index: xr.Dataset) -> str:
    return " ".join([finding, *unfinished_caveat(index)])


def closing_states(index: xr.Dataset) -> pd.DataFrame:
    """The `level` and the `state` at the close of each day that has a state."""
    level = level_of(known_values(index), lag_of(index))
    closes = level.groupby(pd.DatetimeIndex(market_days(level.index.to_numpy()), name="day")).last()
    return closes.to_frame().join(states_of_level(closes), how="inner")


def market_ranks(moves: pd.Series, rows: Ints) -> Iterator[Rank | None]:
    """The size of the market's log return among the past year's. It has no season."""
    sizes = np.log1p(moves).abs().where(moves.abs() > TOLERANCE, 0)
    return ranks(sizes, rows, by_season=False)


def rank_of_last_move(moves: pd.Series) -> Rank | None:
    return next(market_ranks(moves, np.array([len(moves) - 1])))


def no_point_in_time(folder: str, what: str) -> InputError:
    """The error for a folder that is asked what was known earlier. `what` draws on later dates."""
    remedy = either(
        f"fcix update {folder} {option('point_in_time')}",
        f"open_results({folder!r}).update(point_in_time=True)",
    )
    return InputError(
        f"{folder} has no point-in-time series, so {what} draws on later dates. Add that series "
        f"with: {remedy}"
    )


def known_until(index: xr.Dataset, wanted: str, folder: str) -> xr.Dataset:
    """The index as it was known at the end of a date, which need not be a trading date."""
    times = index["time"].values
    stop = rows_within(times, market_days(times), None, wanted)[1]
    if stop == len(times):
        return index
    if not stop:
        raise InputError(f"{folder} begins on {day_text(times[0])}, after {wanted}.")
    if POINT_IN_TIME not in index:
        raise no_point_in_time(folder, f"its index on {wanted}")
    known = index.isel(time=slice(stop))
    if not is_point_in_time(known):
        later = times[stop:][index[POINT_IN_TIME].notnull().values[stop:]]
        raise InputError(
            f"{folder} has no point-in-time value on {wanted}, as that needs an earlier month."
            + (f" The next date that has one is {day_text(later[0])}." if len(later) else "")
        )
    return known
