"""How much of a date's index is due to each asset."""

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.tensor.compiled import Loops, loop_data, loops_for
from fcix_dask.tensor.slices import AnyBlock, Factored, RawBlock, Slices, Weighted
from fcix_dask.tensor.sweep import inconsistency


def _over_norms(xx: Floats, yy: Floats, xy: Floats) -> Floats:
    """What turns x' A y into the eigenvalue of the consensus slice."""
    return xy / (xx * yy + 1e-300)


def most_influential(block: AnyBlock, x: Floats, y: Floats, top: int) -> Floats:
    """The `top` assets of each date, and how far the index falls without each, at fixed x and y.

    Gives (3, dates, top): their positions, that fall, and their returns where the layout has any.
    Places that cannot be filled hold -1 and NaN. A date needs three assets to lose one.
    """
    if isinstance(block, RawBlock) and (loops := loops_for(block)):
        return _of_rows(block, x, y, top, loops)
    return np.concatenate([_of_tile(tile, x, y, top) for tile in block.tiles], axis=1)


def _of_rows(block: RawBlock, x: Floats, y: Floats, top: int, loops: Loops) -> Floats:
    returns = block.returns
    shape, scores = (len(returns), top), np.zeros((2, len(returns)))
    assets, lowest = np.full(shape, -1, dtype=np.int64), np.full(shape, np.inf)
    x, y = np.ascontiguousarray([x, y])
    loops.lowest_without(*loop_data(block), x, y, assets, lowest, scores, np.empty(len(x)))
    return _ranked(assets, lowest, scores[0], scores[1], returns)


def influence_of_each(block: AnyBlock, x: Floats, y: Floats) -> Floats:
    """How far the index of a block's first date falls without each asset. NaN if it cannot."""
    tile = block.tiles[0]
    index, without, rest = _without_each(tile, x, y)
    falls = index[:, None] - inconsistency(without, *rest)
    return np.asarray(np.where(tile.present & (tile.counts[:, None] > 2), falls, np.nan)[0])


def _without_each(
    tile: Slices, x: Floats, y: Floats
) -> tuple[Floats, Floats, tuple[Floats, Floats]]:
    """Each date's index; and without each asset, the eigenvalue and what makes an index of it."""
    mask, own, counts = tile.mask, tile.present_weights, tile.counts
    terms = np.stack([x * x, y * y, x * y])
    sums = terms @ mask.T
    cross, without = tile.cross_without_each(x, y)
    eigenvalue = cross * _over_norms(*sums)
    xx, yy, xy = (whole[:, None] - own * term for whole, term in zip(sums, terms, strict=True))
    without *= _over_norms(xx, yy, xy)
    rest = np.subtract(counts[:, None], own), np.subtract(tile.square_sums[:, None], own * own)
    return inconsistency(eigenvalue, counts, tile.square_sums), without, rest


def _of_tile(tile: Slices, x: Floats, y: Floats, top: int) -> Floats:
    index, without, rest = _without_each(tile, x, y)
    # Without weights, each asset of a date leaves as many others, so its eigenvalue ranks it.
    if is_weighted := isinstance(tile, Weighted):
        without = inconsistency(without, *rest)
    np.copyto(without, np.inf, where=~tile.present)
    dates = np.arange(len(tile))
    assets = np.full((len(tile), top), -1)
    lowest = np.full((len(tile), top), np.nan)
    for place in range(min(top, without.shape[1])):
        assets[:, place] = without.argmin(axis=1)
        lowest[:, place] = without[dates, assets[:, place]]
        without[dates, assets[:, place]] = np.inf
    lowest = lowest if is_weighted else inconsistency(lowest, *rest)
    returns = tile.returns if isinstance(tile, Factored) else None
    return _ranked(assets, lowest, index, tile.counts, returns)


def _ranked(
    assets: Ints, lowest: Floats, index: Floats, counts: Floats | Ints, returns: Floats | None
) -> Floats:
    counts = counts[:, None]
    filled = (counts > np.arange(assets.shape[1])) & (counts > 2)
    own = np.nan if returns is None else np.take_along_axis(returns, assets, 1)
    influence = index[:, None] - lowest
    return np.stack(
        [
            np.where(filled, assets, -1),
            *(np.where(filled, each, np.nan) for each in (influence, own)),
        ]
    )
