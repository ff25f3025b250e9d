"""Queue a job's driver, so that nothing heavy runs on a login node."""

import os
from dataclasses import dataclass, field, replace

from fcix_dask.errors import InputError, without_secrets
from fcix_dask.folder.location import Folder
from fcix_dask.inputs.locations import file_and_column, find_sources
from fcix_dask.inputs.side_tables.asset_tables import side_files
from fcix_dask.inputs.stores.input_store import is_store
from fcix_dask.job import Job, load_job
from fcix_dask.messages import command, either
from fcix_dask.parallel.cluster import queues
from fcix_dask.stages.driver_memory import with_driver_memory
from fcix_dask.store.files import exists


@dataclass(frozen=True)
class Submission:
    """A queued job.

    Attributes
    ----------
    kind : str
        The kind of queue.
    folder : str
        The results folder that the job makes.
    scripts : dict
        The text of the scripts of the 'driver' and the 'workers'.
    job, log : str or None
        The driver's id in the queue, and where it writes its log. None after a dry run.
    """

    kind: str
    folder: str
    scripts: dict[str, str] = field(repr=False)
    job: str | None = None
    log: str | None = None


OWNERS = {"driver": "driver's", "workers": "workers'"}


def submit_job(file: str, dry_run: bool) -> Submission:
    job = load_job(file)
    kind, folder = job.cluster.kind, Folder(str(job.index.output))
    if kind == "local":
        raise InputError(
            f'{file} names no queue. Set kind = "slurm" under [cluster], or run it here with: '
            + either(f"fcix run --job {file}", f"run({file!r})")
        )
    from fcix_dask.parallel.cluster.scripts import BatchJobs

    batch = BatchJobs(with_driver_memory(job), folder.logs)
    arguments, seconds = ["run", "--job", os.path.abspath(file)], batch.driver_seconds()
    driver = batch.driver_script(arguments, seconds)
    planned = Submission(kind, folder.name, {"driver": driver, "workers": batch.worker_script()})
    if dry_run:
        return planned
    _check_before_the_wait(job, folder, planned)
    os.makedirs(batch.logs, exist_ok=True)
    try:
        number, cluster = queues.submit(kind, driver)
    except queues.Refusal:
        if job.cluster.driver_walltime or seconds == batch.worker_seconds:
            raise
        # The time that we added may be more than the site allows.
        planned.scripts["driver"] = batch.driver_script(arguments, batch.worker_seconds)
        number, cluster = queues.submit(kind, planned.scripts["driver"])
    log = batch.driver_log(number)
    folder.note_submission(job=number, kind=kind, log=log, cluster=cluster or "")
    return replace(planned, job=number, log=log)


def _check_before_the_wait(job: Job, folder: Folder, planned: Submission) -> None:
    with_columns = (*side_files(job.index).values(), *job.analysis.compare.values())
    files = (
        *job.index.inputs,
        job.analysis.vix,
        *(file_and_column(each)[0] for each in with_columns),
        job.report.events,
    )
    for each in filter(None, files):
        if not is_store(each):
            find_sources([each])
        elif not exists(each):
            raise InputError(f"{without_secrets(each)} does not exist. Check the name.")
    queues.check_script(planned.kind, planned.scripts["workers"], OWNERS["workers"])
    earlier = folder.submission()
    is_queued = (
        earlier
        and earlier["kind"] == "slurm"
        and queues.slurm_jobs(f"--jobs={earlier['job']}", cluster=earlier.get("cluster"))
    )
    if is_queued or (folder.activity() or {}).get("state") == "running":
        raise InputError(
            f"Another job is already making {folder.name}. See: {command('status', folder.name)}"
        )
