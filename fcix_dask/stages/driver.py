"""What a folder's driver is doing, from its lock, its note of submission and the queue.

The note's `state` is 'queued' until the job's driver first writes to the folder, then 'begun', and
at last 'finished' or 'failed'. So a lock that is older than the job is never taken for the job's.
"""

import contextlib
import os
import socket
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from fcix_dask.errors import failure_text
from fcix_dask.folder.location import Folder
from fcix_dask.parallel.cluster import queues

AskQueue = Callable[[str | None, tuple[str, ...], str | None], dict[str, str]]
CANCELLED = "The job was cancelled before it began its work."
NEVER_BEGAN = "The job ended before it began its work. If it started, its log says why."
_JOB_IDS = {"slurm": "SLURM_JOB_ID", "pbs": "PBS_JOBID", "lsf": "LSB_JOBID", "sge": "JOB_ID"}


def job_states(kind: str | None, jobs: tuple[str, ...], cluster: str | None) -> dict[str, str]:
    found = None
    if kind == "slurm" and jobs:
        found = queues.slurm_jobs(f"--jobs={','.join(jobs)}", cluster=cluster)
    return {job: "unknown" if found is None else found.get(job, "ended") for job in jobs}


@dataclass(frozen=True)
class Driver:
    """A folder's driver: queued, running, failed or killed, or None if the stores must tell."""

    state: str | None
    record: dict[str, Any]
    note: dict[str, str]
    job: dict[str, str]

    @property
    def is_in_queue(self) -> bool:
        return bool(set(self.job.values()) - {"ended", "unknown"})


def _process(host: object, pid: object) -> str:
    return f"{pid} on {host}"


def driver_of(folder: Folder, ask: AskQueue = job_states) -> Driver:
    record, note = folder.activity() or {}, folder.submission() or {}
    if record and note.get("state") == "finished":
        note = {}  # The lock is a later writer's.
    job = ask(note["kind"], (note["job"],), note.get("cluster")) if note else {}
    listed, noted = next(iter(job.values()), "ended"), note.get("state")
    is_the_jobs = note.get("process") == _process(record.get("host"), record.get("pid"))
    if record.get("state") == "running" and is_the_jobs and listed == "ended":
        record = record | {"state": "killed"}  # Its last heartbeat may still be fresh.
    if record.get("state") == "running":
        return Driver("running", record, note, job)
    if noted == "queued" or note.get("error") == CANCELLED:
        record = {}
    if listed.startswith(("pending", "requeue", "configuring")) and noted != "finished":
        return Driver("queued", {}, note, job)
    if record:
        # A dead node's job stays 'running' in the queue for minutes, so the heartbeat decides.
        return Driver(record["state"], record, note, job)
    if noted == "failed":
        return Driver("failed", {"error": note.get("error")}, note, job)
    if noted == "finished" or (noted is None and listed in ("ended", "unknown")):
        return Driver(None, {}, note, job)
    if listed not in ("ended", "completing"):
        return Driver(
            "queued" if (noted, listed) == ("queued", "unknown") else "running", {}, note, job
        )
    if noted == "begun":
        return Driver("killed", {}, note, job)
    return Driver("failed", {"error": NEVER_BEGAN}, note, job)


@contextlib.contextmanager
def driving(folder: Folder) -> Iterator[None]:
    """Keep the note of our own job up to date, or drop that of a job that is over."""
    note = folder.submission()
    if (
        not note
        or os.environ.get(_JOB_IDS[note["kind"]], "").split(".")[0] != note["job"].split(".")[0]
    ):
        if note and _is_over(note):
            folder.forget_submission()
        yield
        return

    def tell(**facts: str) -> None:
        # A full disk is reported by the work itself.
        with contextlib.suppress(OSError):
            if (folder.submission() or {}).get("job") == note["job"]:
                folder.note_submission(**note | {"error": ""} | facts)

    tell(state="begun", process=_process(socket.gethostname(), os.getpid()))
    try:
        yield
    except BaseException as error:
        tell(state="failed", error=failure_text(error))
        raise
    tell(state="finished")


def _is_over(note: dict[str, str]) -> bool:
    listed = job_states(note["kind"], (note["job"],), note.get("cluster"))[note["job"]]
    return listed in ("ended", "unknown", "completing")
