"""Queue a job's driver, so that nothing heavy runs on a login node."""

import os
from dataclasses import dataclass

from fcix_dask._files import exists
from fcix_dask.errors import InputError, without_secrets
from fcix_dask.inputs.locations import find_sources
from fcix_dask.inputs.zarr_store import is_store
from fcix_dask.job import Job
from fcix_dask.parallel.cluster import queues
from fcix_dask.parallel.cluster.scripts import BatchJobs
from fcix_dask.spelling import command, either
from fcix_dask.store.folder import Folder


@dataclass(frozen=True)
class Submission:
    file: str
    job: Job

    def __post_init__(self) -> None:
        if self.job.cluster.kind == "local":
            raise InputError(
                f'{self.file} names no queue. Set kind = "slurm" under [cluster], or run it here '
                f"with: {either(f'fcix run --job {self.file}', f'run({self.file!r})')}"
            )

    @property
    def folder(self) -> Folder:
        return Folder(str(self.job.index.output))

    @property
    def _batch(self) -> BatchJobs:
        return BatchJobs(self.job.cluster, self.folder.logs)

    def scripts(self) -> dict[str, str]:
        driver = self._batch.driver_script(["run", "--job", os.path.abspath(self.file)])
        return {"driver's": driver, "workers'": self._batch.worker_script()}

    def send(self) -> dict[str, str]:
        """Check what can be checked before the wait in the queue; give the job's id and log."""
        job, kind, scripts = self.job, self.job.cluster.kind, self.scripts()
        for each in filter(
            None, (*job.index.inputs, job.index.members, job.analysis.vix, job.report.events)
        ):
            if not is_store(each):
                find_sources([each])
            elif not exists(each):
                raise InputError(f"{without_secrets(each)} does not exist. Check the name.")
        for whose, script in scripts.items():
            queues.check_script(kind, script, whose)
        earlier = self.folder.submission()
        is_queued = (
            earlier and earlier["kind"] == "slurm" and queues.slurm_jobs(f"--jobs={earlier['job']}")
        )
        if is_queued or (self.folder.activity() or {}).get("state") == "running":
            raise InputError(
                f"Another job is already making {self.folder.name}. See: "
                f"{command('status', self.folder.name)}"
            )
        logs = self._batch.logs
        os.makedirs(logs, exist_ok=True)
        number = queues.submit(kind, scripts["driver's"])
        log = f"{logs}/fcix-driver-{number}.out" if kind in ("slurm", "lsf") else logs
        facts = {"job": number, "kind": kind, "log": log}
        self.folder.note_submission(**facts)
        return facts
