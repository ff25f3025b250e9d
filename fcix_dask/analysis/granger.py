"""A Granger test that holds its size on persistent, heavy-tailed series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import orth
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
    timestamps,
)
from fcix_dask.analysis._result import Result, one_row
from fcix_dask.analysis._types import SeriesLike, TableLike
from fcix_dask.analysis.spans import TRADING_DAYS, Spans, spans_of
from fcix_dask.errors import InputError, counted

FEWEST_POINTS = 30
# No span is longer than this part of the sample, as the dates before the first full one are lost.
_LONGEST_SHARE = 1 / 8
_ROUNDING = 1e-8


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
        The dates in the regression: all but the first ``max(target_spans)``.
    source_spans, target_spans : tuple of int
        The numbers of past dates over which each series is averaged.
    """

    statistic: float
    df: int
    p_value: float
    n_obs: int
    source_spans: tuple[int, ...]
    target_spans: tuple[int, ...]

    def summary(self) -> pd.DataFrame:
        columns = {"statistic": self.statistic, "df": self.df, "p_value": self.p_value}
        return one_row("source -> target", **columns, n_obs=self.n_obs)


def normal_scores(values: Floats) -> Floats:
    """Equal values get equal scores."""
    return ndtri(pd.Series(values).rank().to_numpy() / (len(values) + 1))


def regression_spans(
    source: SeriesLike, target: SeriesLike, size: int
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The source's and the target's. Daily: 1, 5 and 21; and 1, 2, 3, 5, 10, 21, 63 and 252."""
    spans = _frequency(source, target)
    _, middle, long = spans.har
    other = {1, *spans.har}
    own = other | {2, 3, 2 * middle, 3 * long, round(spans.per_year)}
    longest = max(1, size * _LONGEST_SHARE)
    first, second = (tuple(sorted(x for x in each if 1 <= x <= longest)) for each in (other, own))
    return first, second


def _frequency(*series: SeriesLike) -> Spans:
    labels = [timestamps(as_series(each).index) for each in series]
    dated = [each for each in labels if each is not None]
    return spans_of(dated[0].intersection(dated[-1])) if dated else TRADING_DAYS


def past_means(values: Floats, spans: Sequence[int], start: int) -> Floats:
    """A row for each date from `start` on, with the means over the spans that end just before."""
    sums = np.concatenate([[0], values.cumsum()])
    dates = np.arange(start, len(values))
    return np.column_stack([(sums[dates] - sums[dates - span]) / span for span in spans])


def _control_values(controls: TableLike, source: SeriesLike, target: SeriesLike) -> Floats:
    """The controls on the dates of the test, centred and scaled. They must have them all."""
    table = as_table(controls, "controls")
    pair = [as_series(each) for each in (source, target)]
    dated = [own for own, given in zip(pair, (source, target), strict=True) if is_labelled(given)]
    dates = on_common_dates(*pair)[0].index if len(dated) == 2 else (dated or pair)[0].index
    if dated and is_labelled(controls):
        if len(lacking := dates[~dates.isin(table.index)]):
            raise InputError(
                f"controls lacks {len(lacking):,} of the {len(dates):,} dates of the series, first "
                f"{lacking[0]}. Label it as they are, or cut them to its dates."
            )
        table = table.reindex(dates)
    else:
        refuse_if_sorted(controls, table, "controls")
        for name, given, used in zip(("source", "target"), (source, target), pair, strict=True):
            refuse_if_sorted(given, used, name)
    if len(table) != len(dates) or table.empty:
        raise InputError(
            f"controls has {len(table):,} rows and {counted(table.shape[1], 'column')}, but needs "
            f"a column or more, on the {len(dates):,} dates of the series. Align them first."
        )
    columns = [numbers(each, 1, f"The control {name!r}") for name, each in table.items()]
    return standardised(np.column_stack(columns))


def granger_test(
    source: SeriesLike, target: SeriesLike, *, controls: TableLike | None = None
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

    Returns
    -------
    GrangerTest
        The statistic and its p-value. A small p-value says that the source helps.

    Notes
    -----
    Both series become normal scores, so that a few extreme dates do not decide. The target is
    regressed on a constant and its own means over the last 1, 2, 3, 5, 10, 21, 63 and 252 trading
    days, which take up long memory. The test is of adding the source's means over 1, 5 and 21.
    Any `controls` are in both regressions, as they are given, with their means over those three
    spans. The spans follow the frequency of the dates, and those above an eighth of the sample are
    dropped. Helping to predict is not causing: both series may follow a third.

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
    names = ("The source", "The target")
    series = aligned_pair(source, target, FEWEST_POINTS, ("source", "target"), names)
    cause, effect = map(normal_scores, series)
    source_spans, target_spans = regression_spans(source, target, len(effect))
    start = target_spans[-1]
    size = len(effect) - start
    own = np.column_stack([np.ones(size), past_means(effect, target_spans, start)])
    if controls is not None:
        others = _control_values(controls, source, target).T
        own = np.hstack([own, *(past_means(each, source_spans, start) for each in others)])
        if size <= own.shape[1] + len(source_spans):
            raise InputError(f"{len(effect):,} dates are too few for {len(others)} controls.")
    both = np.column_stack([effect[start:], past_means(cause, source_spans, start)])
    unexplained = both - own @ np.linalg.lstsq(own, both, rcond=_ROUNDING)[0]
    # HC3: a residual is shrunk by its leverage, which would make a short sample reject too often.
    leverage = np.sum(orth(np.hstack([own, both[:, 1:]]), _ROUNDING) ** 2, axis=1)
    kept = np.maximum(1 - leverage, _ROUNDING)
    scores = unexplained[:, :1] * unexplained[:, 1:] / kept[:, None]
    # The statistic is the sum of squares that these scores explain of `kept`.
    directions, lengths, _ = np.linalg.svd(scores, full_matrices=False)
    directions = directions[:, lengths > _ROUNDING * np.sqrt(size)]
    if not (df := directions.shape[1]):
        raise InputError(
            "The target's own past fixes the target, or the source's past, exactly. So there is "
            "nothing to test: check that these are two different series."
        )
    statistic = float(np.sum((kept @ directions) ** 2))
    return GrangerTest(
        statistic, df, float(chdtrc(df, statistic)), size, source_spans, target_spans
    )
