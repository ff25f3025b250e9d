"""From fragments, in the order of the files, to rows of the panel, in the order of time.

A spill file holds a fragment sorted by date, so that any run of dates is one read.
"""

import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.inputs.reader.piece_values import Fragment
from fcix_dask.store.files import read_bytes, write_whole

# Rows of the panel, its columns (one for each row, or for each column of values), and values.
Placement = tuple[Ints, Ints, Floats]
Placer = Callable[[], Placement]


class Conflict(Exception):
    """Two different numbers claim one cell of the panel: args are its row and column."""


def _only_priced(fragment: Fragment) -> Fragment:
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
    distinct = {each.tobytes(): each for each in parts}
    return np.unique(np.concatenate(list(distinct.values())))


def _joined(long: Sequence[Fragment]) -> Fragment:
    if len(long) == 1:
        return long[0]
    times = all_times([each.times for each in long])
    firsts = np.cumsum([0, *(len(each.assets) for each in long)])
    return Fragment(
        times,
        [asset for each in long for asset in each.assets],
        np.concatenate([times.searchsorted(each.times)[each.time_of_row] for each in long]),
        np.concatenate([f + each.asset_of_row for f, each in zip(firsts, long, strict=False)]),
        np.concatenate([each.values for each in long]),
    )


@dataclass(frozen=True)
class InMemoryFragment:
    """A fragment kept in memory, for a panel that is wanted whole."""

    fragment: Fragment

    @property
    def times(self) -> Times:
        return self.fragment.times

    @property
    def assets(self) -> list[str]:
        return self.fragment.assets

    def placement(self, row_of_time: Ints, columns: Ints) -> Placement:
        each = self.fragment
        chosen = columns if each.asset_of_row is None else columns.take(each.asset_of_row)
        return row_of_time.take(each.time_of_row), chosen, each.values


@dataclass(frozen=True)
class SpillRange:
    """The rows of a spill file that fall in one block of the panel."""

    url: str
    first: int
    width: int
    rows: Ints
    repeats: Ints
    columns: Ints

    def placement(self) -> Placement:
        size = 8 * (self.width + 1)
        data = read_bytes(
            self.url, self.first * size, (self.first + int(self.repeats.sum())) * size
        )
        table = np.frombuffer(data).reshape(-1, self.width + 1)
        columns = self.columns[table[:, 0].astype(np.intp)] if self.width == 1 else self.columns
        return np.repeat(self.rows, self.repeats), columns, table[:, 1:]


@dataclass(frozen=True)
class SpillFile:
    """In the file, each row is its asset's number (in long rows) and then its values."""

    times: Times
    assets: list[str]
    url: str
    width: int
    offsets: Ints

    def spill_range(self, times: Times, columns: Ints) -> SpillRange | None:
        low, high = self.times.searchsorted(times[0]), self.times.searchsorted(times[-1], "right")
        if self.offsets[low] == self.offsets[high]:
            return None
        rows, repeats = (
            times.searchsorted(self.times[low:high]),
            np.diff(self.offsets[low : high + 1]),
        )
        return SpillRange(self.url, int(self.offsets[low]), self.width, rows, repeats, columns)


def hold(fragments: Sequence[Fragment]) -> list[InMemoryFragment]:
    return [InMemoryFragment(_only_priced(each)) for each in fragments]


def spill(fragments: Sequence[Fragment], scratch: str) -> list[SpillFile]:
    ready = [_only_priced(each) for each in fragments]
    long = [each for each in ready if each.asset_of_row is not None]
    wide = [each for each in ready if each.asset_of_row is None]
    return [spill_file(each, scratch) for each in (*wide, *([_joined(long)] if long else []))]


def spill_file(fragment: Fragment, scratch: str) -> SpillFile:
    n_times, time_of_row = len(fragment.times), fragment.time_of_row
    table = np.empty((len(time_of_row), fragment.values.shape[1] + 1))
    table[:, 0] = 0 if fragment.asset_of_row is None else fragment.asset_of_row
    table[:, 1:] = fragment.values
    if (time_of_row[1:] < time_of_row[:-1]).any():
        # Sixteen bits let NumPy sort by radix.
        keys = time_of_row.astype(np.uint16) if n_times < 2**16 else time_of_row
        table = table.take(keys.argsort(kind="stable"), axis=0)
    url = f"{scratch}/{uuid.uuid4().hex}"
    write_whole(url, table.reshape(-1).view(np.uint8).data)
    offsets = np.append(0, np.bincount(time_of_row, minlength=n_times).cumsum())
    return SpillFile(fragment.times, fragment.assets, url, fragment.values.shape[1], offsets)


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
    first_row: int = 0,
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
            if (clash := flat[places] != numbers).any():
                row, column = divmod(int(places[clash.argmax()]), shape[1])
                raise Conflict(first_row + row, column)
    for rows, columns, values in wide:
        region = _region(rows, columns)
        earlier = out[region]
        if not np.isnan(earlier).all():
            if (clash := (earlier < values) | (earlier > values)).any():
                row, column = np.argwhere(clash)[0]
                raise Conflict(first_row + int(rows[row]), int(columns[column]))
            values = np.fmax(earlier, values)
        out[region] = values
    return out


def _long_if_joined(placement: Placement) -> Placement:
    """A wide table can be copied in only if each of its columns has a place of its own."""
    rows, columns, values = placement
    if values.shape[1] == 1 or len(np.unique(columns[columns >= 0])) == len(columns):
        return placement
    down, across = np.nonzero(~np.isnan(values))
    return rows[down], columns[across], values[down, across][:, None]


def _region(rows: Ints, columns: Ints) -> tuple[slice, slice] | tuple[Ints, ...]:
    if (np.diff(rows) == 1).all() and (np.diff(columns) == 1).all():
        return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
    return np.ix_(rows, columns)


def assemble_ranges(ranges: Sequence[SpillRange], shape: tuple[int, int], first_row: int) -> Floats:
    return assemble([spill_range.placement for spill_range in ranges], shape, first_row)
