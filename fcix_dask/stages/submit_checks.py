"""What can be refused before a job waits in the queue."""

import os
from collections.abc import Iterable

from fcix_dask.errors import InputError, warn_caller, without_secrets
from fcix_dask.folder.building import OtherResults, check_settings_match, is_built, plan_build
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import Provenance
from fcix_dask.folder.snapshot import Snapshot, read_manifest
from fcix_dask.inputs.locations import file_and_column, find_sources
from fcix_dask.inputs.stores.opening import is_store
from fcix_dask.job import Job
from fcix_dask.messages import command, either
from fcix_dask.parallel.cluster import queues
from fcix_dask.settings import FitOptions, UpdateOptions
from fcix_dask.stages.driver import driver_of
from fcix_dask.store.file_systems import is_s3
from fcix_dask.store.files import exists
from fcix_dask.store.schema import INDEX


def check_files(files: Iterable[str | None], with_columns: Iterable[str]) -> None:
    """Raise if a file is not there. Those `with_columns` may be given as FILE:COLUMN."""
    for each in filter(None, (*files, *(file_and_column(name)[0] for name in with_columns))):
        if not is_store(each):
            find_sources([each])
        elif not exists(each):
            raise InputError(f"{without_secrets(each)} does not exist. Check the name.")


def check_folder_is_free(folder: Folder) -> None:
    """Raise if this user may not change the folder, or if another run is at it."""
    folder.check_may_change()
    earlier = folder.submission()
    is_queued = (
        earlier
        and earlier.kind == "slurm"
        and queues.slurm_jobs(f"--jobs={earlier.job}", cluster=earlier.cluster)
    )
    if is_queued or driver_of(folder).record.get("state") == "running":
        raise InputError(
            f"Another job is already making {folder.name}. See: {command('status', folder.name)}"
        )


def check_keeps_results(file: str, job: Job, folder: Folder) -> None:
    """Raise if the job would stop at other results. Large inputs are too much to compare here."""
    if job.index.overwrite or not (before := Snapshot(folder)).view.store(INDEX).is_ours:
        return
    plan = plan_build(job.index, None, {})
    try:
        (check_settings_match if plan.prices.is_large else is_built)(plan, before)
    except OtherResults as refusal:
        update = either(f"fcix submit {file} --update FILE", f"submit({file!r}, update=FILE)")
        analyze = either(f"fcix submit {file} --analyze", f"submit({file!r}, analyze=True)")
        advice = f"To add dates, use {update}; to renew the analyses, {analyze}."
        if changed := _changed_settings(job, before.provenance):
            advice = f"It has another {' and '.join(changed)} than the folder."
        raise InputError(
            f"{refusal.cause}, so {file} was not queued. {advice} To build anew and keep these "
            "results, choose another output under [index]."
        ) from None


def _changed_settings(job: Job, made: Provenance) -> list[str]:
    """The job's rules of the fit that differ from the folder's, of those that no update changes."""
    fixed = FitOptions.model_fields.keys() - UpdateOptions.model_fields.keys()
    given = sorted(fixed & job.index.model_fields_set)
    return [name for name in given if getattr(job.index, name) != getattr(made.options, name)]


def check_has_folders_settings(file: str, job: Job, folder: Folder) -> None:
    """Refuse settings under [index] that a stage on its own could not apply."""
    if changed := _changed_settings(job, read_manifest(folder).provenance):
        raise InputError(
            f"{folder.name} keeps the settings that it was made with, so {' and '.join(changed)} "
            f"in {file} cannot apply. Delete that, or submit the whole job with another output."
        )


def warn_of_keys_left_behind(job: Job) -> None:
    """Tell of keys for S3 that a queue which passes on no environment will not give the job."""
    uses_s3 = any(map(is_s3, (*job.index.inputs, str(job.index.output))))
    if uses_s3 and "AWS_SECRET_ACCESS_KEY" in os.environ:
        warn_caller(
            f"{job.cluster.kind.upper()} does not give a job the keys for S3 that are in your "
            "environment. Keep them in a profile, as aws configure does."
        )
