"""Spill files, in which parsed numbers wait in order of time. Any run of dates is one read.

A file is a series of segments, each with the `_Cells` of a run of stamps, and then all its stamps.
Only cells that have a number take room. The driver keeps a mark for each segment, so its memory
does not grow with the stamps that the files repeat.
"""

import math
import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, chain, pairwise
from typing import NamedTuple, Self

import numpy as np

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.arrays import distinct, is_sorted
from fcix_dask.inputs.panel import BlockReader, count_values
from fcix_dask.inputs.reader import pivot
from fcix_dask.inputs.reader.batches import Map
from fcix_dask.inputs.reader.piece_values import Fragment
from fcix_dask.inputs.reader.pivot import Conflict, PlacedFragment, Placer
from fcix_dask.inputs.reader.thinning import latest_prices, thinned_times
from fcix_dask.intervals import Interval
from fcix_dask.store.files import new_url_in, read_bytes, write_whole
from fcix_dask.tensor.slices import count_rows

_MOST_MARKS = 128
# The driver reads the stamps of so many files itself. More are first joined by the workers.
_MOST_JOINED = 16
# A file whose cells have fewer numbers than this is sparse, and has no width.
_LEAST_DENSITY, _SPARSE = 0.25, 0
# A segment begins with the sizes in bytes of its four arrays.
_HEADER = struct.Struct("4q")
_STAMP = np.dtype("M8[ns]")


class Period(NamedTuple):
    """The stamps later than `after` and no later than `until`, in nanoseconds."""

    after: int
    until: int


def period_of(times: Times, start: int, stop: int) -> Period:
    """All that lies between the row before `start` and the row before `stop`."""
    ticks = times.view(np.int64)
    return Period(int(ticks[start - 1]) if start else -(2**63), int(ticks[stop - 1]))


class _Cells(NamedTuple):
    """Numbers in order of time. Each of the stamps in `ticks` has its count of the `values`.

    `owners` says whose they are. In a file that has a width, it has a row of bits for each stamp,
    with a bit for each asset. In a sparse file, it has the asset's number for each value.
    """

    ticks: Ints
    counts: Ints
    owners: np.ndarray
    values: Floats

    @classmethod
    def of_table(cls, ticks: Ints, table: Floats) -> Self:
        has_value = table == table
        values = table.take(np.flatnonzero(has_value))
        return cls(ticks, count_rows(has_value), np.packbits(has_value, axis=1), values)

    @classmethod
    def from_segments(cls, data: bytes, width: int) -> Self:
        parts, start, view = [], 0, memoryview(data)
        while start < len(data):
            sizes = _HEADER.unpack_from(data, start)
            edges = list(accumulate(sizes, initial=start + _HEADER.size))
            parts.append([view[slice(*ends)] for ends in pairwise(edges)])
            start = edges[-1]
        types = np.int64, np.int32, np.int32 if width == _SPARSE else np.uint8, np.float64
        ticks, counts, owners, values = (
            np.concatenate([np.frombuffer(part[at], dtype) for part in parts])
            for at, dtype in enumerate(types)
        )
        return cls(
            ticks, counts, owners if width == _SPARSE else owners.reshape(len(ticks), -1), values
        )

    def segments(self, stops: Ints) -> list[list[bytes | memoryview]]:
        """The bytes of each segment. `stops` has the number of stamps up to the end of each."""
        counts, cell_stops = self.counts.astype(np.int32), self.counts.cumsum()[stops - 1]
        segments: list[list[bytes | memoryview]] = []
        for rows, cells in zip(_slices(stops), _slices(cell_stops), strict=True):
            owners = self.owners[rows if self.owners.ndim == 2 else cells].reshape(-1)
            arrays = self.ticks[rows], counts[rows], owners, self.values[cells]
            header = _HEADER.pack(*(array.nbytes for array in arrays))
            segments.append([header, *(array.view(np.uint8).data for array in arrays)])
        return segments

    def matched(self, wanted: Ints) -> tuple[Ints, Ints]:
        """The places in `wanted` of the stamps that both have, and their places here."""
        first, stop = wanted.searchsorted([self.ticks[0], self.ticks[-1] + 1])
        places = self.ticks.searchsorted(wanted[first:stop])
        is_there = self.ticks[places] == wanted[first:stop]
        return first + np.flatnonzero(is_there), places[is_there]

    def on(self, rows: Ints) -> Self:
        """The cells of the stamps in these places."""
        if len(rows) == len(self.ticks):
            return self
        # The stamps that are wanted come in long runs, and slices are quicker than a mask.
        breaks = np.flatnonzero(np.diff(rows, prepend=-2, append=-2) != 1)
        offsets = np.append(0, self.counts.cumsum())
        ends = zip(offsets[rows[breaks[:-1]]], offsets[rows[breaks[1:] - 1] + 1], strict=True)
        runs = [slice(0), *(slice(*each) for each in ends)]
        values = np.concatenate([self.values[run] for run in runs])
        if self.owners.ndim == 2:
            owners = self.owners.take(rows, axis=0)
        else:
            owners = np.concatenate([self.owners[run] for run in runs])
        return type(self)(self.ticks[rows], self.counts[rows], owners, values)

    def fragment(self, width: int) -> Fragment:
        times, rows = self.ticks.view(_STAMP), np.arange(len(self.ticks))
        if width == _SPARSE:
            return Fragment(times, [], rows.repeat(self.counts), self.owners, self.values[:, None])
        table = self.values
        if len(table) < len(rows) * width:
            has_value = np.unpackbits(self.owners, axis=1, count=width).view(bool)
            table = np.full(has_value.size, np.nan)
            table[np.flatnonzero(has_value)] = self.values
        return Fragment(times, [], rows, None, table.reshape(-1, width))


def _slices(stops: Ints) -> list[slice]:
    return [slice(*ends) for ends in pairwise([0, *stops.tolist()])]


@dataclass(frozen=True, slots=True)
class SpillFile:
    """A spill file of `width` assets, or a sparse one. Its stamps begin at `first`.

    Each segment has its last stamp in `marks`, and the offset at which its bytes end in `ends`.
    """

    url: str
    width: int
    n_times: int
    first: int
    marks: Ints
    ends: Ints

    def times(self) -> Times:
        if self.n_times == len(self.marks):
            return self.marks.view(_STAMP)
        return np.frombuffer(read_bytes(self.url, int(self.ends[-1])), _STAMP)


class NamedFile(NamedTuple):
    """A spill file, and the names of its assets."""

    file: SpillFile
    assets: list[str]


@dataclass(frozen=True, slots=True)
class SpillRange:
    """The bytes of a spill file that hold a period, and a few rows on either side of it."""

    url: str
    start: int
    stop: int
    width: int
    period: Period
    columns: Ints

    def cells(self) -> _Cells:
        return _Cells.from_segments(read_bytes(self.url, self.start, self.stop), self.width)

    def read(self) -> PlacedFragment:
        """The cells of the period."""
        cells = self.cells()
        cells = cells.on(np.arange(*cells.ticks.searchsorted(self.period, "right")))
        return PlacedFragment(cells.fragment(self.width), self.columns)

    def placement(self, times: Times) -> pivot.Placement:
        """The cells on some `times` of the period, for a table that has a row for each of those."""
        cells = self.cells()
        rows, places = cells.matched(times.view(np.int64))
        return PlacedFragment(cells.on(places).fragment(self.width), self.columns).placement(rows)


class PlacedFile(NamedTuple):
    """A spill file, and the panel's column for each of its assets."""

    file: SpillFile
    columns: Ints

    def range_of(self, period: Period) -> SpillRange | None:
        file = self.file
        low = file.marks.searchsorted(period.after, "right")
        high = min(int(file.marks.searchsorted(period.until)), len(file.marks) - 1)
        start, stop = int(file.ends[low - 1]) if low else 0, int(file.ends[high])
        if start >= stop or file.first > period.until:
            return None
        return SpillRange(file.url, start, stop, file.width, period, self.columns)


class SpilledTable:
    """Spill files that hold a table between them."""

    def __init__(self, files: Sequence[PlacedFile]) -> None:
        self.files = [each for each in files if each.file.ends[-1]]
        self._firsts = np.array([each.file.first for each in self.files], dtype=np.int64)
        self._lasts = np.array([each.file.marks[-1] for each in self.files], dtype=np.int64)

    def ranges(self, period: Period) -> list[SpillRange]:
        touched = np.flatnonzero((self._firsts <= period.until) & (self._lasts > period.after))
        return [own for at in touched if (own := self.files[at].range_of(period))]


@dataclass(frozen=True)
class SpilledBlock(BlockReader):
    """The reader of the table's rows on these `times`. It is small, and runs on any worker."""

    ranges: Sequence[SpillRange]
    times: Times
    n_assets: int

    def __call__(self) -> Floats:
        placers = [partial(each.placement, self.times) for each in self.ranges]
        try:
            return pivot.assemble(placers, (len(self.times), self.n_assets))
        except Conflict as conflict:
            row, column = conflict.args
            raise Conflict(self.times[row], column) from None

    def counts(self) -> Ints:
        """Unless the files may repeat a cell, their own counts are added up."""
        counts, ticks = np.zeros(len(self.times), np.int64), self.times.view(np.int64)
        last_stamps = np.full(self.n_assets, np.iinfo(np.int64).min)
        for each in self.ranges:
            cells, columns = each.cells(), each.columns
            is_one_to_one = (
                each.width != _SPARSE and len(distinct(columns[columns >= 0])) == each.width
            )
            if not is_one_to_one or cells.ticks[0] <= last_stamps[columns].max():
                return count_values(self())
            last_stamps[columns] = cells.ticks[-1]
            rows, places = cells.matched(ticks)
            counts[rows] += cells.counts[places]
        return counts

    def of_rows(self, rows: Ints) -> Self:
        return replace(self, times=self.times[rows])


def read_thinned_block(
    ranges: Sequence[SpillRange], times: Times, n_assets: int, checks: bool
) -> Floats:
    return latest_prices((each.read() for each in ranges), times, n_assets, checks)


def spill_named(fragments: Sequence[Fragment], scratch: str) -> list[NamedFile]:
    """Spill fragments that have no empty rows."""
    names = list(dict.fromkeys(asset for each in fragments for asset in each.assets))
    if all(each.asset_of_row is not None for each in fragments):
        names.sort()  # As in the panel, into which a run of columns is the quickest to copy.
    numbers = {name: at for at, name in enumerate(names)}
    placed = [
        PlacedFragment(each, np.array([numbers[name] for name in each.assets], dtype=np.int32))
        for each in fragments
    ]
    return [NamedFile(file, [names[at] for at in own]) for file, own in spill(placed, scratch)]


def spill(fragments: Sequence[PlacedFragment], scratch: str) -> list[PlacedFile]:
    """Write the fragments as one file, or as none if they have no stamp."""
    fragments = [each for each in fragments if len(each.fragment.times)]
    if not fragments:
        return []
    columns = distinct(np.concatenate([each.columns for each in fragments]))
    own = [PlacedFragment(each, columns.searchsorted(of_each)) for each, of_each in fragments]
    times, placers = pivot.placers_of(own)
    n_cells = sum(each.fragment.values.size for each in own)
    ticks, width = times.view(np.int64), len(columns)
    if width > 1 and n_cells >= _LEAST_DENSITY * len(times) * width:
        # A sparse file keeps both sides of a conflict, which only the whole table can judge.
        with suppress(Conflict):
            cells = _Cells.of_table(ticks, pivot.assemble(placers, (len(times), width)))
            return [PlacedFile(_write(ticks, cells, width, scratch), columns)]
    return [PlacedFile(_write(ticks, _sparse(placers, ticks), _SPARSE, scratch), columns)]


def _sparse(placers: Sequence[Placer], ticks: Ints) -> _Cells:
    placements = [pivot.as_long(place()) for place in placers]
    rows, columns, values = map(np.concatenate, zip(*placements, strict=True))
    if not is_sorted(rows):
        # Sixteen bits let NumPy sort by radix.
        order = (rows.astype(np.uint16) if len(ticks) < 2**16 else rows).argsort(kind="stable")
        columns, values = columns.take(order), values.take(order)
    counts = np.bincount(rows, minlength=len(ticks))
    return _Cells(ticks, counts, columns.astype(np.int32), values.reshape(-1))


def _write(ticks: Ints, cells: _Cells | None, width: int, scratch: str) -> SpillFile:
    url = new_url_in(scratch)
    stops = np.arange(len(ticks), 0, -math.ceil(len(ticks) / _MOST_MARKS))[::-1]
    segments = cells.segments(stops) if cells else [[]] * len(stops)
    write_whole(url, *chain.from_iterable(segments), ticks.tobytes())
    ends = np.cumsum([sum(map(len, segment)) for segment in segments])
    return SpillFile(url, width, len(ticks), int(ticks[0]), ticks[stops - 1], ends)


def all_times(
    files: Sequence[SpillFile], run: Map, scratch: str, interval: Interval | None
) -> Times:
    """The stamps that any of the files has, thinned for any `interval`."""
    while len(files) > _MOST_JOINED:
        size = min(_MOST_JOINED, math.ceil(len(files) / _MOST_JOINED) + 2)
        groups = [files[at : at + size] for at in range(0, len(files), size)]
        files = run("join-dates", partial(_joined_times, scratch, interval), groups)
    return _times_of(files, interval)


def _times_of(files: Sequence[SpillFile], interval: Interval | None) -> Times:
    times = np.empty(0, _STAMP)
    for file in files:
        times = thinned_times(pivot.all_times([times, file.times()]), interval)
    return times


def _joined_times(scratch: str, interval: Interval | None, files: Sequence[SpillFile]) -> SpillFile:
    """A file with the stamps of these files, and no cells."""
    return _write(_times_of(files, interval).view(np.int64), None, _SPARSE, scratch)
