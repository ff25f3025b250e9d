"""What a folder's driver is doing, from its lock, its note of submission and the queue."""

import contextlib
import os
import socket
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from fcix_dask.errors import failure_text
from fcix_dask.folder.location import Folder
from fcix_dask.folder.submission import SubmissionNote
from fcix_dask.parallel.cluster import queues

AskQueue = Callable[[str | None, tuple[str, ...], str | None], dict[str, str]]
CANCELLED = "The job was cancelled before it began its work."
NEVER_BEGAN = "The job ended before it began its work. If it started, its log says why."


def job_states(kind: str | None, jobs: tuple[str, ...], cluster: str | None) -> dict[str, str]:
    """The queue's word for each job: 'ended' if it is not listed, 'unknown' if we cannot ask."""
    found = None
    if kind == "slurm" and jobs:
        found = queues.slurm_jobs(f"--jobs={','.join(jobs)}", cluster=cluster)
    return {job: "unknown" if found is None else found.get(job, "ended") for job in jobs}


@dataclass(frozen=True)
class Driver:
    """The process that writes a folder, or last tried to.

    `state` is queued, running, failed or killed, or None if there is no such run and the stores
    must tell. `record` is what that run wrote in its lock. If it was submitted, it has a `note`,
    and `job` has its id with the queue's word for it.
    """

    state: str | None
    record: dict[str, Any]
    note: SubmissionNote | None
    job: dict[str, str]

    @property
    def is_in_queue(self) -> bool:
        return bool(set(self.job.values()) - {"ended", "unknown"})


def _process(host: object, pid: object) -> str:
    return f"{pid} on {host}"


def driver_of(folder: Folder, ask: AskQueue = job_states) -> Driver:
    record, note = folder.activity() or {}, folder.submission()
    # A lock that is there after the job has finished is a later writer's.
    if note is None or (record and note.state == "finished"):
        return Driver(record.get("state"), record, None, {})
    job = ask(note.kind, (note.job,), note.cluster)
    state, record = _state_of_job(note, job[note.job], record)
    return Driver(state, record, note, job)


def _state_of_job(
    note: SubmissionNote, listed: str, record: dict[str, Any]
) -> tuple[str | None, dict[str, Any]]:
    """The `state` and `record` of a submitted driver, which the queue has `listed` in some way."""
    is_the_jobs = note.process == _process(record.get("host"), record.get("pid"))
    if record.get("state") == "running" and is_the_jobs and listed == "ended":
        record = record | {"state": "killed"}  # Its last heartbeat may still be fresh.
    if record.get("state") == "running":
        return "running", record
    if note.state == "queued" or note.error == CANCELLED:
        record = {}  # The job has not written yet, so the lock is an earlier run's.
    if note.state == "finished":
        return None, {}
    if listed.startswith(("pending", "requeue", "configuring")):
        return "queued", {}
    if record:
        # A dead node's job stays 'running' in the queue for minutes, so the heartbeat decides.
        return record["state"], record
    if note.state == "failed":
        return "failed", {"error": note.error}
    if not note.state and listed in ("ended", "unknown"):
        return None, {}
    if listed not in ("ended", "completing"):
        return "queued" if (note.state, listed) == ("queued", "unknown") else "running", {}
    if note.state == "begun":
        return "killed", {}
    return "failed", {"error": NEVER_BEGAN}


@contextlib.contextmanager
def driving(folder: Folder) -> Iterator[None]:
    """Keep the note of our own job up to date, or drop that of a job that is over."""
    note = folder.submission()
    if not (note and note.is_this_job):
        if note and _is_over(note):
            folder.forget_submission()
        yield
        return

    def tell(state: str, process: str = "", error: str = "") -> None:
        # A full disk is reported by the work itself.
        with contextlib.suppress(OSError):
            if (now := folder.submission()) and now.job == note.job:
                folder.note_submission(replace(note, state=state, process=process, error=error))

    tell("begun", process=_process(socket.gethostname(), os.getpid()))
    try:
        yield
    except BaseException as error:
        tell("failed", error=failure_text(error))
        raise
    tell("finished")


def _is_over(note: SubmissionNote) -> bool:
    listed = job_states(note.kind, (note.job,), note.cluster)[note.job]
    return listed in ("ended", "unknown", "completing")
