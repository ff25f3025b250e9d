"""Slower series, and the regimes in them."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import as_series, numbers, real_number, standardised, whole_number
from fcix_dask.analysis._result import Result
from fcix_dask.analysis._types import SeriesLike
from fcix_dask.analysis.change_points import breaks_by_count, breaks_by_penalty
from fcix_dask.errors import InputError, wrong_type
from fcix_dask.market_hours import market_days

_PERIODS = {"day": "D", "month": "M", "quarter": "Q"}
_BANDWIDTH_SAMPLE = 2000


def period_means(
    series: SeriesLike, period: Literal["day", "month", "quarter"] = "month"
) -> pd.Series:
    """Average a dated series over each day, month or quarter.

    Parameters
    ----------
    series : Series
        Finite values with a DatetimeIndex. Times with a zone are grouped by their local date.
        Among times without one, a session that spans midnight belongs to the date of its middle.
    period : {'day', 'month', 'quarter'}, default 'month'
        The calendar period.

    Returns
    -------
    Series
        The mean of each period that has a value, dated by the period's first day.

    Examples
    --------
    >>> import pandas as pd
    >>> from fcix_dask import analysis
    >>> dates = pd.to_datetime(["2020-01-30", "2020-01-31", "2020-02-03"])
    >>> analysis.period_means(pd.Series([1, 3, 5], dates)).tolist()
    [2.0, 5.0]
    """
    dated = as_series(series)
    if not isinstance(dated.index, pd.DatetimeIndex):
        raise InputError("series has no dates. Pass a pandas Series with a DatetimeIndex.")
    if not isinstance(period, str) or period not in _PERIODS:
        raise wrong_type(period, "period", "'day', 'month' or 'quarter'")
    numbers(dated, 1, may_be_constant=True)
    days = dated.index.tz_localize(None)
    if dated.index.tz is None and not (days.is_normalized or days.hasnans):
        times, places = np.unique(days.to_numpy(), return_inverse=True)
        days = pd.DatetimeIndex(market_days(times)[places], name=days.name).as_unit(days.unit)
    starts = days.to_period(_PERIODS[period]).to_timestamp()
    return dated.groupby(starts).mean()


@dataclass(frozen=True, repr=False, eq=False)
class Segmentation(Result):
    """The result of `segment`.

    Attributes
    ----------
    breaks : tuple of int
        The position at which each regime but the first begins.
    regimes : DataFrame
        For each regime, the labels of its ``start`` and ``end``, and its ``length``, ``mean`` and
        ``spread`` (standard deviation).
    gamma : float
        The parameter of the kernel exp(-gamma (x - y)^2), in the series' own units.
    penalty : float or None
        The cost of a break, or None if the number of breaks was given.
    """

    breaks: tuple[int, ...]
    regimes: pd.DataFrame
    gamma: float
    penalty: float | None
    _series: pd.Series | None = field(default=None, compare=False)  # for its figure

    def summary(self) -> pd.DataFrame:
        return self.regimes


def segment(
    series: SeriesLike,
    breaks: int | None = None,
    *,
    min_size: int = 3,
    penalty: float | None = None,
) -> Segmentation:
    """Split a series into regimes, at the points where its distribution changes.

    The search tries every position, under a Gaussian kernel whose bandwidth comes from the median
    heuristic. It is that of ruptures, or one that gives the same breaks where ruptures is absent.

    Parameters
    ----------
    series : Series or array_like
        At least 4 finite values in time order, not all equal.
    breaks : int, optional
        The number of breaks. By default `penalty` decides it.
    min_size : int, default 3
        The fewest points that a regime may have, at least 2.
    penalty : float, optional
        How much each break must lower the cost. The default is log(T) for T points. It cannot be
        given together with `breaks`.

    Returns
    -------
    Segmentation
        The breaks, and a table of the regimes.

    Notes
    -----
    This is a description and not a test: a persistent series gets breaks even if it is stationary.

    The search is exact for a number of breaks. With a penalty it prunes (PELT), and a penalty far
    below the default can then give breaks that cost slightly more than the least.

    References
    ----------
    .. [1] Arlot, Celisse and Harchaoui (2019). A kernel multiple change-point algorithm via model
           selection. Journal of Machine Learning Research 20.
    .. [2] Truong, Oudre and Vayatis (2020). Selective review of offline change point detection
           methods. Signal Processing 167.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> noise = np.random.default_rng(0).normal(size=150)
    >>> analysis.segment(noise + np.repeat([0, 6, 0], 50)).breaks
    (50, 100)
    """
    min_size = whole_number(min_size, "min_size", 2)
    penalty = None if penalty is None else real_number(penalty, "penalty")
    labelled = as_series(series)
    values = numbers(labelled, 4)
    room = len(values) // min_size - 1
    if room < 1 or (breaks is not None and whole_number(breaks, "breaks", 0) > room):
        raise InputError(
            f"{len(values):,} points leave room for {max(room, 0):,} breaks between regimes of at "
            f"least {min_size:,}. Ask for fewer breaks or a smaller min_size."
        )
    if penalty is not None and (breaks is not None or not penalty > 0):
        raise InputError("Give a number of breaks or a positive penalty, not both.")
    scaled = standardised(values)
    # On a sample, because ruptures' own heuristic builds a T x T matrix.
    subsample = np.sort(scaled)[
        np.linspace(0, len(scaled) - 1, min(len(scaled), _BANDWIDTH_SAMPLE)).astype(int)
    ]
    squares = np.subtract.outer(subsample, subsample)[np.triu_indices(len(subsample), 1)] ** 2
    gamma = float(1 / (np.median(squares) or squares.mean()))
    if breaks is None:
        penalty = penalty or float(np.log(len(values)))
    found = [] if breaks == 0 else _search(scaled, gamma, min_size, breaks, penalty)
    rows = [
        (part.index[0], part.index[-1], len(part), part.mean(), part.std())
        for part in (labelled.iloc[a:b] for a, b in pairwise([0, *found, len(values)]))
    ]
    numbered = pd.RangeIndex(1, len(rows) + 1, name="regime")
    regimes = pd.DataFrame(rows, numbered, ["start", "end", "length", "mean", "spread"])
    return Segmentation(tuple(found), regimes, gamma / values.var(ddof=1), penalty, labelled)


def _search(
    values: Floats, gamma: float, min_size: int, breaks: int | None, penalty: float | None
) -> list[int]:
    """The breaks for a number or a penalty: by ruptures, or by our search where it is absent."""
    try:
        from ruptures import KernelCPD
    except ImportError:
        if penalty is not None:
            return breaks_by_penalty(values, gamma, min_size, penalty)
        assert breaks is not None
        return breaks_by_count(values, gamma, min_size, int(breaks))
    search = KernelCPD("rbf", min_size=min_size, params={"gamma": gamma}).fit(values)
    return [int(end) for end in search.predict(n_bkps=breaks, pen=penalty)[:-1]]
