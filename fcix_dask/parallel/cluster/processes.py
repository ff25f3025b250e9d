"""How worker processes start. This imports little, so that they can start before anything else."""

import ctypes
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from fcix_dask.parallel.memory import usable_cores, usable_memory

# These let glibc reuse a chunk's memory, rather than fault in fresh pages for each.
_TRIM_BYTES, _MMAP_BYTES = 2**27, 2**25
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

# Dask's threads are the parallelism. A thread pool inside each would oversubscribe the cores.
WORKER_ENVIRONMENT = dict.fromkeys(
    ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
) | {
    "MALLOC_TRIM_THRESHOLD_": str(_TRIM_BYTES),
    "MALLOC_MMAP_THRESHOLD_": str(_MMAP_BYTES),
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",
}


HASH_SEED = "6640"
_MOST_WORKERS, _BYTES_A_WORKER = 8, 2 * 2**30
_AFTER_PRELOAD = f"{__package__}.after_preload"
_preloaded: list[str] = []


def allocate_as_a_worker() -> None:
    """Give this process a worker's allocator, which its environment can set only at the start."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_TRIM_THRESHOLD, _TRIM_BYTES)
        mallopt(_M_MMAP_THRESHOLD, _MMAP_BYTES)


def affordable_workers() -> int:
    """As many one-core processes as the cores and the memory allow, and as are worth starting."""
    return min(usable_cores(), usable_memory() // _BYTES_A_WORKER, _MOST_WORKERS)


@contextmanager
def worker_environment(**more: str) -> Iterator[None]:
    """Set the workers' variables for the processes that start within the block.

    A site may have set their numbers of threads to a whole node's cores.
    """
    before, own = dict(os.environ), WORKER_ENVIRONMENT | more
    os.environ.update(own)
    try:
        yield
    finally:
        for name in own:
            os.environ.pop(name, None)
        os.environ.update(before)


def preload(modules: Sequence[str]) -> None:
    """Import these once, beside this process's own imports, in a server that workers fork from."""
    if sys.platform != "linux":  # Elsewhere, libraries do not survive a fork.
        return
    from multiprocessing import forkserver

    interrupt, path = signal.signal(signal.SIGINT, signal.SIG_IGN), os.pathsep.join(sys.path)
    try:
        with worker_environment(PYTHONPATH=path, PYTHONSAFEPATH="1", PYTHONHASHSEED=HASH_SEED):
            multiprocessing.set_forkserver_preload(["distributed", *modules, _AFTER_PRELOAD])
            forkserver.ensure_running()
        _preloaded.extend(modules)
    except OSError:
        pass  # It needs a socket in the temporary folder. Workers can start without it.
    finally:
        signal.signal(signal.SIGINT, interrupt)


def start_config() -> dict[str, str]:
    return {"distributed.worker.multiprocessing-method": "forkserver"} if _preloaded else {}
