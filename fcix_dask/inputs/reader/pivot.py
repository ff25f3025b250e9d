"""From fragments, in the order of the files, to rows of the panel, in the order of time."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.arrays import union
from fcix_dask.inputs.reader.piece_values import Fragment

# Rows of the panel, its columns (one for each row, or for each column of values), and values.
Placement = tuple[Ints, Ints, Floats]
Placer = Callable[[], Placement]
SINGLE_ROUNDING = float(np.finfo(np.float32).eps)


class Conflict(Exception):
    """Two different numbers claim one cell of the panel: args are its stamp or row, and column."""


def differ(one: Floats, other: Floats) -> Bools:
    """Which numbers differ by more than a passage through single precision makes them."""
    with np.errstate(invalid="ignore"):
        return np.abs(one - other) > SINGLE_ROUNDING * np.minimum(np.abs(one), np.abs(other))


def only_priced(fragment: Fragment) -> Fragment:
    """The same without empty rows, and as long rows unless each cell is claimed only once."""
    time_of_row, asset_of_row, values = fragment.time_of_row, fragment.asset_of_row, fragment.values
    priced = time_of_row >= 0
    if not priced.all():
        time_of_row, values = time_of_row[priced], values[priced]
        asset_of_row = None if asset_of_row is None else asset_of_row[priced]
    if asset_of_row is None and values.shape[1] == 1:
        asset_of_row = np.zeros(len(values), dtype=np.int32)
    elif asset_of_row is None and (
        len(set(fragment.assets)) < len(fragment.assets)
        or np.bincount(time_of_row, minlength=1).max() > 1
    ):
        rows, asset_of_row = np.nonzero(~np.isnan(values))
        time_of_row, values = time_of_row[rows], values[rows, asset_of_row][:, None]
    return Fragment(fragment.times, fragment.assets, time_of_row, asset_of_row, values)


def all_times(parts: Sequence[Times]) -> Times:
    """The stamps that any of the parts has. Each is in order."""
    return union([each.view(np.int64) for each in parts])[0].view("M8[ns]")


class PlacedFragment(NamedTuple):
    """A fragment with no empty rows, and the column of a table for each of its assets."""

    fragment: Fragment
    columns: Ints

    def placement(self, row_of_time: Ints) -> Placement:
        """Its cells, given the table's row for each of its times."""
        each = self.fragment
        chosen = self.columns if each.asset_of_row is None else self.columns.take(each.asset_of_row)
        return row_of_time.take(each.time_of_row), chosen, each.values


def placers_of(fragments: Sequence[PlacedFragment]) -> tuple[Times, list[Placer]]:
    """The dates of the table that the fragments make, and what places each of them in it."""
    ticks, rows = union([each.fragment.times.view(np.int64) for each in fragments])
    placers = [partial(each.placement, own) for each, own in zip(fragments, rows, strict=True)]
    return ticks.view("M8[ns]"), list(placers)


def _scatter(out: Floats, place: Placer) -> tuple[Ints, Floats] | Placement:
    """Write long rows, and give their flat places and numbers. Wide ones come back unwritten."""
    rows, columns, values = _long_if_joined(place())
    if values.shape[1] > 1:
        return rows, columns, values
    places, numbers = rows * out.shape[1], values[:, 0]
    places += columns
    if columns.min(initial=0) < 0:
        places, numbers = places[columns >= 0], numbers[columns >= 0]
    out.reshape(-1)[places] = numbers
    return places, numbers


def assemble(
    placers: Sequence[Placer],
    shape: tuple[int, int],
    mapper: Callable[..., Iterable[Any]] = map,
) -> Floats:
    """A block of the panel. Repeats of one number count once. A column of -1 is left out.

    `mapper` may use threads.
    """
    out = np.empty(shape)
    flat, quarters = out.reshape(-1), np.array_split(out, 4)
    list(mapper(lambda rows: rows.fill(np.nan), quarters))
    written = [each for each in mapper(partial(_scatter, out), placers) if len(each[0])]
    long, wide = ([each for each in written if len(each) == size] for size in (2, 3))
    # Equal counts prove that no cell was written twice, and save reading them all back.
    filled = mapper(lambda rows: np.count_nonzero(rows == rows), quarters if long else [])
    if sum(len(places) for places, _ in long) != sum(filled):
        # Once more in order, so that the same conflict is named every time.
        for places, numbers in long:
            flat[places] = numbers
        for places, numbers in long:
            if (clash := differ(flat[places], numbers)).any():
                row, column = divmod(int(places[clash.argmax()]), shape[1])
                raise Conflict(row, column)
    # Each column is empty from this row on. Files mostly come in order, and then need no check.
    empty_from = np.full(shape[1], shape[0] if long else 0)
    for rows, columns, values in wide:
        region = _region(rows, columns)
        may_overlap = rows.min() < empty_from[columns].max()
        empty_from[columns] = np.maximum(empty_from[columns], rows.max() + 1)
        if may_overlap and not np.isnan(earlier := out[region]).all():
            if (clash := differ(earlier, values)).any():
                row, column = np.argwhere(clash)[0]
                raise Conflict(int(rows[row]), int(columns[column]))
            values = np.fmax(earlier, values)
        out[region] = values
    return out


def _long_if_joined(placement: Placement) -> Placement:
    """A wide table can be copied in only if each of its columns has a place of its own."""
    _, columns, values = placement
    if values.shape[1] == 1 or len(np.unique(columns[columns >= 0])) == len(columns):
        return placement
    return as_long(placement)


def as_long(placement: Placement) -> Placement:
    """The same cells, one to a row."""
    rows, columns, values = placement
    if values.shape[1] == 1:
        return placement
    down, across = np.nonzero(~np.isnan(values))
    return rows[down], columns[across], values[down, across][:, None]


def _region(rows: Ints, columns: Ints) -> tuple[slice | Ints, ...]:
    down, across = (
        slice(each[0], each[-1] + 1) if (np.diff(each) == 1).all() else each
        for each in (rows, columns)
    )
    has_slice = isinstance(down, slice) or isinstance(across, slice)
    return (down, across) if has_slice else np.ix_(rows, columns)
