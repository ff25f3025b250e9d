"""A cluster on this machine. Every socket is on loopback."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psutil
from dask.system import CPU_COUNT
from dask.utils import parse_bytes
from distributed import LocalCluster
from distributed.system import MEMORY_LIMIT
from threadpoolctl import threadpool_limits

from fcix_dask.parallel.memory import usable_memory
from fcix_dask.settings import ClusterOptions

LOOPBACK = "127.0.0.1"
# Dask's threads are the parallelism. A thread pool inside each would oversubscribe the cores.
WORKER_ENVIRONMENT = dict.fromkeys(
    ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
) | {
    # Lets the allocator reuse a chunk's memory rather than fault in fresh pages for each.
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",
}


@contextmanager
def local_cluster(options: ClusterOptions) -> Iterator[Any]:
    workers = options.workers or 1
    usable = min(MEMORY_LIMIT, usable_memory() + psutil.Process().memory_info().rss)
    before = dict(os.environ)
    try:
        with (
            threadpool_limits(1),
            LocalCluster(
                n_workers=workers,
                threads_per_worker=options.cores or max(1, CPU_COUNT // workers),
                processes=options.workers is not None,
                memory_limit=parse_bytes(options.memory) if options.memory else usable // workers,
                host=LOOPBACK,
                protocol="tls" if options.tls else "tcp",
                security=options.tls or None,
                dashboard_address=f"{LOOPBACK}:{options.dashboard_port}",
                silence_logs=logging.CRITICAL,
            ) as cluster,
        ):
            yield cluster
    finally:
        # Dask sets the workers' variables in this process too.
        for name in WORKER_ENVIRONMENT:
            os.environ.pop(name, None)
        os.environ.update(before)
