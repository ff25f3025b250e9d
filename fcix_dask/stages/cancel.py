"""Stop the run that is making a folder. Its staged work stays."""

import signal
import sys
import time
from contextlib import suppress
from dataclasses import replace

import psutil

from fcix_dask.errors import FcixError, InputError
from fcix_dask.folder.location import Folder
from fcix_dask.folder.submission import SubmissionNote
from fcix_dask.parallel.cluster import queues
from fcix_dask.stages.driver import CANCELLED, Driver
from fcix_dask.stages.status import known_driver
from fcix_dask.store.lock import is_alive_here

_PATIENCE_SECONDS = 60


def cancel_run(location: str) -> list[str]:
    """What was stopped, such as 'job 12' or 'process 3456'."""
    folder, stopped = Folder(location), []
    driver = known_driver(folder)
    note = driver.note
    is_unknown = "unknown" in driver.job.values() and driver.state in ("queued", "running")
    has_job = driver.is_in_queue or is_unknown
    # While the job has not begun, a writer is some other run.
    is_other = note and note.state == "queued" and is_alive_here(driver.record)
    if driver.record.get("state") == "running" and (is_other or not has_job):
        stopped += _stop_process(folder, driver)
    if note and has_job:
        _cancel_job(folder, note, driver)
        stopped.append(f"job {note.job}")
    return stopped


def _cancel_job(folder: Folder, note: SubmissionNote, driver: Driver) -> None:
    queues.cancel(note.kind, note.job, note.cluster)
    if note.state == "queued":
        if folder.submission() == note:
            folder.note_submission(replace(note, state="failed", error=CANCELLED))
        return
    # A driver whose node has died cannot cancel its workers.
    for job in driver.record.get("jobs", []):
        with suppress(FcixError):  # The driver may have been quicker.
            queues.cancel(note.kind, job, driver.record.get("cluster"))


def _stop_process(folder: Folder, driver: Driver) -> list[str]:
    record = driver.record
    pid, host = record.get("pid", "?"), record.get("host", "?")
    if is_alive_here(record) is None:
        raise InputError(
            f"{folder.name} is being written by process {pid} on {host}, which is not a job that "
            "fcix submitted. Cancel it from that machine."
        )
    stop_signal = record.get("stop_signal", signal.SIGTERM)
    if sys.platform == "win32" and stop_signal != signal.SIGTERM:
        raise InputError(
            f"{folder.name} is being written by a Python session (process {pid}), which Windows "
            "lets no other process interrupt. Stop it there, with Ctrl-C or the stop button."
        )
    try:
        process = psutil.Process(pid)
        # Checked once we hold the process, as psutil then guards against a reused pid.
        if not is_alive_here(record):
            return []
        process.send_signal(stop_signal)
    except psutil.NoSuchProcess:
        return []
    except psutil.AccessDenied:
        raise InputError(f"Process {pid} is another user's. Ask them to cancel it.") from None
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while (now := folder.activity() or {}).get("state") == "running" and now.get("pid") == pid:
        if time.monotonic() > deadline:
            raise FcixError(
                f"Process {pid} has not stopped after {_PATIENCE_SECONDS} s. To force it, which "
                f"also keeps the finished work, run: kill -KILL {pid}"
            )
        time.sleep(0.1)
    return [f"process {pid}"]
