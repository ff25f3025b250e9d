"""How regular one series is, and how much its past says of it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fcix_dask._types import Floats
from fcix_dask.analysis._checks import (
    as_series,
    is_constant,
    numbers,
    real_number,
    standardised,
    whole_number,
)
from fcix_dask.analysis._result import Result, one_row
from fcix_dask.analysis._types import SeriesLike
from fcix_dask.errors import InputError


def approximate_entropy(
    series: SeriesLike, order: int = 2, tolerance: float | None = None
) -> float:
    """Pincus's ApEn, in nats. `tolerance` is in the series' units; by default 0.2 deviations."""
    from sklearn.neighbors import KDTree

    order = whole_number(order, "order", 1)
    values = numbers(series, order + 2, may_be_constant=True)
    tolerance = None if tolerance is None else real_number(tolerance, "tolerance")
    if tolerance is not None and not tolerance >= 0:
        raise InputError(f"tolerance is {tolerance}, but must be 0 or more.")
    if is_constant(values):
        return 0.0
    radius = 0.2 * values.std() if tolerance is None else tolerance

    def mean_log_matches(length: int) -> float:
        words = sliding_window_view(values, length).copy()
        matches = KDTree(words, metric="chebyshev").query_radius(words, radius, count_only=True)
        return float(np.log(matches / len(words)).mean())

    return mean_log_matches(order) - mean_log_matches(order + 1)


def regularity_class(
    index: SeriesLike, *, index_tolerance: float = 1e-12, entropy_tolerance: float = 0.01
) -> Literal["regularly consistent", "regularly inconsistent", "irregularly inconsistent"]:
    """'regularly consistent', 'regularly inconsistent' or 'irregularly inconsistent'."""
    index_tolerance = real_number(index_tolerance, "index_tolerance")
    entropy_tolerance = real_number(entropy_tolerance, "entropy_tolerance")
    values = numbers(as_series(index, "index"), 4, may_be_constant=True)
    if np.abs(values).max() <= index_tolerance:
        return "regularly consistent"
    is_flat = np.ptp(values) <= index_tolerance
    is_regular = is_flat or abs(approximate_entropy(values)) <= entropy_tolerance
    return "regularly inconsistent" if is_regular else "irregularly inconsistent"


@dataclass(frozen=True, repr=False)
class SelfEntropy(Result):
    value: float
    order: int

    def summary(self) -> pd.DataFrame:
        return one_row("self-entropy", nats=self.value, order=self.order)


def self_entropy(
    series: SeriesLike, order: int | None = None, *, max_order: int = 20
) -> SelfEntropy:
    """0.5 ln(variance / AR residual variance), in nats. By default BIC picks the order."""
    most = (
        whole_number(max_order, "max_order", 0)
        if order is None
        else whole_number(order, "order", 0)
    )
    values = standardised(numbers(series, 20 if order is None else 3 * most + 5))
    most = min(most, len(values) // 5) if order is None else most

    def residual_variances(lags: int) -> Floats:
        """For the orders 0 to `lags`, on one sample: one QR serves them all."""
        words = sliding_window_view(values, lags + 1)
        design = np.column_stack([np.ones(len(words)), words[:, -2::-1][:, :lags], words[:, -1]])
        factor = np.asarray(np.linalg.qr(design, mode="r"))
        return np.cumsum(factor[:0:-1, -1] ** 2)[::-1] / len(words)

    variances = residual_variances(most)
    if variances[-1] < 1e-20:
        raise InputError(
            "The series follows exactly from its past, so its self-entropy is infinite."
        )
    if order is None:
        size = len(values) - most
        order = int(np.argmin(size * np.log(variances) + np.arange(most + 1) * np.log(size)))
        variances = residual_variances(order)
    return SelfEntropy(float(0.5 * np.log(variances[0] / variances[-1])), order)
