"""Responses to a shock by local projections, whose bands hold on persistent series."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import stdtrit

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.analysis._checks import (
    column_values,
    real_number,
    series_table,
    standardised,
    whole_number,
)
from fcix_dask.analysis._result import Result
from fcix_dask.analysis._types import TableLike
from fcix_dask.analysis.calendar_terms import calendar_terms, orthonormal_basis
from fcix_dask.analysis.granger import past_means, regression_spans
from fcix_dask.analysis.shocks import causal_order, response_table
from fcix_dask.errors import InputError, counted

# The bands were measured with at least so many dates for each step.
DATES_A_STEP = 12
_FEWEST_DATES, _FEWEST_SPARE_ROWS = 30, 10
_ROUNDING = 1e-8


@dataclass(frozen=True, repr=False, eq=False)
class LocalProjections(Result):
    """The result of `local_projections`.

    Its summary gives each response's impact, its largest estimate, and where its peak may lie.

    Attributes
    ----------
    responses : DataFrame
        A row for each step from 0, and a column for each pair (shock, response). A shock is one
        unit of its series.
    lower, upper, se : DataFrame
        The pointwise bands and the standard errors, in the same layout.
    may_peak : DataFrame
        In the same layout, whether the response may be largest in size at that step. The steps
        that are marked hold the true peak with a chance of at least `level`.
    level : float
        The confidence of the bands and of `may_peak`.
    n_obs : int
        The dates in each regression.
    notes : tuple of str
        A caution if the sample is short for so many steps.
    """

    responses: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    se: pd.DataFrame
    may_peak: pd.DataFrame
    level: float
    n_obs: int
    notes: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        paths = self.responses
        return pd.DataFrame(
            {
                "impact": paths.iloc[0],
                "largest": [paths.at[step, pair] for pair, step in paths.abs().idxmax().items()],
                "peak_from": self.may_peak.idxmax(),
                "peak_to": self.may_peak[::-1].idxmax(),
                "peak_steps": self.may_peak.sum(),
            }
        )


def _controls(values: Floats, lags: int, spans: Sequence[int]) -> Floats:
    """Each series' lags and past means, for every date that has them all."""
    start = max([lags, *spans])
    lagged = [values[start - lag : -lag] for lag in range(1, lags + 1)]
    means = [past_means(each, spans, start) for each in values.T if spans]
    return np.column_stack([*lagged, *means])


def _project(basis: Floats, pivot: float, outcomes: Floats) -> tuple[Floats, Floats]:
    """Each outcome's slope on the last regressor, and the HC3 covariance of those slopes.

    `basis` is the Q of the regressors, and `pivot` the last entry of their R.
    """
    weights = basis[:, -1] / pivot
    residuals = outcomes - basis @ (basis.T @ outcomes)
    kept = np.maximum(1 - (basis**2).sum(axis=1), _ROUNDING)
    scores = residuals * (weights / kept)[:, None]
    return weights @ outcomes, scores.T @ scores


def _bias_corrected(paths: Floats, controls: Floats) -> Floats:
    """Paths along the first axis, without their bias in a short sample (Herbst and Johannsen).

    The controls of later dates hold the shock, and so take up part of the response. They are given
    as an orthonormal basis.
    """
    rows, corrected = np.ascontiguousarray(controls), paths.copy()
    overlaps = [np.vdot(rows[gap:], rows[:-gap]) / len(rows) for gap in range(1, len(paths))]
    for step in range(1, len(paths)):
        corrected[step] += np.tensordot(overlaps[:step], corrected[step - 1 :: -1], 1)
    return corrected


def _critical_values(n_obs: int, steps: Ints, tail: float) -> Floats:
    """Student's t on the number of windows that do not overlap. Normal ones cover too little."""
    return np.asarray(stdtrit(np.maximum(n_obs / (steps + 1), 1), 1 - tail))


def _may_peak(path: Floats, covariance: Floats, n_obs: int, level: float) -> Bools:
    """The steps whose size is not significantly below that of any other, by Bonferroni's bound."""
    steps, variances = np.arange(len(path)), covariance.diagonal()
    tail = (1 - level) / (2 * len(path))
    critical = _critical_values(n_obs, np.maximum.outer(steps, steps), tail)
    is_below = np.ones(covariance.shape, bool)
    # A row's step is below a column's only if it is so whichever sign it really has.
    for sign in (1, -1):
        gaps = np.abs(path) - sign * path[:, None]
        spread = variances + variances[:, None] - 2 * sign * np.sign(path) * covariance
        is_below &= gaps > critical * np.sqrt(spread.clip(0)) + _ROUNDING
    return np.asarray(~is_below.any(axis=1))


def _regressors(
    values: Floats, controls: Floats, calendar: Floats, steps: int
) -> tuple[Floats, Floats]:
    """The QR of the calendar, the controls and the series, on the dates with `steps` later ones."""
    rows = slice(len(values) - len(controls), -steps)
    seasons = orthonormal_basis(calendar[rows]) * np.sqrt(len(controls))
    design = np.hstack([seasons, controls[:-steps], values[rows]])
    if len(design) < design.shape[1] + _FEWEST_SPARE_ROWS:
        raise InputError(
            f"data has {counted(len(values), 'date')}, too few for {counted(steps, 'step')} and "
            f"{design.shape[1]} regressors. Pass fewer steps, lags or series."
        )
    basis, root = np.linalg.qr(design)
    if np.abs(root.diagonal()).min() < _ROUNDING * np.sqrt(len(design)):
        raise InputError(
            "One series follows exactly from the others or from the past, so it has no shocks. "
            "Leave it out."
        )
    return basis, root


def local_projections(
    data: TableLike,
    steps: int = 80,
    *,
    order: Sequence[Hashable] | None = None,
    lags: int = 5,
    level: float = 0.9,
) -> LocalProjections:
    """The response of each series to a shock of one unit in each, by a regression for each step.

    Parameters
    ----------
    data : DataFrame or array_like
        Finite values, with a row for each date and a column for each of any number of series. An
        array's columns are named x1, x2 and so on.
    steps : int, default 80
        How many steps after the shock to follow it. Keep it under a twelfth of the dates.
    order : sequence, optional
        The name of each series once. At step 0 a shock moves only its own series and those after
        it. The default is the order of the columns.
    lags : int, default 5
        How many past values of each series are held fixed, at least 1.
    level : float, default 0.9
        The confidence of the bands at each step, and of the steps at which a peak may lie.

    Returns
    -------
    LocalProjections
        The responses and their bands, in the data's own units.

    Notes
    -----
    Each series, so many steps ahead, is regressed on the shocked series and those before it in the
    order [1]_. A constant, the `lags` of every series, and their means over the last 10, 21, 63 and
    252 trading days are held fixed, and so is the calendar, as in `granger_test`. The spans follow
    the frequency of the dates, and those above an eighth of the sample are dropped. These controls
    leave the shock unpredictable, so White's standard errors (HC3) need no allowance for overlap
    [2]_. All steps use the same dates.

    In a short sample of persistent series, the estimates are too near 0 at late steps. So each band
    is widened to hold its own bias-corrected form too [3]_.

    References
    ----------
    .. [1] Jorda (2005). Estimation and inference of impulse responses by local projections.
           American Economic Review 95.
    .. [2] Montiel Olea and Plagborg-Moller (2021). Local projection inference is simpler and more
           robust than you think. Econometrica 89.
    .. [3] Herbst and Johannsen (2024). Bias in local projections. Journal of Econometrics 240.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> first, noise = np.random.default_rng(0).normal(size=(2, 1000))
    >>> second = 2 * np.roll(first, 3) + noise
    >>> found = analysis.local_projections(np.column_stack([first, second]), steps=10)
    >>> round(float(found.responses["x1", "x2"][3]), 1)
    2.0
    >>> found.responses.index[found.may_peak["x1", "x2"]].tolist()
    [3]
    """
    frame = series_table(data)
    steps, lags = whole_number(steps, "steps", 1), whole_number(lags, "lags", 1)
    level, names = real_number(level, "level"), list(frame.columns)
    if not 0 < level < 1:
        raise InputError(f"level is {level}, but must lie between 0 and 1.")
    if frame.columns.has_duplicates:
        raise InputError(f"Two columns of data have one name: {names}. Give each its own.")
    places = [names.index(name) for name in causal_order(order, names)]
    raw = column_values(frame, max(_FEWEST_DATES, lags + 1))
    values, width = standardised(raw), len(names)
    spans = [each for each in regression_spans(frame.index)[1] if each > lags]
    calendar = calendar_terms(frame.index)
    basis, root = _regressors(values[:, places], _controls(values, lags, spans), calendar, steps)
    n_obs = len(basis)
    paths, errors = np.zeros((2, steps + 1, width, width))
    may_peak = np.zeros(paths.shape, bool)
    for place, shock in enumerate(places):
        last = basis.shape[1] - width + place
        for response, series in enumerate(values.T):
            outcomes = sliding_window_view(series, steps + 1)[-n_obs:]
            path, covariance = _project(basis[:, : last + 1], root[last, last], outcomes)
            if response in places[: place + 1]:  # It is a regressor, and so fits exactly at step 0.
                path[0], covariance[0], covariance[:, 0] = response == shock, 0, 0
            paths[:, response, shock] = path
            errors[:, response, shock] = np.sqrt(covariance.diagonal())
            may_peak[:, response, shock] = _may_peak(path, covariance, n_obs, level)
    margins = errors * _critical_values(n_obs, np.arange(steps + 1), (1 - level) / 2)[:, None, None]
    edges = np.stack([paths - margins, paths + margins], axis=1)
    edges = np.concatenate([edges, _bias_corrected(edges, basis[:, :-width])], axis=1)
    units = np.divide.outer(raw.std(axis=0), raw.std(axis=0))
    responses, lower, upper, se = (
        response_table(each * units, names)
        for each in (paths, edges.min(axis=1), edges.max(axis=1), errors)
    )
    notes = []
    if steps > (most := len(raw) // DATES_A_STEP):
        notes.append(
            f"With {len(raw):,} dates, the responses beyond step {most} can be much too small, and "
            "their bands may miss the truth more often than they say."
        )
    peaks = response_table(may_peak, names)
    return LocalProjections(responses, lower, upper, se, peaks, level, n_obs, tuple(notes))
