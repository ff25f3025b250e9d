"""A cluster on this machine. Every socket is on loopback."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask
import psutil
from dask.system import CPU_COUNT
from dask.utils import parse_bytes
from distributed import LocalCluster
from distributed.system import MEMORY_LIMIT
from threadpoolctl import threadpool_limits

from fcix_dask.parallel.cluster.processes import start_config, worker_environment
from fcix_dask.parallel.memory import usable_memory
from fcix_dask.settings import ClusterOptions

LOOPBACK = "127.0.0.1"


@contextmanager
def local_cluster(options: ClusterOptions) -> Iterator[Any]:
    workers = options.workers or 1
    usable = min(MEMORY_LIMIT, usable_memory() + psutil.Process().memory_info().rss)
    with (
        worker_environment(),
        threadpool_limits(1),
        dask.config.set(start_config()),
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
