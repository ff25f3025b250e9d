"""Numba's build of `loops.py`, made when a process first needs it."""

import hashlib
import os
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from fcix_dask.tensor import loops

_building = threading.Lock()


class Loops(NamedTuple):
    mark_rows_beyond: Callable[..., None]
    sweep: Callable[..., tuple[float, float]]
    lowest_without: Callable[..., None]
    spread: Callable[..., None]


def compiled_loops() -> Loops | None:
    """None where Numba cannot be used. NumPy then gives the same results."""
    with _building:
        return _build()


@cache
def _build() -> Loops | None:
    try:
        import numba
    except (ImportError, OSError):
        return None
    if numba.config.DISABLE_JIT:
        return None
    given, row = (numba.types.Array(numba.float64, n, "C", readonly=True) for n in (2, 1))
    table, scratch = numba.float64[:, ::1], numba.float64[::1]
    return Loops(
        _jit(numba, loops.mark_rows_beyond, given, numba.float64, numba.bool_[::1]),
        _jit(numba, loops.sweep, given, row, row, table, table, scratch),
        _jit(
            numba, loops.lowest_without, given, row, row, numba.int64[:, ::1], table, table, scratch
        ),
        _jit(numba, loops.spread, given, numba.int64[::1], table, table, numba.float32[::1]),
    )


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
