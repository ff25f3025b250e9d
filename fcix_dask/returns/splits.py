"""Moves that look like stock splits."""

from itertools import pairwise

import numpy as np

from fcix_dask._types import Floats, Times
from fcix_dask.errors import Diagnostics, counted, some
from fcix_dask.inputs.panel import Panel
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Rows, even_edges, itself
from fcix_dask.returns.audit import Cells
from fcix_dask.stamps import day_text
from fcix_dask.store.sizes import rows_per_chunk

_SPLITS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50])
_SPLIT_SLACK = 0.06


def split_like(returns: Floats, first_row: int) -> Cells:
    """Moves that are close to a usual split or reverse split."""
    large = Cells.where((returns < 0.54) | (returns > 1.85), returns, first_row)
    with np.errstate(divide="ignore"):
        distance = np.abs(np.abs(np.log(large.values))[:, None] - _SPLITS).min(axis=1)
    return large.take(distance < _SPLIT_SLACK)


def look_for_splits(
    panel: Panel, times: Times, returns: Rows, executor: Executor, diagnostics: Diagnostics
) -> None:
    if not (panel.unadjusted and len(times)):
        return
    edges = even_edges(len(times), rows_per_chunk(len(panel.assets), len(times)))
    blocks = [returns(*span).then(split_like, first_row=span[0]) for span in pairwise(edges)]
    moves = executor.reduce("look-for-splits", itself, blocks, Cells.join)
    found = [
        f"{panel.assets[column]} x{value:.3g} on {day_text(times[row])}"
        for row, column, value in zip(moves.rows, moves.columns, moves.values, strict=True)
        if panel.assets[column] in panel.unadjusted
    ]
    if found:
        diagnostics.warn(
            f"Only unadjusted prices are there, and they have {counted(len(found), 'move')} like a "
            f"stock split: {some(found, 3)}. A split counts as a real move. Use adjusted prices "
            "or total returns."
        )
