"""How large chunks are, and whether they fit the workers and the disk."""

import math
import os
import shutil

from fcix_dask.errors import InputError, counted, size_text
from fcix_dask.messages import command, option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.memory import usable_memory
from fcix_dask.store.file_systems import is_local, locate
from fcix_dask.store.files import exists

# Reading, checking and fitting a chunk takes up to this many times its size.
_WORKING_COPIES = 4
_BYTES_A_DATE, _BYTES_A_GROUP = 400, 50
FEWER_ASSETS = "Make the tensor of fewer assets"


def bytes_of(row_cells: int, n_rows: int = 1) -> int:
    return 8 * row_cells * n_rows


def check_fits_a_worker(
    row_cells: int, rows: int, executor: Executor, remedy: str | None = None
) -> None:
    """Raise if a chunk is too large for a worker. A `remedy` replaces the usual advice."""
    memory, one_date = executor.memory_per_thread(), bytes_of(row_cells)
    if _WORKING_COPIES * one_date * rows <= memory:
        return
    if _WORKING_COPIES * one_date > memory:
        what, rows, usual = "One slice", 1, f"Use {option('layout', 'factored')} or fewer assets"
    else:
        what = f"A chunk of {rows:,} dates"
        usual = f"Use {option('chunk_rows', int(memory // (_WORKING_COPIES * one_date)))}"
    raise InputError(
        f"{what} takes {size_text(one_date * rows)}, and "
        f"{size_text(_WORKING_COPIES * one_date * rows)} to work on, but a worker thread has "
        f"{size_text(memory)}. {remedy or usual}, or give each thread more memory."
    )


def driver_bytes(n_dates: int, n_groups: int) -> int:
    """The driver's memory for the figures of each date, as benchmarks/driver.py measures it."""
    return n_dates * (_BYTES_A_DATE + _BYTES_A_GROUP * n_groups)


def check_fits_the_driver(name: str, n_dates: int, n_groups: int) -> None:
    needed = driver_bytes(n_dates, n_groups)
    if needed > CHUNK_BYTES and needed > (memory := usable_memory()):
        groups = f" and {counted(n_groups, 'group')}" if n_groups else ""
        raise InputError(
            f"{name} has {n_dates:,} dates{groups}, whose index takes {size_text(needed)} of the "
            f"driver's memory, but {size_text(memory)} is free. Give it more (in a job file, "
            f"{option('driver_memory')}), or take fewer dates with {option('resample')} or "
            f"{option('start')}."
        )


def check_fits_in_memory(name: str, n_dates: int, n_assets: int, is_intraday: bool) -> None:
    """Raise if this process cannot hold a table of this size."""
    needed = bytes_of(n_assets, n_dates)
    if needed > CHUNK_BYTES and needed > (memory := usable_memory()):
        coarser = f" For trades or sparse bars, pass {option('resample', '5min')}." * is_intraday
        raise InputError(
            f"{name} makes a table of {n_dates:,} dates by {n_assets:,} assets, which takes "
            f"{size_text(needed)}, but {size_text(memory)} of memory is free. Give the files to "
            f"{command('index')}, which reads them in parts.{coarser}"
        )


CHUNK_BYTES = 16 * 2**20


def rows_per_chunk(row_cells: int, n_rows: int) -> int:
    """The dates in a chunk, by its bytes. A short table leaves room for a year of updates."""
    return max(1, min(CHUNK_BYTES // bytes_of(row_cells), max(n_rows, 256)))


def free_space(url: str) -> float:
    if not is_local(url):
        return math.inf
    path = locate(url)[1]
    # On Windows even the root, a drive, may be absent.
    while not exists(path) and path != os.path.dirname(path):
        path = os.path.dirname(path)
    return shutil.disk_usage(path).free
