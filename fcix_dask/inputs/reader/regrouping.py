"""Merge spill files by date, where each read is a request that is waited and paid for.

With a file for each ticker, every block of dates needs a part of every spill file. Each round
here merges a few files and cuts them into shorter runs of dates, until a block needs only a few.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from fcix_dask._types import Ints, Times
from fcix_dask.inputs import limits
from fcix_dask.inputs.reader import pivot
from fcix_dask.inputs.reader.piece_values import Fragment
from fcix_dask.inputs.reader.pivot import SpillFile, SpillRange

# A spill file, and the panel's column for each of its assets.
Placed = tuple[SpillFile, Ints]
_Merge = tuple[Times, list[SpillRange]]
_Run = Callable[[Callable[[_Merge], SpillFile], list[_Merge]], list[SpillFile]]

# A larger number saves rounds, each of which copies the data, but takes more requests in each.
_FAN_IN = 8


def _merged(scratch: str, merge: _Merge) -> SpillFile:
    """Long rows, whose assets are the panel's columns. Repeats stay, for `assemble` to judge."""
    times, ranges = merge
    cells = []
    for each in ranges:
        rows, columns, values = each.placement()
        down, across = np.nonzero(~np.isnan(values))
        columns = columns[down if each.width == 1 else across]
        kept = columns >= 0
        cells.append((rows[down[kept]], columns[kept], values[down[kept], across[kept]]))
    rows, columns, values = map(np.concatenate, zip(*cells, strict=True))
    return pivot.spill_file(Fragment(times, [], rows, columns, values[:, None]), scratch)


def _merges(group: Sequence[Placed], times: Times) -> list[_Merge]:
    """Cut what a group holds into runs of dates that are each worth a task."""
    sizes = np.zeros(len(times), dtype=np.int64)
    for file, _ in group:
        sizes[times.searchsorted(file.times)] += 16 * file.width * np.diff(file.offsets)
    filled = np.flatnonzero(sizes)
    before, total = (sizes.cumsum() - sizes)[filled], int(sizes.sum())
    parts = before // -(-total // -(-total // limits.TASK_BYTES))
    merges = []
    for low, high in pairwise([0, *(np.flatnonzero(np.diff(parts)) + 1), len(filled)]):
        own = times[filled[low] : filled[high - 1] + 1]
        ranges = (file.spill_range(own, columns) for file, columns in group)
        merges.append((own, [each for each in ranges if each]))
    return merges


def regroup(
    files: Sequence[Placed], times: Times, n_assets: int, block_rows: int, scratch: str, run: _Run
) -> list[Placed]:
    """The same cells, in files of which few are needed by many blocks of `block_rows` dates."""
    everyone = np.arange(n_assets, dtype=np.int32)

    def blocks(placed: Placed) -> range:
        first, last = times.searchsorted(placed[0].times[[0, -1]]) // block_rows
        return range(first, last + 1)

    def likeness(placed: Placed) -> tuple[int, int]:
        own = blocks(placed)
        return len(own).bit_length() // 2, own.start + own.stop

    done: list[Placed] = []
    files, earlier_reads = [each for each in files if each[0].offsets[-1]], np.inf
    while True:
        done += [each for each in files if len(blocks(each)) <= _FAN_IN]
        broad = sorted((each for each in files if len(blocks(each)) > _FAN_IN), key=likeness)
        reads = sum(len(blocks(each)) for each in broad)
        if len(broad) <= _FAN_IN or reads > earlier_reads * 0.75:
            return done + broad
        groups = (broad[at : at + _FAN_IN] for at in range(0, len(broad), _FAN_IN))
        merges = [merge for group in groups for merge in _merges(group, times)]
        files = [(file, everyone) for file in run(partial(_merged, scratch), merges)]
        earlier_reads = reads
