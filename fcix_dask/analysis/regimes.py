"""Slower series, and the regimes in them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from fcix_dask.analysis._checks import (
    as_series,
    numbers,
    real_number,
    standardised,
    whole_number,
    wrong_type,
)
from fcix_dask.analysis._result import Result
from fcix_dask.analysis._types import SeriesLike
from fcix_dask.errors import InputError

_PERIODS = {"day": "D", "month": "M", "quarter": "Q"}
_BANDWIDTH_SAMPLE = 2000


def period_means(
    series: SeriesLike, period: Literal["day", "month", "quarter"] = "month"
) -> pd.Series:
    """The mean over each period that has a value, dated by the period's first day."""
    dated = as_series(series)
    if not isinstance(dated.index, pd.DatetimeIndex):
        raise InputError("series has no dates. Pass a pandas Series with a DatetimeIndex.")
    if not isinstance(period, str) or period not in _PERIODS:
        raise wrong_type(period, "period", "'day', 'month' or 'quarter'")
    numbers(dated, 1, may_be_constant=True)
    starts = dated.index.tz_localize(None).to_period(_PERIODS[period]).to_timestamp()
    return dated.groupby(starts).mean()


@dataclass(frozen=True, repr=False, eq=False)
class Segmentation(Result):
    """`breaks` holds the position at which each later regime begins."""

    breaks: tuple[int, ...]
    regimes: pd.DataFrame
    gamma: float
    penalty: float | None

    def summary(self) -> pd.DataFrame:
        return self.regimes


def segment(
    series: SeriesLike,
    breaks: int | None = None,
    *,
    min_size: int = 3,
    penalty: float | None = None,
) -> Segmentation:
    """Exact change points under a Gaussian kernel, with the median heuristic for its bandwidth.

    Without a number of `breaks`, each must lower the cost by `penalty`: by default log(T).
    """
    from ruptures import KernelCPD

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
    search = KernelCPD("rbf", min_size=min_size, params={"gamma": gamma}).fit(scaled)
    if breaks is None:
        penalty = penalty or float(np.log(len(values)))
    ends = [len(values)] if breaks == 0 else search.predict(n_bkps=breaks, pen=penalty)
    rows = [
        (part.index[0], part.index[-1], len(part), part.mean(), part.std())
        for part in (labelled.iloc[a:b] for a, b in zip([0, *ends], ends, strict=False))
    ]
    numbered = pd.RangeIndex(1, len(rows) + 1, name="regime")
    regimes = pd.DataFrame(rows, numbered, ["start", "end", "length", "mean", "spread"])
    return Segmentation(tuple(map(int, ends[:-1])), regimes, gamma / values.var(ddof=1), penalty)
