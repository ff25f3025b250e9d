"""ADF and KPSS, whose nulls are opposite."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fcix_dask.analysis._checks import numbers, standardised
from fcix_dask.analysis._result import Result
from fcix_dask.analysis._types import SeriesLike
from fcix_dask.errors import InputError


@dataclass(frozen=True, repr=False)
class Stationarity(Result):
    """KPSS's table runs from 0.01 to 0.1, so its p-value at either end is a bound."""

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


def stationarity(series: SeriesLike) -> Stationarity:
    """Both tests, with a constant and with statsmodels' choice of lags."""
    from statsmodels.tsa.stattools import adfuller, kpss

    values = standardised(numbers(series, 20))
    if np.std(np.diff(values, 2)) < 1e-12:
        raise InputError("The series is a straight line, so there is nothing to test.")
    with warnings.catch_warnings():
        # They warn that a p-value is a bound, which the result says, and of their return types.
        warnings.simplefilter("ignore")
        first, second = tuple(adfuller(values)), tuple(kpss(values))
    return Stationarity(
        float(first[0]),
        float(first[1]),
        int(first[2]),
        float(second[0]),
        float(second[1]),
        int(second[2]),
    )
