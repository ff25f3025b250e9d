"""Write and check the chunks of a large array, on the workers."""

from collections.abc import Collection
from itertools import pairwise

import pandas as pd

from fcix_dask._files import exists, names_in
from fcix_dask._types import Floats
from fcix_dask.errors import InputError, log
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, Rows, itself
from fcix_dask.store import datasets
from fcix_dask.store.chunks import StoredArray
from fcix_dask.store.folder import Folder
from fcix_dask.store.schema import INDEX, TENSOR


def _write(values: Floats, array: StoredArray, number: int, only: frozenset[str] | None) -> None:
    array.write(number, values, only)


def write_chunks(
    name: str,
    array: StoredArray,
    rows: Rows,
    executor: Executor,
    only: Collection[str] | None = None,
) -> None:
    """Write all chunks, or `only` some, but none that an interrupted run has finished."""
    wanted = set(array.keys() if only is None else only)
    finished = wanted.intersection(names_in(array.url))
    numbers = {int(key.partition(".")[0]) for key in finished}
    faults = executor.map_values("check-finished-chunks", array.fault, sorted(numbers))
    torn = {number for number, fault in zip(sorted(numbers), faults, strict=True) if fault}
    finished = {key for key in finished if int(key.partition(".")[0]) not in torn}
    if finished:
        log.info(f"Resuming: {len(finished):,} of {len(wanted):,} chunks were already written.")
    tasks: list[Lazy] = []
    for number, span in enumerate(pairwise(array.edges)):
        keys = frozenset(
            key for key, _ in array.tiles(number) if key in wanted and key not in finished
        )
        if keys:
            tasks.append(rows(*span).then(_write, array=array, number=number, only=keys))
    executor.map(name, itself, tasks)


def labels(assets: list[str]) -> pd.Index:
    return pd.Index(assets, dtype=object)


def verify_chunks(folder: Folder, executor: Executor) -> None:
    """Read every chunk of the folder's tensor, and raise at the first that is lost or damaged."""
    if "input_store" in (datasets.attributes(folder / INDEX) or {}) and not exists(folder / TENSOR):
        return
    for array in datasets.large_arrays(folder / TENSOR).values():
        faults = executor.map_values("verify-chunks", array.fault, range(len(array.edges) - 1))
        if fault := next(filter(None, faults), None):
            raise InputError(fault)
