"""Workers that are jobs in a queue."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil
from distributed import Security

from fcix_dask.errors import InputError
from fcix_dask.parallel.cluster import queues
from fcix_dask.parallel.cluster.internals import import_dask_jobqueue
from fcix_dask.parallel.cluster.scripts import BatchJobs


@contextmanager
def batch_cluster(batch: BatchJobs) -> Iterator[Any]:
    """A cluster that has no job yet. Those that it gets leave the queue however we end."""
    options = batch.options
    queues.check_script(options.kind, batch.worker_script(), "workers'")
    batch.make_log_folder()
    with queues.cancelled_at_exit(options.kind, batch.name, batch.keys, batch.clusters):
        if options.tls:
            _write_keys(batch)
        settings = batch.worker_settings()
        if options.interface:
            _check_interface(options.interface)
        scheduler = batch.scheduler_settings()
        with import_dask_jobqueue().JobQueueCluster(
            job_cls=batch.job_class,
            security=batch.security if options.tls else None,
            scheduler_options=scheduler,
            silence_logs=logging.CRITICAL,
            **settings,
        ) as cluster:
            yield cluster


def _write_keys(batch: BatchJobs) -> None:
    os.makedirs(batch.keys, mode=0o700)
    fresh = Security.temporary()
    for part in ("tls_worker_key", "tls_worker_cert"):
        file = Path(getattr(batch.security, part))
        file.touch(mode=0o600)
        file.write_text(getattr(fresh, part))


def _check_interface(name: str) -> None:
    if name not in psutil.net_if_addrs():
        raise InputError(
            f"This machine has no network interface {name!r}. It has "
            f"{', '.join(psutil.net_if_addrs())}; choose the one that the nodes share."
        )
