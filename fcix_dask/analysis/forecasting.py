"""Whether a measure improves a forecast, out of sample."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import as_series, as_table, standardised, whole_number
from fcix_dask.analysis._result import Result, one_row
from fcix_dask.analysis._types import SeriesLike, TableLike
from fcix_dask.errors import InputError

HAR_SPANS = (1, 5, 21)


@dataclass(frozen=True, repr=False, eq=False)
class ForecastTest(Result):
    """`gain` is the share of the baseline's squared error that the measure removes.

    Clark and West's p-value, one-sided, asks whether it has any information. Diebold and
    Mariano's, two-sided, asks whether the errors differ in size.
    """

    gain: float
    clark_west_p_value: float
    diebold_mariano_p_value: float
    forecasts: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        tests = {
            "Clark_West_p_value": self.clark_west_p_value,
            "DM_p_value": self.diebold_mariano_p_value,
        }
        return one_row("measure", gain=self.gain, **tests, forecasts=len(self.forecasts))


def har_terms(series: pd.Series) -> pd.DataFrame:
    """The means over the last day, week and month."""
    return pd.DataFrame({span: series.rolling(span).mean() for span in HAR_SPANS})


def _t_statistic(differences: Floats, horizon: int) -> float:
    """Newey and West's, over twice the horizon, since neighbouring targets overlap."""
    from statsmodels.regression.linear_model import OLS

    if not differences.any():
        return 0.0
    fit = OLS(differences / np.abs(differences).max(), np.ones(len(differences)))
    return float(fit.fit(cov_type="HAC", cov_kwds={"maxlags": 2 * horizon}).tvalues[0])


def forecast_test(
    target: SeriesLike,
    measure: SeriesLike,
    *,
    baseline: TableLike | Mapping[str, SeriesLike] | None = None,
    horizon: int = 21,
    first_fit: int = 500,
) -> ForecastTest:
    """Forecast `target` `horizon` dates ahead, without and with the HAR terms of `measure`.

    The baseline is the target's own HAR terms, unless other columns are given. Both regressions
    are fitted again every `horizon` dates, to all outcomes that were known by then, once there
    are `first_fit` of them. Dates with a gap are left out of both.
    """
    horizon, first_fit = (
        whole_number(horizon, "horizon", 1),
        whole_number(first_fit, "first_fit", 20),
    )
    level = as_series(target, "target")
    base = (
        har_terms(level)
        if baseline is None
        else as_table(baseline, "baseline").reindex(level.index)
    )
    extra = har_terms(as_series(measure, "measure").reindex(level.index))
    table = np.column_stack([level.shift(-horizon), base, extra]).astype(np.float64)
    dates = np.flatnonzero(np.isfinite(table).all(axis=1))
    least = first_fit + 6 * horizon
    if len(dates) < least:
        raise InputError(
            f"The forecast test needs {least:,} dates that have every series, and has "
            f"{len(dates):,}."
        )
    if (np.ptp(table[dates], axis=0) == 0).any():
        raise InputError("The target or the measure is constant, so there is nothing to test.")
    # Standardising only steadies the arithmetic: with a constant, it changes no forecast.
    outcome = table[dates, 0]
    design = np.column_stack([np.ones(len(dates)), standardised(table[dates, 1:])])
    known = dates.searchsorted(dates - horizon, side="right")
    first = int(known.searchsorted(first_fit))
    forecasts = np.empty((2, len(dates)))
    for start in range(first, len(dates), horizon):
        for out, width in zip(forecasts, (1 + base.shape[1], None), strict=True):
            weights = np.linalg.lstsq(
                design[: known[start], :width], outcome[: known[start]], rcond=1e-10
            )[0]
            out[start : start + horizon] = design[start : start + horizon, :width] @ weights
    outcome, (without, with_measure) = outcome[first:], forecasts[:, first:]
    saved = (outcome - without) ** 2 - (outcome - with_measure) ** 2
    return ForecastTest(
        gain=float(saved.sum() / ((outcome - without) ** 2).sum()),
        clark_west_p_value=float(
            ndtr(-_t_statistic(saved + (without - with_measure) ** 2, horizon))
        ),
        diebold_mariano_p_value=float(2 * ndtr(-abs(_t_statistic(saved, horizon)))),
        forecasts=pd.DataFrame(
            {"outcome": outcome, "baseline": without, "with_measure": with_measure},
            level.index[dates[first:]],
        ),
    )
