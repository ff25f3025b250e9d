"""The index as it was known on each date, from which the level, states and forecasts follow."""

import pandas as pd
import xarray as xr

from fcix_dask.analysis.states import FEWEST_WEEKS, filtered_states, weekly_logs
from fcix_dask.tensor.als import TOLERANCE

NO_WARNING = "The index describes the market as it is. It does not warn of crashes."
NO_STATES = f"States need {FEWEST_WEEKS} weeks (or slower dates) before the start of the year."
NO_FORECAST = "A forecast needs about three years of daily or weekly values, or five of monthly."
POINT_IN_TIME = "fcix_point_in_time"


def chance_text(probability: float) -> str:
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"


def is_point_in_time(index: xr.Dataset) -> bool:
    return POINT_IN_TIME in index and bool(index[POINT_IN_TIME][-1].notnull())


def known_values(index: xr.Dataset) -> pd.Series:
    """The point-in-time series if there is one. An index that is 0 to rounding counts as 0."""
    values = index[POINT_IN_TIME if is_point_in_time(index) else "fcix"].to_series().dropna()
    return values if values.abs().max() > TOLERANCE else values.abs() * 0


def hindsight_caveat(index: xr.Dataset) -> list[str]:
    caveat = "With no point-in-time series, the index itself has loadings fitted to all dates."
    return [] if is_point_in_time(index) else [caveat]


def states_of(index: xr.Dataset) -> pd.DataFrame:
    """By each week's last date: `state`, `probability`, `low`, `middle`, `high`. May be empty."""
    return filtered_states(weekly_logs(known_values(index)))
