"""Whether a measure improves a forecast, out of sample."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import as_series, as_table, is_labelled, standardised, whole_number
from fcix_dask.analysis._result import Result, one_row
from fcix_dask.analysis._types import SeriesLike, TableLike
from fcix_dask.analysis.spans import spans_of
from fcix_dask.errors import InputError


@dataclass(frozen=True, repr=False, eq=False)
class ForecastTest(Result):
    """The result of `forecast_test`.

    Attributes
    ----------
    gain : float
        The share of the baseline's squared error that the measure removes. It is negative if the
        measure makes the forecasts worse.
    clark_west_p_value : float
        The one-sided p-value of the null that the measure adds no information.
    diebold_mariano_p_value : float
        The two-sided p-value of the null that both forecasts have the same mean squared error.
    forecasts : DataFrame
        The ``outcome`` and its forecasts, ``baseline`` and ``with_measure``, by the date on which
        they were made.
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
    """The means over the last day, week and month, or their like at another frequency."""
    return pd.DataFrame({span: series.rolling(span).mean() for span in spans_of(series.index).har})


def _t_statistic(differences: Floats, horizon: int) -> float:
    """Newey and West's, over twice the horizon, since neighbouring targets overlap."""
    from statsmodels.regression.linear_model import OLS

    if not differences.any():
        return 0.0
    fit = OLS(differences / np.abs(differences).max(), np.ones(len(differences)))
    return float(fit.fit(cov_type="HAC", cov_kwds={"maxlags": 2 * horizon}).tvalues[0])


def _matched(
    predictors: pd.DataFrame, level: pd.Series, are_labelled: bool, name: str
) -> pd.DataFrame:
    if not are_labelled and len(predictors) != len(level):
        raise InputError(
            f"target has {len(level):,} points and {name} has {len(predictors):,}. Align them "
            "first, or pass both with their dates."
        )
    return predictors.reindex(level.index)


def forecast_test(
    target: SeriesLike,
    measure: SeriesLike,
    *,
    baseline: TableLike | Mapping[str, SeriesLike] | None = None,
    horizon: int = 21,
    first_fit: int = 500,
) -> ForecastTest:
    """Test whether a measure improves the forecast of a target, out of sample.

    One regression uses the baseline alone. The other adds the measure's HAR terms, which are its
    means over the last 1, 5 and 21 trading days; other frequencies, found from the target's dates,
    have their own spans, such as 1, 3 and 12 months. Both are fitted again every `horizon` dates,
    to all outcomes that were known by then. Dates with a gap are left out of both.

    Parameters
    ----------
    target : Series or array_like
        The series to forecast, in time order, with NaN in gaps.
    measure : Series or array_like
        The candidate predictor. It is matched to the labels of `target`; an array's labels are its
        positions, and it must be as long as `target`.
    baseline : DataFrame, array_like or dict of Series, optional
        The predictors that both regressions have. The default is the target's own HAR terms.
    horizon : int, default 21
        How many dates ahead the forecasts look.
    first_fit : int, default 500
        How many outcomes must be known before the first forecast, at least 20. The test needs
        ``first_fit + 6 * horizon`` complete dates.

    Returns
    -------
    ForecastTest
        The gain, the two p-values and the forecasts.

    Notes
    -----
    The null of Clark and West's test is that the measure adds no information. The null of Diebold
    and Mariano's is that the mean squared errors are equal. Both use Newey-West standard errors
    over twice the horizon.

    References
    ----------
    .. [1] Clark and West (2007). Approximately normal tests for equal predictive accuracy in nested
           models. Journal of Econometrics 138.
    .. [2] Diebold and Mariano (1995). Comparing predictive accuracy. Journal of Business and
           Economic Statistics 13.
    .. [3] Corsi (2009). A simple approximate long-memory model of realized volatility. Journal of
           Financial Econometrics 7.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> measure, noise = np.random.default_rng(0).normal(size=(2, 2000))
    >>> target = np.roll(measure, 1) + noise
    >>> found = analysis.forecast_test(target, measure, horizon=1)
    >>> round(found.gain, 1), found.clark_west_p_value < 0.01
    (0.5, True)
    """
    horizon, first_fit = (
        whole_number(horizon, "horizon", 1),
        whole_number(first_fit, "first_fit", 20),
    )
    level = as_series(target, "target")
    if baseline is None:
        base = har_terms(level)
    else:
        are_labelled = is_labelled(target) and is_labelled(baseline)
        base = _matched(as_table(baseline, "baseline"), level, are_labelled, "baseline")
    are_labelled = is_labelled(target) and is_labelled(measure)
    candidate = _matched(as_series(measure, "measure").to_frame(), level, are_labelled, "measure")
    extra = har_terms(candidate.iloc[:, 0])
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
    # The R of the rows so far stands for them all, so that each refit takes only the new ones.
    rows, root, used = np.column_stack([design, outcome]), np.empty((0, design.shape[1] + 1)), 0
    for start in range(first, len(dates), horizon):
        root = np.asarray(np.linalg.qr(np.vstack([root, rows[used : known[start]]]), mode="r"))
        used = known[start]
        for out, width in zip(forecasts, (1 + base.shape[1], design.shape[1]), strict=True):
            weights = np.linalg.lstsq(root[:, :width], root[:, -1], rcond=1e-10)[0]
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
