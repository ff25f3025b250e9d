"""ADF and KPSS, whose nulls are opposite."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import numbers, standardised
from fcix_dask.analysis._result import Result
from fcix_dask.analysis._types import SeriesLike
from fcix_dask.errors import InputError


@dataclass(frozen=True, repr=False)
class Stationarity(Result):
    """The result of `stationarity`.

    Attributes
    ----------
    adf, adf_p_value : float
        The augmented Dickey-Fuller statistic, and the p-value of its null of a unit root.
    adf_lags : int
        The number of lagged differences, chosen by AIC.
    kpss, kpss_p_value : float
        The KPSS statistic, and the p-value of its null of stationarity. Its table runs from 0.01 to
        0.1, so a p-value at either end is a bound.
    kpss_lags : int
        The number of lags in the long-run variance, chosen from the data.
    """

    adf: float
    adf_p_value: float
    adf_lags: int
    kpss: float
    kpss_p_value: float
    kpss_lags: int

    def summary(self) -> pd.DataFrame:
        bound = {0.01: "or less", 0.1: "or more"}.get(self.kpss_p_value, "")
        rows = {
            "ADF": ("unit root", self.adf, self.adf_lags, self.adf_p_value, ""),
            "KPSS": ("stationary", self.kpss, self.kpss_lags, self.kpss_p_value, bound),
        }
        columns = ["null", "statistic", "lags", "p_value", "bound"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def _adf_lags(values: Floats) -> int:
    """statsmodels' choice by AIC, from one QR: it would keep a whole regression for each lag."""
    most = min(int(np.ceil(12 * (len(values) / 100) ** 0.25)), len(values) // 2 - 2)
    steps = sliding_window_view(np.diff(values), most + 1)[:, ::-1]
    size = len(steps)
    design = np.column_stack([np.ones(size), values[most:-1], steps[:, 1:], steps[:, 0]])
    factor = np.asarray(np.linalg.qr(design, mode="r"))
    variances = np.cumsum(factor[:1:-1, -1] ** 2)[::-1] / size
    if variances[-1] > 1e-20:
        lags = int(np.argmin(size * np.log(variances) + 2 * np.arange(most + 1)))
        if np.abs(factor.diagonal()[: lags + 2]).min() > 1e-10 * np.sqrt(size):
            return lags
    raise InputError(
        "The series follows exactly from its past, as a cycle or a polynomial does, so there is "
        "nothing to test."
    )


def stationarity(series: SeriesLike) -> Stationarity:
    """Run the ADF and KPSS tests, with a constant and with statsmodels' choice of lags.

    Parameters
    ----------
    series : Series or array_like
        At least 20 finite values in time order, which do not follow exactly from their past.

    Returns
    -------
    Stationarity
        Each test's statistic, p-value and lags.

    Notes
    -----
    The null of ADF is a unit root, and the null of KPSS is stationarity around a constant. A series
    with long memory often rejects both; `local_whittle` then estimates its order.

    References
    ----------
    .. [1] Said and Dickey (1984). Testing for unit roots in autoregressive-moving average models of
           unknown order. Biometrika 71.
    .. [2] Kwiatkowski, Phillips, Schmidt and Shin (1992). Testing the null hypothesis of
           stationarity against the alternative of a unit root. Journal of Econometrics 54.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> noise = np.random.default_rng(0).normal(size=500)
    >>> analysis.stationarity(noise).adf_p_value < 0.05
    True
    >>> walk = analysis.stationarity(noise.cumsum())
    >>> walk.adf_p_value < 0.05, walk.kpss_p_value
    (False, 0.01)
    """
    from statsmodels.tsa.stattools import adfuller, kpss

    values = standardised(numbers(series, 20))
    if np.abs(np.diff(values, 2)).max() < 1e-12:
        raise InputError("The series is a straight line, so there is nothing to test.")
    lags = _adf_lags(values)
    with warnings.catch_warnings():
        # They warn that a p-value is a bound, which the result says, and of their return types.
        warnings.simplefilter("ignore")
        first, second = tuple(adfuller(values, lags, autolag=None)), tuple(kpss(values))
    return Stationarity(
        float(first[0]),
        float(first[1]),
        int(first[2]),
        float(second[0]),
        float(second[1]),
        int(second[2]),
    )
