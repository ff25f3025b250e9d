"""Long memory: fractional differences, and the order d of a series."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.optimize import minimize_scalar

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import (
    as_series,
    numbers,
    real_number,
    refuse_if_sorted,
    standardised,
    whole_number,
)
from fcix_dask.analysis._result import Result, one_row
from fcix_dask.analysis._types import SeriesLike
from fcix_dask.errors import InputError, wrong_type

_DIFFERENCING_ORDERS = (-1, 0, 1, 2)
_LOWEST_D, _HIGHEST_D = -1.5, 2.5
_WHITENING_LAGS = 10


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
        As many values as were given. A pandas Series keeps its labels, oldest first, and anything
        else gives an array.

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
    ordered = as_series(series)
    if not isinstance(series, pd.Series):
        refuse_if_sorted(series, ordered, "series")
    values = numbers(ordered, 1, may_be_constant=True)
    d = real_number(d, "d")
    if not np.isfinite(d):
        raise InputError(f"d is {d}, but must be a finite number.")
    result = CausalFilter(difference_weights(d, len(values)))(values)
    return (
        pd.Series(result, ordered.index, name=series.name)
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
        The standard error of the summary's interval. It is `robust_se`, except that the paper's
        extended method has the paper's 1 / (2 sqrt(frequencies)).
    frequencies : int
        The number of Fourier frequencies that were used.
    notes : tuple of str
        A caution if the search stuck at a jump or a bound, where the standard error is only a
        guide.
    robust_se : float
        A standard error that allows for changing variance. On financial data it is about twice the
        paper's.
    """

    d: float
    se: float
    frequencies: int
    notes: tuple[str, ...] = ()
    robust_se: float = np.nan

    def summary(self) -> pd.DataFrame:
        low, high = self.d - 1.96 * self.se, self.d + 1.96 * self.se
        columns = {"d": self.d, "se": self.se, "low": low, "high": high, "m": self.frequencies}
        return one_row("local Whittle", **columns, robust_se=self.robust_se)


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


def _exact_estimate(values: Floats, count: int, start: float) -> float:
    """The minimum of the exact objective that lies near the first step's estimate."""
    logs = np.log(2 * np.pi * np.arange(1, count + 1) / len(values))

    def objective(d: float) -> float:
        # The level is best told by the mean of a stationary series, and by the start of any other.
        weight = (1 + np.cos(4 * np.pi * np.clip(d, 0.5, 0.75))) / 2
        level = weight * values.mean() + (1 - weight) * values[0]
        shocks = CausalFilter(difference_weights(d, len(values)))(values - level)
        power = np.abs(fft.rfft(shocks)[1 : count + 1]) ** 2
        return float(np.log(power.mean()) - 2 * d * logs.mean())

    # The weight can make several minima, so take the best within three standard errors. If that is
    # at an end, go on downhill.
    step = 0.125 / np.sqrt(count)
    d = min((start + step * np.arange(-12, 13)).clip(_LOWEST_D, _HIGHEST_D), key=objective)
    for way in (-step, step):
        while _LOWEST_D <= d + way <= _HIGHEST_D and objective(d + way) < objective(d):
            d += way
    bounds = max(d - step, _LOWEST_D), min(d + step, _HIGHEST_D)
    return float(minimize_scalar(objective, bounds=bounds, options={"xatol": 1e-10}).x)


def _shocks(values: Floats, d: float) -> Floats:
    """A series without its long memory and a short autoregression, at variance 1."""
    level = values[0] if d > 0.5 else values.mean()
    short = CausalFilter(difference_weights(d, len(values)))(values - level)
    words = sliding_window_view(short, min(_WHITENING_LAGS, len(values) // 10) + 1)
    past = np.column_stack([np.ones(len(words)), words[:, :-1]])
    errors = words[:, -1] - past @ np.linalg.lstsq(past, words[:, -1])[0]
    return np.asarray(errors / (errors.std() or 1))


def robust_covariance(series: Sequence[Floats], orders: Sequence[float], count: int) -> Floats:
    """The covariance of local Whittle estimates on `count` frequencies, if variances change.

    An estimate's error is a sum over pairs of dates of a weight times their two shocks. This is the
    variance that flipping each date's signs at random would give it, found without the draws.
    """
    shocks = np.array([_shocks(*each) for each in zip(series, orders, strict=True)])
    size, logs = shocks.shape[1], np.log(np.arange(1, count + 1))
    logs -= logs.mean()
    weights = fft.fft(np.append(0, logs), len(series[0])).real[1:size] ** 2
    spectra = np.abs(fft.rfft(shocks * shocks[:, None], 2 * size)) ** 2
    products = fft.irfft(spectra)[..., 1:size] @ weights
    return np.asarray(products / (np.arange(size - 1, 0, -1) @ weights) / (4 * logs @ logs))


def local_whittle(
    series: SeriesLike,
    frequencies: int | None = None,
    *,
    method: Literal["exact", "extended"] = "exact",
) -> LocalWhittle:
    """A local Whittle estimate of the memory parameter d.

    Parameters
    ----------
    series : Series or array_like
        At least 32 finite values in time order, not all equal.
    frequencies : int, optional
        How many of the lowest Fourier frequencies to use, from 4 to ``(T - 2) // 2`` for T points.
        The default is floor(T^0.65). More of them lower the variance but let short-run dynamics
        bias the estimate.
    method : {'exact', 'extended'}, default 'exact'
        The theory of the two-step exact estimator [2]_ covers -0.5 < d < 2. The extended one [1]_
        is the paper's. It covers -1.5 < d < 2.5, but its objective jumps at each half-integer, and
        the estimate can stick there.

    Returns
    -------
    LocalWhittle
        The estimate and its standard errors.

    References
    ----------
    .. [1] Abadir, Distaso and Giraitis (2007). Nonstationarity-extended local Whittle estimation.
           Journal of Econometrics 141.
    .. [2] Shimotsu (2010). Exact local Whittle estimation of fractional integration with unknown
           mean and time trend. Econometric Theory 26.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> noise = np.random.default_rng(0).normal(size=5000)
    >>> found = analysis.local_whittle(analysis.fractional_difference(noise, -0.8))
    >>> abs(found.d - 0.8) < 2 * found.se, round(found.se, 2)
    (True, 0.03)
    """
    if not isinstance(method, str) or method not in ("extended", "exact"):
        raise wrong_type(method, "method", "'exact' or 'extended'")
    values = standardised(numbers(series, 32))
    count = int(len(values) ** 0.65) if frequencies is None else frequencies
    count = whole_number(count, "frequencies", 4, (len(values) - 2) // 2)
    _, d = min(_local_estimate(values, order, count) for order in _DIFFERENCING_ORDERS)
    notes = []
    if method == "exact":
        d = _exact_estimate(values, count, d)
        if not -0.5 < d < 2:
            notes.append(
                f"The exact estimator's theory covers -0.5 < d < 2, so d = {d:.2f} is only a "
                "guide. For a wider range, pass method='extended'."
            )
    elif min(d - _LOWEST_D, _HIGHEST_D - d) < 1e-6:
        notes.append(
            f"d = {d:.1f} is the end of the range searched, so its standard error is only a guide."
        )
    elif abs(d % 1 - 0.5) < 1e-6:
        remedy = " With method='exact' it does not stick." if d > 0 else ""
        notes.append(
            f"The estimate stuck at d = {d:.1f}, where the objective jumps, so it and its standard "
            f"error are only a guide.{remedy}"
        )
    robust_se = float(np.sqrt(abs(robust_covariance([values], [d], count).item())))
    se = robust_se if method == "exact" else float(0.5 / np.sqrt(count))
    return LocalWhittle(d, se, count, tuple(notes), robust_se)
