"""Rows that stop after their price, as Stooq's do on a day without a volume."""

from collections.abc import Callable

from fcix_dask.inputs.infer.bars import as_figures
from fcix_dask.inputs.infer.outline import Row


def pad_short_rows(
    lines: list[bytes],
    split: Callable[[bytes], Row],
    delimiter: bytes,
    width: int,
    needed: set[int],
    values: list[int],
) -> int:
    """Pad, in place, the rows that lack only columns that we do not read. Returns how many.

    The last line has no line end, so it may have been cut inside a number, and is left alone.
    """
    count, before = 0, None
    for at, line in enumerate(lines[:-1]):
        row = split(line) if line else []
        if max(needed) < len(row) < width:
            neighbours = [each for each in (before, split(lines[at + 1])) if each]
            if all(_is_in_place(row, neighbours, column) for column in values):
                lines[at] = line.rstrip(b"\r") + delimiter * (width - len(row))
                count += 1
        before = row or before
    return count


def _is_in_place(row: Row, neighbours: list[Row], column: int) -> bool:
    """Had the row lost an earlier cell, a volume would stand where its price should."""
    others = [row[column - 1], *(each[column] for each in neighbours if column < len(each))]
    cells = [row[column], *others]
    own, *near = as_figures([cells], range(len(cells)))[0]
    return any(each / 2 <= own <= each * 2 for each in near)
