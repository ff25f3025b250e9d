"""Correlation over time, by lag and by frequency."""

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
    values = numbers(series, 3)
    return _correlations(values, values, lags).loc[0:].rename("autocorrelation")


def cross_correlation(first: SeriesLike, second: SeriesLike, lags: int = 80) -> pd.Series:
    """The correlation of first[t] with second[t + lag]: at a positive lag, `first` leads."""
    names = ("The first series", "The second series")
    values = aligned_pair(first, second, 3, ("first", "second"), names)
    return _correlations(*values, lags).rename("cross_correlation")


def spectrum(series: SeriesLike, segment_length: int = 2048) -> pd.Series:
    """Welch's power spectral density, by frequency in cycles a step, without frequency 0."""
    from scipy.signal import welch

    values = numbers(series, 16)
    length = min(whole_number(segment_length, "segment_length", 8), len(values))
    frequencies, density = welch(values, nperseg=length)
    return pd.Series(density[1:], pd.Index(frequencies[1:], name="frequency"), name="density")
