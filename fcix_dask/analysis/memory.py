"""Long memory: fractional differences, and the order d of a series."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import fft
from scipy.optimize import minimize_scalar

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import numbers, real_number, standardised, whole_number
from fcix_dask.analysis._result import Result, one_row
from fcix_dask.analysis._types import SeriesLike
from fcix_dask.errors import InputError

_DIFFERENCING_ORDERS = (-1, 0, 1, 2)


def difference_weights(d: float, size: int) -> Floats:
    """The first coefficients of (1 - L)^d."""
    steps = np.arange(1, size)
    return np.concatenate([[1.0], np.cumprod((steps - 1 - d) / steps)])


class CausalFilter:
    """A one-sided filter along the last axis, with zeros before the first point."""

    def __init__(self, weights: Floats) -> None:
        self._size = len(weights)
        self._padded = fft.next_fast_len(2 * self._size - 1, real=True)
        self._response = fft.rfft(weights, self._padded)

    def __call__(self, values: Floats) -> Floats:
        product = fft.rfft(values, self._padded) * self._response
        return fft.irfft(product, self._padded, overwrite_x=True)[..., : self._size]


def fractional_difference(series: SeriesLike, d: float) -> pd.Series | Floats:
    """Apply the filter (1 - L)^d to a series that is taken to be zero before it begins.

    Parameters
    ----------
    series : Series or array_like
        Finite values in time order. Their mean is not removed.
    d : float
        The order of the difference. A negative order integrates.

    Returns
    -------
    Series or ndarray
        As many values as were given. A pandas Series keeps its labels, and anything else gives an
        array.

    References
    ----------
    .. [1] Jensen and Nielsen (2014). A fast fractional difference algorithm. Journal of Time Series
           Analysis 35.

    Examples
    --------
    >>> from fcix_dask import analysis
    >>> analysis.fractional_difference([1, 0, 0, 0], 0.5).round(6).tolist()
    [1.0, -0.5, -0.125, -0.0625]
    """
    values = numbers(series, 1, may_be_constant=True)
    d = real_number(d, "d")
    if not np.isfinite(d):
        raise InputError(f"d is {d}, but must be a finite number.")
    result = CausalFilter(difference_weights(d, len(values)))(values)
    return (
        pd.Series(result, series.index, name=series.name)
        if isinstance(series, pd.Series)
        else result
    )


@dataclass(frozen=True, repr=False)
class LocalWhittle(Result):
    """The result of `local_whittle`. Its summary adds a 95% confidence interval.

    Attributes
    ----------
    d : float
        The order of integration: 0 for short memory, 1 for a random walk. A series is stationary
        below 0.5.
    se : float
        The asymptotic standard error, 1 / (2 sqrt(frequencies)).
    frequencies : int
        The number of Fourier frequencies that were used.
    notes : tuple of str
        A caution if the estimate is a half-integer, where the standard error is only a guide.
    """

    d: float
    se: float
    frequencies: int
    notes: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        low, high = self.d - 1.96 * self.se, self.d + 1.96 * self.se
        return one_row(
            "local Whittle", d=self.d, se=self.se, low=low, high=high, m=self.frequencies
        )


def _differenced(values: Floats, times: int) -> Floats:
    if times >= 0:
        return np.diff(values, times)
    # Summing turns the mean into a trend. Least squares takes it out; the sample mean would not.
    sums, steps = values.cumsum(), np.arange(len(values))
    return sums - np.polyval(np.polyfit(steps, sums, 1), steps)


def _local_estimate(values: Floats, order: int, count: int) -> tuple[float, float]:
    series, j = _differenced(values, order), np.arange(1, count + 1)
    power = np.abs(fft.rfft(series)[j]) ** 2 / (2 * np.pi * len(series))
    if power.max() < 1e-24:
        raise InputError("The series is a polynomial or a pure cycle, so it has no order d.")
    power /= (2 * np.sin(np.pi * j / len(series))) ** (2 * order)
    logs = np.log(j) - np.log(j).mean()
    best = minimize_scalar(
        lambda d: np.log(np.mean(np.exp(2 * d * logs) * power)),
        bounds=(order - 0.5, order + 0.5),
        options={"xatol": 1e-10},
    )
    return float(best.fun), float(best.x)


def local_whittle(series: SeriesLike, frequencies: int | None = None) -> LocalWhittle:
    """The extended local Whittle estimate of the memory parameter d, for -1.5 < d < 2.5.

    Parameters
    ----------
    series : Series or array_like
        At least 32 finite values in time order, not all equal.
    frequencies : int, optional
        How many of the lowest Fourier frequencies to use, from 4 to ``(T - 2) // 2`` for T points.
        The default is floor(T^0.65). More of them lower the variance but let short-run dynamics
        bias the estimate.

    Returns
    -------
    LocalWhittle
        The estimate and its standard error.

    References
    ----------
    .. [1] Abadir, Distaso and Giraitis (2007). Nonstationarity-extended local Whittle estimation.
           Journal of Econometrics 141.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> noise = np.random.default_rng(0).normal(size=5000)
    >>> found = analysis.local_whittle(analysis.fractional_difference(noise, -0.8))
    >>> abs(found.d - 0.8) < 2 * found.se, round(found.se, 2)
    (True, 0.03)
    """
    values = standardised(numbers(series, 32))
    count = int(len(values) ** 0.65) if frequencies is None else frequencies
    count = whole_number(count, "frequencies", 4, (len(values) - 2) // 2)
    _, d = min(_local_estimate(values, order, count) for order in _DIFFERENCING_ORDERS)
    notes = []
    if abs(d % 1 - 0.5) < 1e-6:
        where = (
            "the end of the range searched" if abs(d - 0.5) > 1.5 else "where the objective jumps"
        )
        notes.append(f"d = {d:.1f} is {where}, so its standard error is only a guide.")
    return LocalWhittle(d, float(0.5 / np.sqrt(count)), count, tuple(notes))
