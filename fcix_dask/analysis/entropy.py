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
    """Pincus's approximate entropy: how often similar stretches of a series go on to differ.

    Parameters
    ----------
    series : Series or array_like
        At least ``order + 2`` finite values in time order.
    order : int, default 2
        The length of the stretches that are compared.
    tolerance : float, optional
        The largest difference, in the series' units, at which two points match. The default is 0.2
        standard deviations, with the divisor n.

    Returns
    -------
    float
        The entropy in nats. It is 0 for a constant series, and near 0 for one that repeats itself.

    References
    ----------
    .. [1] Pincus (1991). Approximate entropy as a measure of system complexity. PNAS 88.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> analysis.approximate_entropy([1, 2] * 250) < 0.001
    True
    >>> noise = np.random.default_rng(0).normal(size=500)
    >>> analysis.approximate_entropy(noise) > 1
    True
    """
    from scipy.spatial import KDTree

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
        tree = KDTree(words, leafsize=64)
        matches = tree.query_ball_point(words, radius, p=np.inf, return_length=True)
        return float(np.log(matches / len(words)).mean())

    return mean_log_matches(order) - mean_log_matches(order + 1)


def regularity_class(
    index: SeriesLike, *, index_tolerance: float = 1e-12, entropy_tolerance: float = 0.01
) -> Literal["regularly consistent", "regularly inconsistent", "irregularly inconsistent"]:
    """Classify a comparison tensor by the size and the regularity of its index.

    Parameters
    ----------
    index : Series or array_like
        At least 4 finite values of the chaos index, in time order.
    index_tolerance : float, default 1e-12
        Values of the index, and differences between them, count as 0 up to this size.
    entropy_tolerance : float, default 0.01
        An approximate entropy counts as 0 up to this size, in nats.

    Returns
    -------
    str
        'regularly consistent' if the index is 0 throughout, 'regularly inconsistent' if only its
        approximate entropy is 0, and 'irregularly inconsistent' otherwise.

    References
    ----------
    .. [1] Ataei, Chen, Yang and Peyghami (2021). Theory and Applications of Financial Chaos Index.
           arXiv:2101.02288.

    Examples
    --------
    >>> from fcix_dask import analysis
    >>> analysis.regularity_class([0.001, 0.002] * 50)
    'regularly inconsistent'
    """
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
    """The result of `self_entropy`.

    Attributes
    ----------
    value : float
        The information that the past gives about the next point, in nats.
    order : int
        The order of the autoregression, as given or as chosen by BIC.
    """

    value: float
    order: int

    def summary(self) -> pd.DataFrame:
        return one_row("self-entropy", nats=self.value, order=self.order)


def self_entropy(
    series: SeriesLike, order: int | None = None, *, max_order: int = 20
) -> SelfEntropy:
    """How much a series' own past says about its next point.

    This is the linear Gaussian estimate, 0.5 ln(variance / residual variance), from an
    autoregression with a constant.

    Parameters
    ----------
    series : Series or array_like
        Finite values in time order, not all equal: at least 20, or ``3 * order + 5`` if `order` is
        given.
    order : int, optional
        The order of the autoregression. By default BIC chooses it.
    max_order : int, default 20
        The largest order that BIC may choose. A fifth of the series' length is also a limit.

    Returns
    -------
    SelfEntropy
        The value in nats, and the order.

    References
    ----------
    .. [1] Ataei, Chen, Yang and Peyghami (2021). Theory and Applications of Financial Chaos Index.
           arXiv:2101.02288.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> from scipy.signal import lfilter
    >>> noise = np.random.default_rng(0).normal(size=5000)
    >>> found = analysis.self_entropy(lfilter([1], [1, -0.8], noise))
    >>> found.order, round(found.value, 1)  # in theory, -0.5 ln(1 - 0.8^2) = 0.51
    (1, 0.5)
    """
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
