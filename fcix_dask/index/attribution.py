"""Passes that follow the fit: who made each date, what the screen took, raw eigenvalues."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fcix_dask._types import Floats
from fcix_dask.index.sources import ScreenedBlock
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.returns.audit import Cells
from fcix_dask.tensor.als import Fit
from fcix_dask.tensor.influence import most_influential
from fcix_dask.tensor.perron import perron_pairs
from fcix_dask.tensor.slices import Factored

TOP = 3


def leaders_of(chunk: ScreenedBlock, x: Floats, y: Floats, top: int) -> Floats:
    """(3, dates, top): the assets' positions (-1 for none), their influence, their returns."""
    parts = []
    for tile in chunk.block.tiles:
        assets, influence = most_influential(tile, x, y, top)
        returns = np.full(assets.shape, np.nan)
        if isinstance(tile, Factored):
            returns = np.where(assets >= 0, np.take_along_axis(tile.returns, assets, 1), np.nan)
        parts.append(np.stack([assets, influence, returns]))
    return np.concatenate(parts, axis=1)


def _details(x: Floats, y: Floats, top: int, chunk: ScreenedBlock) -> tuple[Cells, Floats]:
    return chunk.screened, leaders_of(chunk, x, y, top) if top else np.empty((3, 0, 0))


def date_details(
    chunks: Sequence[Lazy], fit: Fit, assets: list[str], top: int, executor: Executor
) -> tuple[Cells, dict[str, np.ndarray]]:
    parts = executor.map("explain-dates", partial(_details, fit.x[0], fit.y[0], top), chunks)
    screened = Cells.join([cells for cells, _ in parts])
    if not top:
        return screened, {}
    positions, influence, returns = np.concatenate([leaders for _, leaders in parts], axis=1)
    names = np.array([*assets, ""], dtype=object)[positions.astype(np.intp)]
    return screened, {"top_asset": names, "top_influence": influence, "top_return": returns}


def _perron_values(chunk: ScreenedBlock) -> Floats:
    return np.concatenate([perron_pairs(tile.full())[0] for tile in chunk.block.tiles])


def raw_eigenvalues(chunks: Sequence[Lazy], executor: Executor) -> Floats:
    return executor.reduce("raw-eigenvalues", _perron_values, chunks, np.concatenate)
