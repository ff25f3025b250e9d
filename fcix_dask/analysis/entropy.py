"""How regular one series is, and how much its past says of it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fcix_dask._types import Floats, Ints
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

_STRETCHES_AT_ONCE, _BITS = 512, 64


def _reach(levels: Floats, radius: float) -> Ints:
    """For each of the sorted levels, how many are at most `radius` above it, or are below it."""
    low, high = np.zeros(len(levels), int), np.full(len(levels), len(levels))
    # A bisection on the differences, as searchsorted would round `levels + radius` otherwise.
    while (high - low > 1).any():
        middle = (low + high) // 2
        is_near = levels[middle] - levels <= radius
        low, high = np.where(is_near, middle, low), np.where(is_near, high, middle)
    return high


def _matches(values: Floats, radius: float, order: int) -> list[Ints]:
    """For each stretch of `order` points, and of one more, how many such stretches match it.

    The values that match one are a range of ranks. So their set, as bits, is the difference of two
    rows in a table of the sets below each rank. That is several times as fast as a k-d tree.
    """
    levels, ranks = np.unique(values, return_inverse=True)
    size, high = len(values), _reach(levels, radius)[ranks]
    low = (len(levels) - _reach(-levels[::-1], radius)[::-1])[ranks]
    counts = {last: np.zeros(size - last, int) for last in (order - 1, order)}
    for first in range(0, size, _STRETCHES_AT_ONCE):
        matching = ~np.zeros((size, _STRETCHES_AT_ONCE // _BITS), np.uint64)
        for offset in range(order + 1):
            own = ranks[first + offset :][:_STRETCHES_AT_ONCE]
            words, bits = np.divmod(np.arange(len(own), dtype=np.uint64), _BITS)
            below = np.zeros((len(levels) + 1, matching.shape[1]), np.uint64)
            np.bitwise_or.at(below, (own + 1, words), 1 << bits)
            np.bitwise_or.accumulate(below, out=below)
            near = below.take(high[offset:], axis=0) ^ below.take(low[offset:], axis=0)
            matching = matching[: len(near)] & near
            if offset in counts:
                counts[offset] += np.bitwise_count(matching).sum(axis=1, dtype=int)
    return list(counts.values())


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
    order = whole_number(order, "order", 1)
    values = numbers(series, order + 2, may_be_constant=True)
    tolerance = None if tolerance is None else real_number(tolerance, "tolerance")
    if tolerance is not None and not tolerance >= 0:
        raise InputError(f"tolerance is {tolerance}, but must be 0 or more.")
    if is_constant(values):
        return 0.0
    radius = 0.2 * values.std() if tolerance is None else tolerance
    shorter, longer = (np.log(each / len(each)).mean() for each in _matches(values, radius, order))
    return float(shorter - longer)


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
