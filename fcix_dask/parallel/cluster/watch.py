"""Notice worker jobs that end before they connect, which dask-jobqueue would wait for forever."""

import time
from pathlib import Path
from typing import Any

from fcix_dask.errors import FcixError
from fcix_dask.parallel.cluster import queues
from fcix_dask.parallel.cluster.scripts import BatchJobs
from fcix_dask.spelling import option

_ASK_EVERY_SECONDS = 5
_LOG_LINES = 8
# For each worker that was asked for. A broken node must not make us flood the queue.
_MOST_REPLACED = 10


class JobWatch:
    def __init__(self, batch: BatchJobs, cluster: Any) -> None:
        self._batch, self._cluster = batch, cluster
        self._asked, self._has_worked, self._replaced = time.monotonic(), False, 0

    def jobs(self) -> dict[str, str]:
        """The name that Dask has for each job."""
        return {job.job_id: name for name, job in list(self._cluster.workers.items()) if job.job_id}

    def check(self, n_workers: int, overdue: bool) -> None:
        """Replace jobs that have vanished; raise if no worker can be hoped for, or time is up."""
        batch, wanted = self._batch, self._batch.options.workers or 1
        self._has_worked |= n_workers > 0
        pause = _ASK_EVERY_SECONDS * (6 if n_workers else 1)
        if n_workers >= wanted or (time.monotonic() - self._asked < pause and not overdue):
            return
        self._asked, jobs, kind = time.monotonic(), self.jobs(), batch.options.kind
        if batch.refusals and not jobs:
            raise queues.refusal(kind, "workers'", batch.refusals[-1])
        states = (
            queues.slurm_jobs(f"--name={batch.name}", cluster=batch.clusters)
            if kind == "slurm"
            else None
        )
        queued = [states[job] for job in jobs if job in states] if states else []
        gone = [] if states is None else [name for job, name in jobs.items() if job not in states]
        if overdue:
            limit = batch.options.start_timeout
            raise self._fault(
                f"No worker has been connected for {limit} ({option('start_timeout')}).", queued
            )
        if gone and self._has_worked and self._replaced < _MOST_REPLACED * wanted:
            self._replaced += len(gone)
            self._cluster.sync(self._cluster.scale_down, gone)
        elif gone and not queued and not n_workers:
            raise self._fault("The worker jobs ended before they connected.", queued)

    def _fault(self, opening: str, queued: list[str]) -> FcixError:
        batch = self._batch
        if queued and all(state.startswith("pending") for state in queued):
            reasons = ", ".join(sorted(set(queued)))
            return FcixError(
                f"{opening} The queue says: {reasons}. Choose another queue, or wait longer."
            )
        logs = [file for file in Path(batch.logs).glob(f"{batch.name}*") if file.stat().st_size]
        if not logs:
            return FcixError(
                f"{opening} They left no log in {batch.logs}; check that nodes can write there."
            )
        latest = max(logs, key=lambda file: file.stat().st_mtime)
        tail = "\n  ".join(latest.read_text(errors="replace").splitlines()[-_LOG_LINES:])
        return FcixError(
            f"{opening} Check that nodes see this Python and reach this machine "
            f"({option('interface')}). {latest} ends:\n  {tail}"
        )
