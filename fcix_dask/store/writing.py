"""Write the chunks of a large array, on the workers."""

import bisect
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Floats
from fcix_dask.errors import FcixError, InputError, counted, log, size_text, without_secrets
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Rows, itself
from fcix_dask.store.chunks import StoredArray
from fcix_dask.store.files import names_in
from fcix_dask.store.sizes import bytes_of, check_fits_a_worker, free_space

Expand = Callable[[Floats], Floats]
_MOST_CHUNKS_A_TASK = 64


def _write(
    values: Floats, array: StoredArray, runs: dict[int, frozenset[str]], expand: Expand
) -> None:
    rows = array.chunks[0]
    for number, keys in runs.items():
        start = (number - min(runs)) * rows
        array.write(number, expand(values[start : start + rows]), keys)


def bytes_to_write(array: StoredArray, keys: Collection[str]) -> int:
    unwritten = len(set(keys).difference(names_in(array.url)))
    return min(unwritten * bytes_of(math.prod(array.chunks)), bytes_of(math.prod(array.shape)))


def check_room(
    array: StoredArray, keys: Collection[str], what: str, remedy: str, executor: Executor
) -> None:
    """Raise unless these chunks fit the workers, and those not yet written fit the disk."""
    check_fits_a_worker(math.prod(array.shape[1:]), array.chunks[0], executor)
    needed, free = bytes_to_write(array, keys), free_space(array.url)
    if needed > free:
        size = " x ".join(f"{n:,}" for n in (*array.shape[1:], array.shape[0]))
        raise InputError(
            f"{what} of {size} needs {size_text(needed)}, but its disk has {size_text(free)} free. "
            f"{remedy}"
        )


def write_chunks(
    name: str,
    array: StoredArray,
    rows: Rows,
    executor: Executor,
    only: Collection[str] | None = None,
    expand: Expand = itself,
    blocks: Sequence[int] | None = None,
) -> None:
    """Write all chunks, or `only` some, but none that an interrupted run has finished.

    `expand` makes a chunk of its `rows`. Chunks that begin between the same two edges of `blocks`
    share a task, so that their rows are read once.
    """
    wanted = set(array.keys() if only is None else only)
    finished = wanted.intersection(names_in(array.url))
    numbers = {int(key.partition(".")[0]) for key in finished}
    faults = executor.map_values("check-finished-chunks", array.fault, sorted(numbers))
    torn = {number for number, fault in zip(sorted(numbers), faults, strict=True) if fault}
    finished = {key for key in finished if int(key.partition(".")[0]) not in torn}
    if finished:
        log.info(f"Resuming: {len(finished):,} of {len(wanted):,} chunks were already written.")
    edges = array.edges
    groups: dict[tuple[int, int], dict[int, frozenset[str]]] = {}
    for number, start in enumerate(edges[:-1]):
        keys = frozenset(
            key for key, _ in array.tiles(number) if key in wanted and key not in finished
        )
        if keys:
            group = bisect.bisect(blocks or edges, start), number // _MOST_CHUNKS_A_TASK
            groups.setdefault(group, {})[number] = keys
    tasks = [
        rows(edges[min(runs)], edges[max(runs) + 1]).then(
            _write, array=array, runs=runs, expand=expand
        )
        for runs in groups.values()
    ]
    executor.map(name, itself, tasks)
    # An earlier chunk beneath must not pass for the one that replaces it.
    check_written(replace(array, beneath=None), wanted)


def absent_chunks(array: StoredArray, keys: Iterable[str]) -> list[str]:
    """Those of these chunks that this machine does not find."""
    absent = set(keys).difference(names_in(array.url))
    return sorted(absent.difference(names_in(array.beneath) if absent and array.beneath else ()))


def check_written(array: StoredArray, keys: Collection[str]) -> None:
    """Raise unless these chunks of an unpublished array are there."""
    if absent := absent_chunks(array, keys):
        raise FcixError(
            f"{len(absent):,} of {counted(len(keys), 'chunk')} that workers wrote cannot be found "
            f"from this machine, such as {without_secrets(array.url)}/{absent[0]}, so nothing was "
            "published. Check that all workers share that folder, and run the same command again."
        )


def labels(assets: list[str]) -> pd.Index:
    return pd.Index(assets, dtype=object)


def as_it_is(
    dimensions: Sequence[str], values: np.ndarray, attrs: Mapping[str, Any]
) -> xr.Variable:
    """A variable of these very values. xarray would pass text through pandas, cell by cell."""
    return xr.Variable(dimensions, values, attrs, fastpath=True)
