"""Correlation over time, by lag and by frequency."""

import numpy as np
import pandas as pd

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import aligned_pair, numbers, standardised, whole_number
from fcix_dask.analysis._types import SeriesLike


def _correlations(first: Floats, second: Floats, lags: int) -> pd.Series:
    from scipy.signal import correlate

    size = len(first)
    lags = whole_number(lags, "lags", 0, size - 1)
    sums = correlate(standardised(second), standardised(first))[size - 1 - lags : size + lags]
    return pd.Series(sums / (size - 1), pd.RangeIndex(-lags, lags + 1, name="lag"))


def autocorrelation(series: SeriesLike, lags: int = 200) -> pd.Series:
    """The sample autocorrelation of a series at each lag.

    Parameters
    ----------
    series : Series or array_like
        At least 3 finite values in time order, not all equal.
    lags : int, default 200
        The largest lag, which must be less than the length of the series.

    Returns
    -------
    Series
        The autocorrelation at the lags 0 to `lags`. Every lag has the same divisor, so the values
        shrink towards 0 at long lags.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> noise = np.random.default_rng(0).normal(size=5000)
    >>> analysis.autocorrelation(noise[1:] + noise[:-1], lags=1).round(1).tolist()
    [1.0, 0.5]
    """
    values = numbers(series, 3)
    return _correlations(values, values, lags).loc[0:].rename("autocorrelation")


def cross_correlation(first: SeriesLike, second: SeriesLike, lags: int = 80) -> pd.Series:
    """The correlation of ``first[t]`` with ``second[t + lag]`` at each lag.

    Parameters
    ----------
    first, second : Series or array_like
        Finite values in time order. Two labelled series are compared on their common dates, with a
        warning if that leaves some out. Arrays must have the same length.
    lags : int, default 80
        The largest lag in each direction, which must be less than the length of the series.

    Returns
    -------
    Series
        The correlation at the lags ``-lags`` to `lags`. At a positive lag, `first` leads.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> noise = np.random.default_rng(0).normal(size=500)
    >>> int(analysis.cross_correlation(noise, np.roll(noise, 3)).idxmax())
    3
    """
    names = ("The first series", "The second series")
    values = aligned_pair(first, second, 3, ("first", "second"), names)
    return _correlations(*values, lags).rename("cross_correlation")


def lead_lags(size: int) -> int:
    """How far each way a lead is looked for."""
    return min(80, size // 4)


def supported_lead(first: SeriesLike, second: SeriesLike) -> int:
    """The dates by which `first` leads: negative if `second` does, and 0 if no lead is supported.

    The strongest cross-correlation must beat the strongest at lag 0 or on the other side. The gap
    is tested at 5% with Newey and West's standard error, and Bonferroni's bound over the lags.
    """
    from scipy.special import ndtri

    names = ("The first series", "The second series")
    one, other = map(standardised, aligned_pair(first, second, 4, ("first", "second"), names))
    size, lags = len(one), lead_lags(len(one))
    cross = _correlations(one, other, lags)
    if not (peak := int(cross.abs().idxmax())):
        return 0
    rival = int(cross[cross.index * peak <= 0].abs().idxmax())

    def products(lag: int) -> Floats:
        later = np.pad(other, lags)[lags + lag : lags + lag + size]
        return np.sign(cross[lag]) * one * later

    gaps = products(peak) - products(rival)
    # Bartlett's weights, by way of the sums over every window of this width.
    width = round(size**0.5)
    sums = np.convolve(gaps - gaps.mean(), np.ones(width))
    error = np.sqrt(sums @ sums / width)
    return peak if gaps.sum() > ndtri(1 - 0.05 / (2 * lags)) * error else 0


def spectrum(series: SeriesLike, segment_length: int = 2048) -> pd.Series:
    """Welch's estimate of the power spectral density.

    Parameters
    ----------
    series : Series or array_like
        At least 16 finite values in time order, not all equal.
    segment_length : int, default 2048
        The points in each Hann window, at least 8. Windows overlap by half, and a shorter series is
        one window. Longer windows resolve finer frequencies but give a noisier estimate.

    Returns
    -------
    Series
        The one-sided density by frequency, in cycles per step, without the frequency 0.

    References
    ----------
    .. [1] Welch (1967). The use of fast Fourier transform for the estimation of power spectra. IEEE
           Transactions on Audio and Electroacoustics 15.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> noise = np.random.default_rng(0).normal(size=500)
    >>> cycle = np.sin(2 * np.pi * np.arange(500) / 10)
    >>> print(f"{analysis.spectrum(cycle + noise).idxmax():.2f}")
    0.10
    """
    from scipy.signal import welch

    values = numbers(series, 16)
    length = min(whole_number(segment_length, "segment_length", 8), len(values))
    frequencies, density = welch(values, nperseg=length)
    return pd.Series(density[1:], pd.Index(frequencies[1:], name="frequency"), name="density")
