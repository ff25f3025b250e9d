"""Replace worker jobs that are refused or end unseen, which dask-jobqueue would wait for."""

import time
from pathlib import Path
from typing import Any

from fcix_dask.errors import FcixError, log
from fcix_dask.messages import option
from fcix_dask.parallel.cluster import queues
from fcix_dask.parallel.cluster.scripts import BatchJobs

# The pause doubles while workers are missing, as frequent calls slow the queue for everyone.
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 5, 120
_MOST_TRIES = 3
_LOG_LINES = 8
# For each worker that was asked for. A broken node must not make us flood the queue.
_MOST_REPLACED = 10


class JobWatch:
    """Queues a cluster's worker jobs, and keeps up their number."""

    def __init__(self, batch: BatchJobs, cluster: Any) -> None:
        self._batch, self._cluster, self.clusters = batch, cluster, batch.clusters
        self._asked, self._has_worked, self._replaced = time.monotonic(), False, 0
        self._pause, self._tries = _FIRST_PAUSE_SECONDS, 0
        # Equal bounds replace each worker that is lost, and never cancel an idle one.
        wanted = batch.options.workers or 1
        self._adaptive = cluster.adapt(minimum_jobs=wanted, maximum_jobs=wanted)
        log.info(f"Queued the worker jobs as {batch.name}; their logs are in {batch.logs}")

    def stop_replacing(self) -> None:
        self._adaptive.stop()

    def jobs(self) -> dict[str, str]:
        """The name that Dask has for each job."""
        return {job.job_id: name for name, job in list(self._cluster.workers.items()) if job.job_id}

    def check(self, n_workers: int, overdue: bool) -> None:
        """Replace jobs that have vanished; raise if no worker can be hoped for, or time is up."""
        batch, wanted = self._batch, self._batch.options.workers or 1
        self._has_worked |= n_workers > 0
        if n_workers >= wanted * batch.setting("processes", 1):
            self._asked, self._pause = time.monotonic(), _FIRST_PAUSE_SECONDS
            return
        if time.monotonic() - self._asked < self._pause and not overdue:
            return
        self._pause = min(2 * self._pause, _LONGEST_PAUSE_SECONDS)
        self._asked, jobs, kind = time.monotonic(), self.jobs(), batch.options.kind
        self._retry_refused(bool(jobs), overdue)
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

    def _retry_refused(self, has_jobs: bool, overdue: bool) -> None:
        refused = {
            name: job.refusal for name, job in list(self._cluster.workers.items()) if job.refusal
        }
        self._tries = self._tries + 1 if refused and not has_jobs else 0
        if not refused:
            return
        *_, latest = refused.values()
        if self._tries >= _MOST_TRIES or (self._tries and overdue):
            raise latest
        kind = self._batch.options.kind.upper()
        log.info(f"{kind} refused a worker job ({latest.words}). Trying again.")
        self._cluster.sync(self._cluster.scale_down, list(refused))

    def _fault(self, opening: str, queued: list[str]) -> FcixError:
        batch = self._batch
        if queued and all(state.startswith("pending") for state in queued):
            reasons = ", ".join(sorted(set(queued)))
            return FcixError(
                f"{opening} The queue says: {reasons}. Choose another queue, or wait longer."
            )
        # PBS may name a log after the job's id alone.
        starts = (batch.name, *(f"{job}." for job in self.jobs()))
        ours = (file for file in Path(batch.logs).glob("*") if file.name.startswith(starts))
        logs = [file for file in ours if file.stat().st_size]
        if not logs:
            return FcixError(
                f"{opening} They left no log in {batch.logs}, so their nodes may not share that "
                "disk, as with /tmp. Keep the results and the logs on one that all nodes mount."
            )
        latest = max(logs, key=lambda file: file.stat().st_mtime)
        tail = "\n  ".join(latest.read_text(errors="replace").splitlines()[-_LOG_LINES:])
        return FcixError(
            f"{opening} Check that nodes see this Python and reach this machine "
            f"({option('interface')}). {latest} ends:\n  {tail}"
        )
