"""Why a driver stopped, where it could not say so itself, and which setting to change."""

import errno
import os
import re
from contextlib import suppress

from fcix_dask.errors import INTERRUPTED, OUT_OF_MEMORY, size_text
from fcix_dask.folder.location import Folder
from fcix_dask.folder.submission import SubmissionNote
from fcix_dask.stages.driver import NEVER_BEGAN, Driver
from fcix_dask.store.file_systems import is_local
from fcix_dask.store.files import exists, file_info, is_folder, read_bytes
from fcix_dask.store.sizes import free_space

# What SLURM, PBS and LSF write in the log of a job that they end.
_FOR_MEMORY = re.compile(
    r"oom[-_]kill|[Ee]xceeded (job |step )?memory limit|job killed: [pv]*mem|TERM_MEMLIMIT"
)
_FOR_TIME = re.compile(r"DUE TO TIME LIMIT|job killed: walltime|TERM_RUNLIMIT")
_FOR_ANOTHER_JOB = re.compile(r"DUE TO PREEMPTION|TERM_PREEMPT")
# A driver prints this once, when it has locked the folder and started its cluster.
_WORK_BEGINS = "Dask dashboard:"
_LOG_BYTES = 2**13
_FULL_DISK = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT))
_LEAST_FREE_BYTES = 2**20


def stop_cause(folder: Folder, driver: Driver) -> str | None:
    """The cause and the remedy, if the driver has stopped and there is evidence of one."""
    if driver.state not in ("failed", "killed"):
        return None
    error = driver.record.get("error") or ""
    if error.startswith(OUT_OF_MEMORY):
        return f"The driver ran out of memory. {_more_memory(driver)}"
    if any(words in error for words in _FULL_DISK):
        return f"A disk was full. {_more_space(driver)}"
    if error not in ("", INTERRUPTED, NEVER_BEGAN):
        return None
    if cause := _from_the_log(driver):
        return cause
    if error == INTERRUPTED:
        return None
    if (free := free_space(folder.url)) < _LEAST_FREE_BYTES:
        evidence = f"{folder.name} has {size_text(free)} free"
        return f"Most likely a full disk: {evidence}. {_more_space(driver)}"
    if error == NEVER_BEGAN and driver.note:
        return _unshared_folder(folder, driver.note.log)
    used, left = driver.record.get("memory_used", 0), driver.record.get("memory_left", 0)
    if left < used / 4:
        return (
            f"Most likely a lack of memory: the driver last had {size_text(used)}, with "
            f"{size_text(left)} left. {_more_memory(driver)}"
        )
    return None


def _unshared_folder(folder: Folder, log: str) -> str | None:
    """Why a job left no trace in the folder, if its node has another disk of that name."""
    remedy = "Set output and log_directory to a disk that all nodes mount, which /tmp is not."
    with suppress(OSError):
        if is_folder(logs := os.path.dirname(log)) and not exists(log):
            return (
                "The job left no log. Unless it was cancelled while it waited, its node could not "
                f"write in {logs}. {remedy}"
            )
        if is_local(folder.url) and _WORK_BEGINS.encode() in read_bytes(log, 0, _LOG_BYTES):
            return (
                f"The log shows that the driver ran, but {folder.name} has no trace of it. Most "
                f"likely its node has another folder of that name. {remedy}"
            )
    return None


def _from_the_log(driver: Driver) -> str | None:
    if not driver.note:
        return None
    # A requeued job adds to its log, and only its last try counts.
    said = _log_end(driver.note.log).rpartition(_WORK_BEGINS)[2]
    if _FOR_MEMORY.search(said):
        return f"The queue killed the driver for using too much memory. {_more_memory(driver)}"
    if _FOR_TIME.search(said):
        return f"The driver reached its time limit. {_change('Raise driver_walltime', driver.note)}"
    if _FOR_ANOTHER_JOB.search(said):
        remedy = _change("Set driver_queue to a queue that is not preempted", driver.note)
        return f"The queue stopped the driver to make room for another job. {remedy}"
    return None


def _log_end(log: str) -> str:
    with suppress(OSError):  # The log may be on another machine, or another user's.
        if info := file_info(log):
            return read_bytes(log, max(0, info["size"] - _LOG_BYTES)).decode(errors="replace")
    return ""


def _change(what: str, note: SubmissionNote) -> str:
    return f"{what} under [cluster] in the job file, then run this again: {note.command}"


def _more_memory(driver: Driver) -> str:
    if not driver.note:
        return "Give it more, or start workers of their own with --workers, and run it again."
    above = f" above {driver.note.memory}" if driver.note.memory else ""
    return _change(f"Raise driver_memory{above}", driver.note)


def _more_space(driver: Driver) -> str:
    setting = "output under [index]" if driver.note else "-o"
    return f"Free some space and run it again to resume, or set {setting} to another disk."
