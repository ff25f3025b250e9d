"""Merge spill files by date, so that a block of dates is a few reads.

With a file for each ticker, every block of dates needs a part of every spill file. Each round
here merges a few files and cuts them into shorter runs of dates, until a block needs only a few.
"""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from fcix_dask._types import Times
from fcix_dask.inputs import limits
from fcix_dask.inputs.reader.spill import Period, PlacedFile, SpilledTable, SpillRange, spill
from fcix_dask.store.file_systems import is_local

_Merge = list[SpillRange]
_Run = Callable[[Callable[[_Merge], list[PlacedFile]], list[_Merge]], list[list[PlacedFile]]]

# A larger number saves rounds, each of which copies the data, but takes more reads in each. In an
# object store, each read is a request that is waited and paid for.
_FAN_IN, _LOCAL_FAN_IN = 8, 64


def _merged(scratch: str, ranges: _Merge) -> list[PlacedFile]:
    return spill([each.read() for each in ranges], scratch)


def _merges(group: Sequence[PlacedFile]) -> list[_Merge]:
    """Cut what a group holds into runs of dates that are each worth a task."""
    marks = np.concatenate([file.marks for file, _ in group])
    sizes = np.concatenate([np.diff(file.ends, prepend=0) for file, _ in group])
    order = marks.argsort()
    marks, reached = marks[order], sizes[order].cumsum()
    n_parts = -(-reached[-1] // limits.TASK_BYTES)
    cuts = marks[reached.searchsorted(reached[-1] * np.arange(1, n_parts + 1) // n_parts)]
    table = SpilledTable(group)
    periods = pairwise([-(2**63), *np.unique(cuts).tolist()])
    return [ranges for ends in periods if (ranges := table.ranges(Period(*ends)))]


def regroup(
    files: Sequence[PlacedFile], times: Times, block_rows: int, scratch: str, run: _Run
) -> list[PlacedFile]:
    """The same cells, in files of which few are needed by many blocks of `block_rows` dates."""
    fan_in, ticks = _LOCAL_FAN_IN if is_local(scratch) else _FAN_IN, times.view(np.int64)

    def blocks(placed: PlacedFile) -> range:
        first, last = ticks.searchsorted([placed.file.first, placed.file.marks[-1]]) // block_rows
        return range(first, last + 1)

    def likeness(placed: PlacedFile) -> tuple[int, int]:
        own = blocks(placed)
        return len(own).bit_length() // 2, own.start + own.stop

    done: list[PlacedFile] = []
    earlier_reads = np.inf
    while True:
        done += [each for each in files if len(blocks(each)) <= fan_in]
        broad = sorted((each for each in files if len(blocks(each)) > fan_in), key=likeness)
        reads = sum(len(blocks(each)) for each in broad)
        if len(broad) <= fan_in or reads > earlier_reads * 0.75:
            return done + broad
        groups = (broad[at : at + fan_in] for at in range(0, len(broad), fan_in))
        merges = [merge for group in groups for merge in _merges(group)]
        files = [file for made in run(partial(_merged, scratch), merges) for file in made]
        earlier_reads = reads
