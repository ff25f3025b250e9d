"""Spill files, in which parsed numbers wait in order of time. Any run of dates is one read.

A file is rows of eight-byte words, and then its distinct stamps. A wide row is a value for each
asset, and a stamp. A long row is a value, its asset's number and a stamp. The driver keeps only a
few marks of each file, so its memory does not grow with the stamps that the files repeat.
"""

import math
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.arrays import distinct, is_sorted, runs
from fcix_dask.inputs.reader import pivot
from fcix_dask.inputs.reader.batches import Map
from fcix_dask.inputs.reader.piece_values import Fragment
from fcix_dask.inputs.reader.pivot import Conflict, PlacedFragment, Placer
from fcix_dask.inputs.reader.thinning import latest_prices, thinned_times
from fcix_dask.intervals import Interval
from fcix_dask.store.files import read_bytes, write_whole

_MOST_MARKS = 256
# The driver reads the stamps of so many files itself. More are first joined by the workers.
_MOST_JOINED = 16
_WORD = 8
# The width of a file of long rows.
_LONG = 0
_STAMP = np.dtype("M8[ns]")


class Period(NamedTuple):
    """The stamps later than `after` and no later than `until`, in nanoseconds."""

    after: int
    until: int


def period_of(times: Times, start: int, stop: int) -> Period:
    """All that lies between the row before `start` and the row before `stop`."""
    ticks = times.view(np.int64)
    return Period(int(ticks[start - 1]) if start else -(2**63), int(ticks[stop - 1]))


def _row_words(width: int) -> int:
    return 3 if width == _LONG else width + 1


@dataclass(frozen=True, slots=True)
class SpillFile:
    """Rows of a `width`. Those up to each of the `marks` end at its place in `ends`."""

    url: str
    width: int
    n_times: int
    first: int
    marks: Ints
    ends: Ints

    @property
    def row_bytes(self) -> int:
        return _WORD * _row_words(self.width)

    def times(self) -> Times:
        if self.n_times == len(self.marks):
            return self.marks.view(_STAMP)
        return np.frombuffer(read_bytes(self.url, int(self.ends[-1]) * self.row_bytes), _STAMP)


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

    def read(self) -> PlacedFragment:
        raw = read_bytes(self.url, self.start, self.stop)
        words = np.frombuffer(raw, np.int64).reshape(-1, _row_words(self.width))
        words = words[slice(*words[:, -1].searchsorted(self.period, "right"))]
        ticks, repeats = runs(words[:, -1])
        time_of_row = np.arange(len(ticks)).repeat(repeats)
        values, asset_of_row = words[:, : max(1, self.width)].view(np.float64), None
        if self.width == _LONG:
            asset_of_row = words[:, 1]
        elif self.width == 1:  # A fragment with one column is long, and has no empty row.
            is_priced = ~np.isnan(values[:, 0])
            time_of_row, values = time_of_row[is_priced], values[is_priced]
            asset_of_row = np.zeros(len(values), dtype=np.intp)
        fragment = Fragment(ticks.view(_STAMP), [], time_of_row, asset_of_row, values)
        return PlacedFragment(fragment, self.columns)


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
        size = file.row_bytes
        return SpillRange(file.url, start * size, stop * size, file.width, period, self.columns)


class SpilledTable:
    """Spill files that hold a table between them."""

    def __init__(self, files: Sequence[PlacedFile]) -> None:
        self.files = [each for each in files if each.file.ends[-1]]
        self._firsts = np.array([each.file.first for each in self.files], dtype=np.int64)
        self._lasts = np.array([each.file.marks[-1] for each in self.files], dtype=np.int64)

    def ranges(self, period: Period) -> list[SpillRange]:
        touched = np.flatnonzero((self._firsts <= period.until) & (self._lasts > period.after))
        return [own for at in touched if (own := self.files[at].range_of(period))]


def read_block(ranges: Sequence[SpillRange], times: Times, n_assets: int, first_row: int) -> Floats:
    placers = [partial(_placement, each, times) for each in ranges]
    return pivot.assemble(placers, (len(times), n_assets), first_row)


def read_thinned_block(
    ranges: Sequence[SpillRange], times: Times, n_assets: int, checks: bool
) -> Floats:
    return latest_prices((each.read() for each in ranges), times, n_assets, checks)


def _placement(spill_range: SpillRange, times: Times) -> pivot.Placement:
    placed = spill_range.read()
    return placed.placement(times.searchsorted(placed.fragment.times))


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
    if len(times) * _row_words(len(columns)) <= n_cells * _row_words(_LONG):
        # Long rows keep both sides of a conflict, which only the whole table can judge.
        with suppress(Conflict):
            words = _wide(placers, times, len(columns))
            return [PlacedFile(_write(words, len(columns), times, scratch), columns)]
    return [PlacedFile(_write(_long(placers, times), _LONG, times, scratch), columns)]


def _wide(placers: Sequence[Placer], times: Times, n_assets: int) -> Ints:
    words = pivot.assemble(placers, (len(times), n_assets + 1)).view(np.int64)
    words[:, -1] = times.view(np.int64)
    return words


def _long(placers: Sequence[Placer], times: Times) -> Ints:
    cells = [pivot.as_long(place()) for place in placers]
    rows, columns, values = map(np.concatenate, zip(*cells, strict=True))
    words = np.column_stack([values.view(np.int64), columns, times.view(np.int64)[rows]])
    if is_sorted(rows):
        return words
    # Sixteen bits let NumPy sort by radix.
    keys = rows.astype(np.uint16) if len(times) < 2**16 else rows
    return words.take(keys.argsort(kind="stable"), axis=0)


def _write(words: Ints, width: int, times: Times, scratch: str) -> SpillFile:
    url, ticks = f"{scratch}/{uuid.uuid4().hex}", times.view(np.int64)
    write_whole(url, words.reshape(-1).view(np.uint8).data, ticks.tobytes())
    marks = ticks[:: -math.ceil(len(ticks) / _MOST_MARKS)][::-1].copy()
    ends = words[:, -1].searchsorted(marks, "right").astype(np.int32)
    return SpillFile(url, width, len(ticks), int(ticks[0]), marks, ends)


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
    """A file with the stamps of these files, and no rows."""
    return _write(
        np.empty((0, _row_words(_LONG)), np.int64), _LONG, _times_of(files, interval), scratch
    )
