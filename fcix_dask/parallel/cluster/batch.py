"""Workers that are jobs in a queue."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil
from distributed.security import Security

from fcix_dask.errors import InputError, log
from fcix_dask.parallel.cluster import queues
from fcix_dask.parallel.cluster.scripts import BatchJobs, JobQueueCluster


@contextmanager
def batch_cluster(batch: BatchJobs) -> Iterator[Any]:
    options = batch.options
    queues.check_script(options.kind, batch.worker_script(), "workers'")
    os.makedirs(batch.logs, exist_ok=True)
    with queues.cancelled_at_exit(options.kind, batch.name, batch.keys, batch.clusters):
        if options.tls:
            _write_keys(batch)
        settings = batch.worker_settings()
        if options.interface:
            _check_interface(options.interface)
        scheduler = batch.scheduler_settings()
        with JobQueueCluster(
            job_cls=batch.job_class,
            security=batch.security if options.tls else None,
            scheduler_options=scheduler,
            silence_logs=logging.CRITICAL,
            **settings,
        ) as cluster:
            # Equal bounds replace each worker that is lost, and never cancel an idle one.
            cluster.adapt(minimum_jobs=options.workers or 1, maximum_jobs=options.workers or 1)
            log.info(f"Queued the worker jobs as {batch.name}; their logs are in {batch.logs}")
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
