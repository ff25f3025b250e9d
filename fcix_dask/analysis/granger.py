"""A Granger test that holds its size on persistent, heavy-tailed series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import (
    aligned_pair,
    as_series,
    as_table,
    is_labelled,
    numbers,
    on_common_dates,
    refuse_if_sorted,
    standardised,
    whole_number,
)
from fcix_dask.analysis._result import Result, one_row
from fcix_dask.analysis._types import SeriesLike, TableLike
from fcix_dask.analysis.calendar_terms import calendar_terms, orthonormal_basis
from fcix_dask.analysis.spans import spans_of
from fcix_dask.errors import InputError, counted

FEWEST_POINTS = 30
# No span is longer than this part of the sample, as the dates before the first full one are lost.
_LONGEST_SHARE = 1 / 8
_ROUNDING = 1e-8
_REFITS = 20


@dataclass(frozen=True, repr=False)
class GrangerTest(Result):
    """The result of `granger_test`.

    Attributes
    ----------
    statistic : float
        The score statistic, with White's covariance (HC3) under the null.
    df : int
        Its degrees of freedom: the number of the source's terms.
    p_value : float
        From the chi-squared distribution.
    n_obs : int
        The dates in the regression: all but the first ``max(target_spans) + skip``.
    source_spans, target_spans : tuple of int
        The numbers of past dates over which each series is averaged.
    sign : int
        1 if a high source goes before a high target, and -1 if before a low one. It is the sign of
        the partial correlation with the source's mean over the span that tells most.
    gain : float
        The share of the squared error of a forecast, one date ahead and out of sample, that the
        source removes. It is negative if the source makes the forecast worse, and NaN if the
        sample is too short.
    """

    statistic: float
    df: int
    p_value: float
    n_obs: int
    source_spans: tuple[int, ...]
    target_spans: tuple[int, ...]
    sign: int
    gain: float

    def summary(self) -> pd.DataFrame:
        columns = {"statistic": self.statistic, "df": self.df, "p_value": self.p_value}
        return one_row(
            "source -> target", **columns, n_obs=self.n_obs, sign=self.sign, gain=self.gain
        )


def normal_scores(values: Floats) -> Floats:
    """Equal values get equal scores."""
    return ndtri(pd.Series(values).rank().to_numpy() / (len(values) + 1))


def common_labels(source: SeriesLike, target: SeriesLike) -> pd.Index:
    """The labels on which `aligned_pair` has the two series, oldest first."""
    pair = [as_series(each) for each in (source, target)]
    labelled = [
        own for own, given in zip(pair, (source, target), strict=True) if is_labelled(given)
    ]
    if len(labelled) == 2 and not pair[0].index.equals(pair[1].index):
        return on_common_dates(*pair)[0].index
    return (labelled or pair)[0].index


def regression_spans(labels: pd.Index) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The source's and the target's. Daily: 1, 5 and 21; and 1, 2, 3, 5, 10, 21, 63 and 252."""
    spans = spans_of(labels)
    _, middle, long = spans.har
    other = {1, *spans.har}
    own = other | {2, 3, 2 * middle, 3 * long, round(spans.per_year)}
    longest = max(1, len(labels) * _LONGEST_SHARE)
    first, second = (tuple(sorted(x for x in each if 1 <= x <= longest)) for each in (other, own))
    return first, second


def past_means(values: Floats, spans: Sequence[int], start: int) -> Floats:
    """A row for each date from `start` on, with the means over the spans that end just before."""
    sums = np.concatenate([[0], values.cumsum()])
    dates = np.arange(start, len(values))
    return np.column_stack([(sums[dates] - sums[dates - span]) / span for span in spans])


def _control_values(controls: TableLike, source: SeriesLike, target: SeriesLike) -> Floats:
    """The controls on the dates of the test, centred and scaled. They must have them all."""
    table, dates = as_table(controls, "controls"), common_labels(source, target)
    if is_labelled(controls) and (is_labelled(source) or is_labelled(target)):
        if len(lacking := dates[~dates.isin(table.index)]):
            raise InputError(
                f"controls lacks {len(lacking):,} of the {len(dates):,} dates of the series, first "
                f"{lacking[0]}. Label it as they are, or cut them to its dates."
            )
        table = table.reindex(dates)
    else:
        refuse_if_sorted(controls, table, "controls")
        for name, given in (("source", source), ("target", target)):
            refuse_if_sorted(given, as_series(given), name)
    if len(table) != len(dates) or table.empty:
        raise InputError(
            f"controls has {len(table):,} rows and {counted(table.shape[1], 'column')}, but needs "
            f"a column or more, on the {len(dates):,} dates of the series. Align them first."
        )
    columns = [numbers(each, 1, f"The control {name!r}") for name, each in table.items()]
    return standardised(np.column_stack(columns))


def _gain_out_of_sample(outcomes: Floats, baseline: Floats, added: Floats) -> float:
    """The share of the squared error that the `added` regressors remove, after the first third.

    Each forecast comes from a fit to earlier rows alone, at least two for each regressor.
    """
    design = np.hstack([baseline, added])
    first = max(len(outcomes) // 3, 2 * design.shape[1])
    if len(outcomes) - first < FEWEST_POINTS:
        return np.nan
    # The small diagonal gives a slope of 0 to a dummy whose dates have not come yet.
    products = design[:first].T @ design[:first] + _ROUNDING * np.eye(design.shape[1])
    moments, errors = design[:first].T @ outcomes[:first], np.zeros(2)
    for rows in np.array_split(np.arange(first, len(outcomes)), _REFITS):
        block = design[rows]
        for model, width in enumerate((baseline.shape[1], design.shape[1])):
            slopes = np.linalg.solve(products[:width, :width], moments[:width])
            errors[model] += np.sum((outcomes[rows] - block[:, :width] @ slopes) ** 2)
        products += block.T @ block
        moments += block.T @ outcomes[rows]
    return float(1 - errors[1] / errors[0])


def _score_statistic(residuals: Floats, added: Floats, basis: Floats) -> tuple[float, int]:
    """The robust score statistic and its degrees of freedom, for adding regressors to a `basis`.

    The `residuals` and the `added` regressors are what that orthonormal basis leaves of them.
    """
    # HC3: a residual is shrunk by its leverage, which would make a short sample reject too often.
    leverage = np.sum(basis**2, axis=1) + np.sum(orthonormal_basis(added) ** 2, axis=1)
    kept = np.maximum(1 - leverage, _ROUNDING)
    scores = added * (residuals / kept)[:, None]
    # The statistic is the sum of squares that these scores explain of `kept`.
    directions, lengths, _ = np.linalg.svd(scores, full_matrices=False)
    directions = directions[:, lengths > _ROUNDING * np.sqrt(len(scores))]
    if not directions.shape[1]:
        raise InputError(
            "The target's own past and the calendar fix the target, or the source's past, exactly. "
            "So there is nothing to test: check that these are two different series."
        )
    return float(np.sum((kept @ directions) ** 2)), directions.shape[1]


def lead_test(
    source: SeriesLike,
    target: SeriesLike,
    controls: TableLike | None,
    skip: int,
    latest: pd.DataFrame | None = None,
) -> GrangerTest:
    """The test of `granger_test`, with further regressors for a target that is a period's mean.

    `latest` has a row for each period, with the target's daily means as that period ended. Each
    period's regression takes the row of the period before.
    """
    names = ("The source", "The target")
    series = aligned_pair(source, target, FEWEST_POINTS + skip, ("source", "target"), names)
    cause, effect = map(normal_scores, series)
    labels = common_labels(source, target)
    source_spans, target_spans = regression_spans(labels)
    start = target_spans[-1] + skip
    outcomes, calendar = effect[start:], calendar_terms(labels)
    terms = [calendar[start:], past_means(effect, target_spans, start)]
    if latest is not None:
        terms += [past_means(normal_scores(each), [1], start) for each in latest.to_numpy().T]
    others = np.empty(0) if controls is None else _control_values(controls, source, target).T
    baseline = np.hstack([*terms, *(past_means(each, source_spans, start) for each in others)])
    if len(others) and len(outcomes) <= baseline.shape[1] + len(source_spans):
        raise InputError(
            f"{len(effect):,} dates are too few for {counted(len(others), 'control')}. Give fewer."
        )
    basis = orthonormal_basis(baseline)
    source_means = past_means(cause[: len(cause) - skip], source_spans, start - skip)
    residuals, added = (each - basis @ (basis.T @ each) for each in (outcomes, source_means))
    statistic, df = _score_statistic(residuals, added, basis)
    strengths = residuals @ added / np.linalg.norm(added, axis=0).clip(_ROUNDING)
    return GrangerTest(
        statistic,
        df,
        float(chdtrc(df, statistic)),
        len(outcomes),
        source_spans,
        target_spans,
        sign=1 if max(strengths, key=abs) > 0 else -1,
        gain=_gain_out_of_sample(outcomes, basis, added),
    )


def granger_test(
    source: SeriesLike, target: SeriesLike, *, controls: TableLike | None = None, skip: int = 0
) -> GrangerTest:
    """Test whether the source's past helps to predict the target, beyond the target's own past.

    Parameters
    ----------
    source, target : Series or array_like
        At least 30 finite values in time order. Two labelled series are compared on their common
        dates, with a warning if that leaves some out. Arrays must have the same length, and count
        as trading days.
    controls : Series, DataFrame or array_like, optional
        Other series whose past is allowed for too, such as the market's return. They need a value
        on every date of the test.
    skip : int, default 0
        How many of the source's latest values to leave out. Pass 1 if its period may overlap the
        target's next one, as when the target is a weekly average or its market closes earlier.

    Returns
    -------
    GrangerTest
        The p-value, and the lead's sign and gain. A small p-value says that the source helps.

    Notes
    -----
    Both series become normal scores, so that a few extreme dates do not decide. The target is
    regressed on a constant and its own means over the last 1, 2, 3, 5, 10, 21, 63 and 252 trading
    days, which take up long memory. The test is of adding the source's means over 1, 5 and 21.
    Any `controls` are in both regressions, as they are given, with their means over those three
    spans. The spans follow the frequency of the dates, and those above an eighth of the sample are
    dropped. Helping to predict is not causing: both series may follow a third.

    If a series has dates, both regressions have dummies for the calendar: the weekday, the week of
    the quarter and of the year, the month, the place in the month, and the days around holidays and
    the year's end. A slower or shorter series has fewer, and bars have the weekday and time of day.

    The gain is that of forecasts of the target's normal scores over the last two thirds of the
    dates. The regressions are fitted again 20 times, each time to earlier dates alone.

    References
    ----------
    .. [1] Granger (1969). Investigating causal relations by econometric models and cross-spectral
           methods. Econometrica 37.
    .. [2] Wooldridge (1990). A unified approach to robust, regression-based specification tests.
           Econometric Theory 6.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> source, noise = np.random.default_rng(0).normal(size=(2, 1000))
    >>> target = np.roll(source, 1) + noise
    >>> analysis.granger_test(source, target).p_value < 0.01
    True
    >>> analysis.granger_test(target, source).p_value < 0.01
    False
    """
    return lead_test(source, target, controls, whole_number(skip, "skip", 0))
