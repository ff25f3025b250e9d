"""Queue a job's driver, so that nothing heavy runs on a login node."""

import os
import shlex
from dataclasses import dataclass, field, replace

from fcix_dask.errors import InputError, without_secrets
from fcix_dask.folder.location import Folder
from fcix_dask.folder.submission import SubmissionNote
from fcix_dask.inputs.side_tables.asset_tables import side_files
from fcix_dask.job import Job, load_job
from fcix_dask.messages import either
from fcix_dask.parallel.cluster import queues
from fcix_dask.settings import UpdateOptions, not_default
from fcix_dask.stages import submit_checks
from fcix_dask.stages.driver_memory import with_driver_memory
from fcix_dask.study.plan import check_section_names
from fcix_dask.updating.request import check_request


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


def submit_job(
    file: str, dry_run: bool, update: UpdateOptions | None = None, analyze: bool = False
) -> Submission:
    """Queue the whole job, or with its cluster only an `update` of its folder, or its analysis."""
    job = load_job(file)
    kind, folder = job.cluster.kind, Folder(str(job.index.output))
    if kind == "local":
        raise InputError(
            f'{file} names no queue. Set kind = "slurm" under [cluster], or run it here with: '
            + either(f"fcix run --job {file}", f"run({file!r})")
        )
    from fcix_dask.parallel.cluster.scripts import BatchJobs

    if not dry_run:
        submit_checks.check_folder_is_free(folder)
    is_whole = not (update or analyze)
    batch = BatchJobs(with_driver_memory(job, None if is_whole else folder), folder.logs)
    arguments, seconds = _command(file, folder, update, analyze), batch.driver_seconds()
    driver = batch.driver_script(arguments, seconds)
    planned = Submission(kind, folder.name, {"driver": driver, "workers": batch.worker_script()})
    if dry_run:
        return planned
    _check_work(file, job, folder, update, analyze)
    if not batch.passes_environment:
        submit_checks.warn_of_keys_left_behind(job)
    queues.check_script(kind, planned.scripts["workers"], OWNERS["workers"])
    batch.make_log_folder()
    folder.share_logs()
    try:
        number, cluster = queues.submit(kind, driver)
    except queues.Refusal:
        if job.cluster.driver_walltime or seconds == batch.worker_seconds:
            raise
        # The time that we added may be more than the site allows.
        planned.scripts["driver"] = batch.driver_script(arguments, batch.worker_seconds)
        number, cluster = queues.submit(kind, planned.scripts["driver"])
    log = batch.driver_log(number)
    note = SubmissionNote(
        job=number,
        kind=kind,
        log=log,
        cluster=cluster or "",
        memory=batch.options.driver_memory,
        command=_as_typed(file, update, analyze),
        analyze_command=_as_typed(file, None, analyze=True),
    )
    folder.note_submission(note)
    return replace(planned, job=number, log=log)


def _command(file: str, folder: Folder, update: UpdateOptions | None, analyze: bool) -> list[str]:
    """The words after `fcix` in the driver's script, which runs in our working directory."""
    from_file = ["--job", os.path.abspath(file)]
    if update:
        inputs = [f"./{each}" if each.startswith("-") else each for each in update.inputs]
        return ["update", folder.url, *inputs, *_as_flags(update), *from_file]
    return ["analyze", folder.url, *from_file] if analyze else ["run", *from_file]


def _as_typed(file: str, update: UpdateOptions | None, analyze: bool) -> str:
    """The command that makes this submission, for `fcix status` to repeat."""
    stage = ["--update", *update.inputs, *_as_flags(update)] if update else ["--analyze"] * analyze
    return shlex.join(["fcix", "submit", file, *map(without_secrets, stage)])


def _as_flags(options: UpdateOptions) -> list[str]:
    """The words that set these options on a command line, less the inputs and the defaults."""
    words = []
    for name in not_default(options, [name for name, _ in options if name != "inputs"]):
        flag, value = f"--{name.replace('_', '-')}", getattr(options, name)
        if isinstance(value, dict):
            value = [f"{key}={each}" for key, each in value.items()]
        values = value if isinstance(value, list) else [value]
        words += [flag] if value is True else [f"{flag}={each}" for each in values]
    return words


def _check_work(
    file: str, job: Job, folder: Folder, update: UpdateOptions | None, analyze: bool
) -> None:
    if update or analyze:
        submit_checks.check_has_folders_settings(file, job, folder)
    if update:
        check_request(folder, update, bool(update.inputs), {})
        submit_checks.check_files(update.inputs, side_files(update).values())
        return
    check_section_names(job.analysis.only)
    named = [*job.analysis.compare.values(), *job.analysis.controls.values()]
    submit_checks.check_files([job.analysis.vix], named)
    if not analyze:
        files = [*job.index.inputs, job.report.events]
        submit_checks.check_files(files, side_files(job.index).values())
        submit_checks.check_keeps_results(file, job, folder)
