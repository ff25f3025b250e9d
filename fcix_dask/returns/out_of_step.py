"""Assets whose prices are dated a date too early or too late, whatever the cause.

Such an asset moves with the others' next or last date, and not with the same one.
"""

from typing import NamedTuple

import numpy as np

from fcix_dask._types import Bools, Floats, Ints

_MOST_DATES, _FEWEST_DATES, _MOST_CELLS = 500, 30, 2**22
# Of panels in which every asset is in step, about this share would still pass the first test.
_FALSE_ALARMS = 1e-4
_LEAST_CORRELATION, _TIMES_SAME_DATE = 0.2, 2.5
_LAST, _SAME, _NEXT = range(3)


class OutOfStep(NamedTuple):
    """Assets that are `early` or late, and their median correlations with the others."""

    columns: Ints
    is_early: bool
    other_date: float
    same_date: float


def sampled_spans(n_dates: int, n_assets: int) -> list[range]:
    """The rows to test: the last ones, and the first of a long history. All would cost a pass."""
    length = int(np.clip(_MOST_CELLS // n_assets, 2 * _FEWEST_DATES, _MOST_DATES))
    spans = [range(max(0, n_dates - length), n_dates)]
    return [range(length), *spans] if n_dates >= 2 * length else spans


def _correlations(moves: np.ndarray, present: np.ndarray, among: Bools) -> tuple[Floats, Floats]:
    """Each asset's correlation with the sum of the others that are `among`, and its dates.

    The three rows are for the others' last date, the same one, and their next.
    """
    others = moves @ among.astype(moves.dtype)
    series = np.stack([np.append(0, others[:-1]), others, np.append(others[1:], 0)]).astype(
        moves.dtype
    )
    products, squares, own = (
        series @ moves,
        series**2 @ present,
        np.einsum("ti,ti->i", moves, moves),
    )
    # An asset's own moves must not count: on the same date, nor a bounce from the last.
    bounce = np.einsum("ti,ti->i", moves[1:], moves[:-1])
    squares[1] += among * (own - 2 * products[1])
    products -= among * np.stack([bounce, own, bounce])
    counts = (series != 0).astype(moves.dtype) @ present
    return products / np.sqrt((squares * own).clip(1e-9)), counts


def _z_scores(correlations: Floats, counts: Floats) -> Floats:
    return np.arctanh(correlations.clip(-0.99, 0.99)) * np.sqrt(counts)


def find_out_of_step(returns: Floats) -> list[OutOfStep]:
    """Test gross returns on consecutive dates. Of two camps, only the smaller is named."""
    present = (returns > 0).astype(np.float32)
    moves = np.nan_to_num(returns.astype(np.float32) - 1).clip(-1, 1)
    # Every asset gets one scale, and no crash decides alone.
    moves /= (np.abs(moves).sum(axis=0) / present.sum(axis=0).clip(1)).clip(1e-9)
    moves.clip(-1.5, 1.5, out=moves)
    moves -= present * (moves.sum(axis=0) / present.sum(axis=0).clip(1))
    is_used = present.sum(axis=0) >= _FEWEST_DATES
    least_z = np.sqrt(2 * np.log(max(1, int(is_used.sum())) / _FALSE_ALARMS))

    found, counts = _correlations(moves, present, is_used)
    scores, camps = _z_scores(found, counts), []
    for side in (_NEXT, _LAST):
        if not (is_used & (scores[side] > least_z) & (found[side] > found[_SAME] / 2)).any():
            continue
        # Against the rest alone, the same date shows nothing if these are truly out of step.
        is_leaning = (scores[side] > 2) & (found[side] > 2 * found[_NEXT - side])
        against_rest, _ = _correlations(moves, present, is_used & ~is_leaning)
        other, same = against_rest[side], against_rest[_SAME]
        is_out = (
            is_used
            & (_z_scores(other, counts[side]) > least_z - 1.5)
            & (other > np.maximum(_LEAST_CORRELATION, _TIMES_SAME_DATE * same))
        )
        if len(columns := np.flatnonzero(is_out)):
            figures = (float(np.median(each[columns])) for each in (other, same))
            camps.append(OutOfStep(columns, side == _NEXT, *figures))
    if len(camps) == 2 and sum(len(each.columns) for each in camps) > is_used.sum() / 2:
        return [min(camps, key=lambda each: len(each.columns))]
    return camps
