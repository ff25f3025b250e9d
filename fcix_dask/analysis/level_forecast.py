"""Next month's level, by a HAR regression: on the means of the last day, week, month, quarter."""

import numpy as np
import pandas as pd

from fcix_dask._types import Floats
from fcix_dask.analysis.level import dates_in_a_month
from fcix_dask.analysis.seasons import daily_means, floored_logs, part_of_quarter
from fcix_dask.market_hours import periods_per_year_so_far

COVERAGE = 0.8
_FEWEST_ROWS, _FEWEST_ERRORS = 36, 20
_YEARS_OF_ERRORS = 5
_RIDGE = 1e-6


def _predictions(design: Floats, target: Floats, ahead: int, fewest: int, first: int) -> Floats:
    """Least squares at each row from the `first`, on the rows whose target was known by then."""
    usable = np.isfinite(design).all(axis=1) & np.isfinite(target)
    x, y = np.where(usable[:, None], design, 0), np.where(usable, target, 0)
    ready = np.flatnonzero(usable.cumsum()[:-ahead] >= fewest)
    ready = ready[ready + ahead >= first]
    start = ready[0] if len(ready) else 0
    squares = np.cumsum(x[start:, :, None] * x[start:, None, :], axis=0)[ready - start]
    squares += x[:start].T @ x[:start] + _RIDGE * np.eye(x.shape[1])
    slopes = np.linalg.solve(squares, np.cumsum(x * y[:, None], axis=0)[ready, :, None])[..., 0]
    found = np.full(len(target), np.nan)
    found[ready + ahead] = (design[ready + ahead] * slopes).sum(axis=1)
    return found


def level_forecasts(fcix: pd.Series, lag: int = 1, last_day_only: bool = False) -> pd.DataFrame:
    """For each day with enough history, the `forecast` of the level a month on, as made that day.

    `low` and `high` come from the errors of recent forecasts. `last_month` is the level on the
    day, and `outcome` the level a month later. Data slower than monthly have no rows.
    """
    daily = daily_means(fcix)
    per_year = periods_per_year_so_far(daily.index.to_numpy())[-1]
    month = dates_in_a_month(per_year)
    spans = sorted({1, max(1, round(per_year / 52)), month, 3 * month})
    means = {span: floored_logs(daily.rolling(span).mean()) for span in spans}
    now, outcome = means[month], means[month].shift(-month)
    slots = part_of_quarter(daily.index, per_year)
    # Less the first value, which keeps the equations well conditioned and the result unit-free.
    origin = now.dropna().iloc[0] if now.notna().any() else 0.0
    design = np.column_stack(
        [*(each - origin for each in means.values()), np.eye(13 if per_year >= 52 else 3)[slots]]
    )
    fewest = max(_FEWEST_ROWS, round(2 * per_year))
    fewest_errors = max(_FEWEST_ERRORS, int(per_year // 2))
    recent = max(fewest_errors, round(_YEARS_OF_ERRORS * per_year))
    first = len(daily) - recent - month if last_day_only else 0
    forecast = origin + _predictions(design, (outcome - origin).to_numpy(), month, fewest, first)
    errors = (outcome - forecast).shift(month).rolling(recent, fewest_errors)
    logs = {
        "forecast": forecast,
        "low": forecast + errors.quantile((1 - COVERAGE) / 2),
        "high": forecast + errors.quantile((1 + COVERAGE) / 2),
        "last_month": now,
        "outcome": outcome,
    }
    scale = daily_means(pd.Series(periods_per_year_so_far(fcix.index.to_numpy()), fcix.index)) / lag
    table = 100 * np.sqrt(np.exp(pd.DataFrame(logs, daily.index)).mul(scale, axis=0))
    table = table[-1:] if last_day_only else table
    return table[table["low"].notna() & (per_year >= 12)]


def forecast_record(forecasts: pd.DataFrame) -> pd.DataFrame:
    """How the forecast and last month's value did, in logs, on the days whose outcome is known."""
    logs = np.log(forecasts.dropna())
    errors = logs[["forecast", "last_month"]].sub(logs["outcome"], axis=0)
    table = {
        "r_squared": 1 - (errors**2).mean() / logs["outcome"].var(ddof=0),
        "median_error": np.expm1(errors.abs().median()),
    }
    return pd.DataFrame(table).rename_axis("method")
