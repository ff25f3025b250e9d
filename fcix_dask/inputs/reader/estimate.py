"""Roughly how many dates some files hold, from a piece at either end. The rest is not read."""

import tempfile
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Times
from fcix_dask.arrays import distinct
from fcix_dask.inputs import limits
from fcix_dask.inputs.locations import InputFile
from fcix_dask.inputs.reader.fragments import read_piece
from fcix_dask.inputs.reader.piece_values import Answers
from fcix_dask.inputs.reader.pieces import cut, plan_tables
from fcix_dask.intervals import Interval
from fcix_dask.settings import IndexOptions

_READ_IN_PIECES = (".parquet", ".pq", ".csv", ".tsv", ".txt")


class _Sample(NamedTuple):
    """The dates of a piece, and the bytes of its file that it takes."""

    times: Times
    n_bytes: float


def _sample(source: InputFile, place: int, options: IndexOptions, scratch: str) -> _Sample:
    pieces = cut(plan_tables(source, options, scratch)[0], frozenset())
    fragments = read_piece(pieces[place], options, Answers()).fragments
    times = distinct(np.concatenate([np.empty(0, "M8[ns]"), *(each.times for each in fragments)]))
    if options.resample and len(times):
        times = distinct(Interval.of(options.resample).ends(times))
    return _Sample(times, source.size * pieces[place].weight / sum(each.weight for each in pieces))


def estimate_dates(sources: Sequence[InputFile], options: IndexOptions) -> int | None:
    """None if the files at the ends are large and packed, or show too few dates to tell."""
    ends = sources[0], sources[-1]
    is_packed = (each.member or not each.name.lower().endswith(_READ_IN_PIECES) for each in ends)
    if any(is_packed) and max(each.size for each in ends) > limits.TASK_BYTES:
        return None
    with tempfile.TemporaryDirectory(prefix="fcix-") as scratch:
        samples = [_sample(ends[at], at, options, scratch) for at in (0, -1)]
    times, n_bytes = max(samples, key=lambda each: len(each.times))
    if len(times) < 2:
        return None
    # Files by ticker repeat their dates, and a file of one day has no night. So each of these is
    # too high for one layout, and right for the other.
    by_size = sum(each.size for each in sources) / n_bytes
    by_span = np.ptp(np.concatenate([each.times for each in samples])) / np.ptp(times)
    return round(len(times) * min(by_size, float(by_span)))
