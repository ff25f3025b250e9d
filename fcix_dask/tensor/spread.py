"""How far each date's log returns lie from their mean."""

from typing import NamedTuple

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.arrays import run_slices
from fcix_dask.tensor.compiled import Loops
from fcix_dask.tensor.slices import count_rows


class Spread(NamedTuple):
    """Each date's deviations, which are its log returns less their mean."""

    counts: Ints
    unchanged: Ints
    mean: Floats
    squares: Floats  # the sum of squared deviations
    widest: Ints  # the asset with the largest deviation
    largest: Floats  # its square
    by_period: dict[int, Floats]  # each asset's part in the sum of the dates' variances


def spread_by_numpy(returns: Floats, periods: Ints) -> Spread:
    present = returns > 0
    counts = count_rows(present)
    squared, mean = _squared_deviations(returns, present, counts)
    widest, weights = _row_argmax(squared), (1 / np.maximum(counts - 1, 1)).astype(np.float32)
    return Spread(
        counts,
        count_rows(returns == 1),
        mean,
        squared.sum(axis=1).astype(np.float64),
        widest,
        squared[np.arange(len(returns)), widest].astype(np.float64),
        {
            period: (weights[rows] @ squared[rows]).astype(np.float64)
            for period, rows in run_slices(periods)
        },
    )


def spread_by_loop(returns: Floats, periods: Ints, loops: Loops) -> Spread:
    (n_dates, n_assets), (names, places) = returns.shape, np.unique(periods, return_inverse=True)
    by_date, by_period = np.empty((6, n_dates)), np.zeros((len(names), n_assets))
    loops.spread(
        returns, places.astype(np.int64), by_date, by_period, np.empty(n_assets, np.float32)
    )
    counts, unchanged, widest = by_date[[0, 1, 4]].astype(np.int64)
    parts = dict(zip(names.tolist(), by_period, strict=True))
    return Spread(counts, unchanged, by_date[2], by_date[3], widest, by_date[5], parts)


def _squared_deviations(returns: Floats, present: Bools, counts: Ints) -> tuple[np.ndarray, Floats]:
    """The squared deviations and each date's mean. Single precision is enough, and faster."""
    has_gaps = counts.min() < returns.shape[1]
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        logs = returns.astype(np.float32)
        if has_gaps:
            # The logarithm is slow on NaN, and so is a masked copy. This turns each into 1.
            bits, one = logs.view(np.int32), np.float32(1).view(np.int32)
            bits -= one
            bits *= present
            bits += one
        np.log(logs, out=logs)
        if not np.isfinite(sums := logs.sum(axis=1)).all():
            sums = logs.clip(-80, 80, out=logs).sum(axis=1)
    mean = sums / np.maximum(counts, 1)
    logs -= mean[:, None].astype(np.float32)
    if has_gaps:
        logs *= present
    return np.square(logs, out=logs), mean


def _row_argmax(values: np.ndarray) -> Ints:
    """Each row's argmax. NumPy would first copy a table that is stored by column."""
    if values.flags.c_contiguous:
        return np.asarray(values.argmax(axis=1))
    is_largest = values == values.max(axis=1, keepdims=True)
    columns, rows = np.divmod(np.flatnonzero(is_largest.T), len(values))
    places = np.full(len(values), values.shape[1])
    np.minimum.at(places, rows, columns)
    return places
