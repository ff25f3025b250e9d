"""Sums over each date's returns, from which the market's move and every share follow."""

from typing import NamedTuple

import numpy as np

from fcix_dask._types import Floats
from fcix_dask.tensor.compiled import Loops, loop_data
from fcix_dask.tensor.slices import RawBlock, count_rows, tile_spans
from fcix_dask.tensor.weights import BlockWeights


class Totals(NamedTuple):
    """Each date's sums over the assets that have a return. Without weights, each weighs 1."""

    n_assets: Floats
    rose: Floats  # how many of them rose
    weight: Floats
    gross: Floats  # the weighted sum of gross returns


def totals_by_numpy(returns: Floats, weights: BlockWeights | None) -> Totals:
    found, spans = np.empty((4, len(returns))), tile_spans(returns)
    # A full array of zeros, because NumPy's fmax with a scalar is three times slower.
    zeros, filled = (np.zeros_like(returns[spans[0]]) for _ in range(2))
    ones = np.ones(returns.shape[1])
    for span in spans:
        tile = returns[span]
        present = tile > 0
        found[0, span], found[1, span] = count_rows(present), count_rows(tile > 1)
        if found[0, span].min() < len(ones):
            tile = np.fmax(tile, zeros[: len(tile)], out=filled[: len(tile)])
        if weights is None:
            found[2, span], found[3, span] = found[0, span], tile @ ones
        else:
            own = weights.of_dates(span).by_date()
            found[2, span], found[3, span] = (present * own) @ ones, np.vecdot(tile, own)
    return Totals(*found)


def totals_by_loop(block: RawBlock, loops: Loops) -> Totals:
    found = np.empty((4, len(block.returns)))
    loops.totals(*loop_data(block), found)
    return Totals(*found)


def _logs(returns: Floats) -> Floats:
    """The log returns, with 0 for an asset that is absent."""
    return np.log(np.where(returns > 0, returns, 1.0))


def log_totals(returns: Floats, weights: BlockWeights | None) -> tuple[Floats, Floats]:
    """Each date's weighted sums of the log returns, and of their squares."""
    logs = _logs(returns)
    weighted = logs if weights is None else logs * weights.by_date()
    return weighted.sum(axis=1), np.vecdot(weighted, logs)


def squared_deviations(returns: Floats, weights: BlockWeights | None) -> Floats:
    """Each asset's part in its date's weighted variance of log returns, as (dates, assets)."""
    logs, shares = _logs(returns), weight_shares(returns, weights)
    return np.asarray(shares * (logs - np.vecdot(shares, logs)[:, None]) ** 2)


def weight_shares(returns: Floats, weights: BlockWeights | None) -> Floats:
    """Each date's weights among the assets that have a return, scaled to add up to 1."""
    return as_shares(np.where(returns > 0, weights.by_date() if weights else 1.0, 0.0))


def asset_shares(returns: Floats, weights: BlockWeights | None) -> Floats:
    """Each asset's share of its date's index. Where all returns are the same, its weight."""
    squares = squared_deviations(returns, weights)
    is_flat = ~squares.any(axis=1)
    if is_flat.any():
        squares[is_flat] = weight_shares(returns, weights)[is_flat]
    return as_shares(squares)


def as_shares(parts: Floats) -> Floats:
    """Each row over its sum. A row of zeros stays."""
    total = parts.sum(axis=1, keepdims=True)
    return np.asarray(parts / np.where(total > 0, total, 1))
