"""Tell by their numbers that columns are one asset's open, high, low, close and volume."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from fcix_dask._types import Floats
from fcix_dask.inputs.infer import vocabulary

MOST_FIELDS = 20
_FEWEST_ROWS = 3
_REACH = 5  # The four prices of a bar stand within this many columns.


@dataclass(frozen=True)
class Bars:
    """Places of columns. The `ends` are the open and the close, from left to right."""

    high: int
    low: int
    ends: tuple[int, int]


def as_figures(rows: Sequence[Sequence[str]], columns: Sequence[int]) -> Floats:
    """A rough reading of a few rows, with NaN for what is no plain number."""
    return np.array([[_figure(row[at]) for at in columns] for row in rows], dtype=float)


def _figure(cell: str) -> float:
    cell = re.sub(r"[\s'$€£¥]", "", cell)
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?", cell):
        cell = cell.replace(",", "")
    elif re.fullmatch(r"[\d.]+,\d+|\d+(\.\d{3}){2,}", cell):
        cell = cell.replace(".", "").replace(",", ".")
    return float(cell) if re.fullmatch(r"\d{1,18}(\.\d*)?", cell) else np.nan


def _typical_move(column: Floats) -> float:
    column = column[column > 0]
    return float(np.median(abs(np.diff(np.log(column))))) if len(column) > _FEWEST_ROWS else np.nan


def volume_column(figures: Floats) -> int | None:
    """Large whole numbers that leap from row to row, beside a column that moves as prices do."""
    moves = [_typical_move(column) for column in figures.T]
    calmest = min((move for move in moves if move == move), default=np.inf)
    for at, column in enumerate(figures.T):
        if moves[at] > max(0.15, 5 * calmest):
            counts = column[column > 0]
            if np.median(counts) >= 1000 and not (counts % 1).any():
                return at
    return None


def gap(opens: Floats, closes: Floats) -> float:
    """How far each row opens from where the row above it closed."""
    return float(abs(opens[1:] - closes[:-1]).mean())


def find_bars(figures: Floats, names: Sequence[str]) -> Bars | None:
    """Two columns that always enclose two others, as tightly as a day's range does.

    Four assets at like prices can do so by chance. So without a volume, one of the enclosed
    columns must also start where the other left off, and the names must not look like tickers.
    """
    has_volume = volume_column(figures) is not None
    if not has_volume and all(map(vocabulary.is_code, names)):
        return None
    priced = [at for at, column in enumerate(figures.T) if (column > 0).sum() >= _FEWEST_ROWS]
    for four in combinations(priced, 4):
        if four[-1] - four[0] >= _REACH:
            continue
        rows = figures[(figures[:, four] > 0).all(axis=1)]
        if len(rows) < _FEWEST_ROWS:
            continue
        top, bottom = rows[:, four].max(axis=1), rows[:, four].min(axis=1)
        for high, low in permutations(four, 2):
            if (rows[:, high] < top).any() or (rows[:, low] > bottom).any():
                continue
            left, right = (at for at in four if at not in (high, low))
            one, other, spread = rows[:, left], rows[:, right], top - bottom
            move = (gap(one, one) + gap(other, other)) / 2
            is_chained = min(gap(one, other), gap(other, one)) < move and spread.mean() < 4 * move
            if np.median(spread / bottom) < 0.25 and (has_volume or (is_chained and spread.any())):
                return Bars(high, low, (left, right))
    return None


def look_like_fields(figures: Floats, names: Sequence[str]) -> bool:
    if len(names) > MOST_FIELDS:
        return False
    return volume_column(figures) is not None or find_bars(figures, names) is not None
