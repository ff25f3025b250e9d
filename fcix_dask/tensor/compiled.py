"""Numba's build of `loops.py`, made when a process first needs it."""

import hashlib
import os
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.tensor import loops
from fcix_dask.tensor.slices import RawBlock

_building = threading.Lock()


class Loops(NamedTuple):
    mark_rows_beyond: Callable[..., None]
    growth: Callable[..., None]
    sweep: Callable[..., tuple[float, float]]
    lowest_without: Callable[..., None]
    totals: Callable[..., None]
    spread: Callable[..., None]


def compiled_loops(weighted: bool = False) -> Loops | None:
    """None where Numba cannot be used. NumPy then gives the same results."""
    with _building:
        return _build(weighted)


def loops_for(block: RawBlock) -> Loops | None:
    return compiled_loops(block.weights is not None)


def loop_data(block: RawBlock) -> tuple[Floats, Floats | None, Ints]:
    """The first three arguments of a loop that can take weights."""
    if block.weights is None:
        return block.returns, None, np.empty(0, np.int64)
    table, rows = block.weights.table, block.weights.rows
    return block.returns, np.ascontiguousarray(table), np.ascontiguousarray(rows, np.int64)


@cache
def _build(weighted: bool) -> Loops | None:
    try:
        import numba
    except (ImportError, OSError):
        return None
    if numba.config.DISABLE_JIT:
        return None
    given, row = (numba.types.Array(numba.float64, n, "C", readonly=True) for n in (2, 1))
    table, scratch = numba.float64[:, ::1], numba.float64[::1]
    numbers, places = numba.int64[::1], numba.int64[:, ::1]
    data = given, given if weighted else numba.types.none, numbers
    return Loops(
        _jit(numba, loops.mark_rows_beyond, given, numba.float64, numba.bool_[::1]),
        _jit(numba, loops.growth, given, scratch),
        _jit(numba, loops.sweep, *data, row, row, table, table, scratch),
        _jit(numba, loops.lowest_without, *data, row, row, places, table, table, scratch),
        _jit(numba, loops.totals, *data, table),
        _jit(numba, loops.spread, given, numbers, table, table, numba.float32[::1]),
    )


@cache
def _jit(numba: Any, function: Callable[..., Any], *arguments: object) -> Any:
    options = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    usual = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = _cache_folder(numba, usual)
        return numba.njit([arguments], cache=True, **options)(function)
    except Exception:
        # A cache that is read-only, full or damaged fails in many ways. It only saves time.
        return numba.njit([arguments], **options)(function)
    finally:
        numba.config.CACHE_DIR = usual


def _cache_folder(numba: Any, chosen: str) -> str:
    """One for each build, or unlike nodes that start together could load each other's code."""
    from llvmlite import binding

    build = (
        numba.__version__,
        numba.config.CPU_NAME or binding.get_host_cpu_name(),
        numba.config.CPU_FEATURES or binding.get_host_cpu_features().flatten(),
        Path(loops.__file__).read_bytes(),
    )
    root = Path(chosen or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = root / "fcix-dask" / hashlib.sha256(repr(build).encode()).hexdigest()[:16]
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise PermissionError(folder)
    return str(folder)
