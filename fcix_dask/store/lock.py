"""One writer to a folder, on any file system that can create a file only if it is absent.

The holder rewrites its lock every few seconds with what it is doing, which `fcix status` shows.
A dead holder is never unlocked: the next writer creates the next number, so only one can win.
"""

import contextlib
import errno
import json
import os
import re
import socket
import sys
import threading
import time
from typing import Any

import psutil

from fcix_dask.errors import FcixError, InputError, StorageError, log
from fcix_dask.parallel.memory import usable_memory
from fcix_dask.store.file_systems import is_local, is_s3, is_web, locate
from fcix_dask.store.files import (
    make_folder,
    names_in,
    read_bytes,
    remove,
    remove_partials,
    write_whole,
)
from fcix_dask.store.sharing import explaining_denials, share_like_parent

BEAT_SECONDS = 2.0
LEASE_SECONDS = 30.0


def _machine() -> str:
    """Containers can share a host name but not their processes."""
    space = os.readlink("/proc/self/ns/pid") if os.path.exists("/proc/self/ns/pid") else ""
    return f"{socket.gethostname()} {space}"


def _numbers(folder: str) -> list[int]:
    found = (re.fullmatch(r"lock\.(\d+)", name) for name in names_in(folder))
    return sorted(int(each[1]) for each in found if each)


def _record(folder: str, number: int) -> dict[str, Any]:
    try:
        return dict(json.loads(read_bytes(f"{folder}/lock.{number}")))
    except FileNotFoundError:
        return {"state": "finished"}
    except ValueError:
        return {"state": "running"}


def last_record(folder: str) -> dict[str, Any] | None:
    """What the latest writer said, with the state 'running', 'failed' or 'killed'."""
    with explaining_denials(folder.rpartition("/")[0]):
        # Nobody writes through a web server, and it need not list a folder.
        numbers = [] if is_web(folder) else _numbers(folder)
        record = _record(folder, numbers[-1]) if numbers else None
    if record and record["state"] == "running":
        alive = is_alive_here(record)
        if alive is None:
            alive = time.time() - record.get("beat", 0) < LEASE_SECONDS
        record["state"] = "running" if alive else "killed"
    return None if record is None or record["state"] == "finished" else record


def is_alive_here(record: dict[str, Any]) -> bool | None:
    """Whether the lock's writer is alive; None if it is on another machine, or hidden from us."""
    if record.get("machine") != _machine():
        return None
    try:
        process = psutil.Process(record["pid"])
        return process.status() != "zombie" and abs(process.create_time() - record["born"]) < 5
    except psutil.NoSuchProcess:
        return None if _is_hidden(record["pid"]) else False
    except psutil.AccessDenied:
        return None


def _is_hidden(pid: int) -> bool:
    """Whether another user has this process. Login nodes often leave those out of /proc."""
    if sys.platform == "win32":  # There, any signal ends the process.
        return False
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def _is_held(folder: str, number: int) -> bool:
    record = _record(folder, number)
    if record["state"] != "running":
        return False
    if (alive := is_alive_here(record)) is not None:
        return alive
    # Clocks differ between machines, so watch for a beat rather than trust its time.
    log.info(f"Waiting up to {LEASE_SECONDS:.0f} s to see if another machine's writer is alive.")
    deadline = time.monotonic() + LEASE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 4)
        if (latest := _record(folder, number)) != record:
            return bool(latest["state"] == "running")
    return False


def _create_on_disk(path: str, data: bytes) -> None:
    make_folder(os.path.dirname(path))
    with open(path, "xb", buffering=0) as file:
        try:
            file.write(data)
        except OSError:
            file.close()
            os.remove(path)
            raise
    share_like_parent(path)


def _replace_on_s3(url: str, data: bytes, etag: str) -> None:
    """A beat that an outage has delayed must not bring back a lock that was taken from us."""
    fs, path = locate(url)
    try:
        fs.pipe_file(path, data, IfMatch=etag)
    except (FileExistsError, FileNotFoundError):
        pass
    except OSError as error:
        if error.errno != errno.ENOSYS:
            raise
        fs.pipe_file(path, data)


def _replace_file(url: str, data: bytes) -> None:
    """Replace a lock. On a full disk it is written in place, which takes no new block."""
    try:
        write_whole(url, data)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT) or not is_local(url):
            raise
        with open(locate(url)[1], "r+b") as file:
            file.write(data)
            file.truncate()


def _vital_signs() -> dict[str, float]:
    """The time, and the memory by which `fcix status` can tell what killed the writer."""
    used = psutil.Process().memory_info().rss
    return {"beat": time.time(), "memory_used": used, "memory_left": usable_memory()}


class Lock:
    def __init__(self, folder: str, name: str) -> None:
        self._folder, self._name = folder, name
        self.record: dict[str, Any] = {
            "state": "running",
            "host": socket.gethostname(),
            "machine": _machine(),
            "pid": os.getpid(),
            "born": psutil.Process().create_time(),
            "beat": time.time(),
            # Numbers begin again at 0 once a folder is free, so they cannot tell whose a lock is.
            "token": os.urandom(8).hex(),
        }
        earlier = _numbers(folder)
        if earlier and _is_held(folder, earlier[-1]):
            raise self._taken(earlier[-1])
        self._number = earlier[-1] + 1 if earlier else 0
        self._url = f"{folder}/lock.{self._number}"
        self._create()
        if rivals := set(_numbers(folder)) - {*earlier, self._number}:
            remove(self._url)
            raise self._taken(max(rivals))
        for number in earlier:
            remove(f"{folder}/lock.{number}")
            remove_partials(f"{folder}/lock.{number}")
        self._stop, self._renewing = threading.Event(), threading.Lock()
        self._heart = threading.Thread(target=self._beat, daemon=True, name="fcix-lock")
        self._heart.start()

    def _create(self) -> None:
        (fs, path), data = locate(self._url), json.dumps(self.record).encode()
        try:
            if "://" in self._url:
                fs.pipe_file(path, data, mode="create")
            else:
                _create_on_disk(path, data)
        except FileExistsError:
            # A request that was sent again, as its answer was lost, meets our own lock.
            if not self._bears_our_token():
                raise self._taken(self._number) from None
        except (OSError, StorageError):
            with contextlib.suppress(OSError, StorageError):
                if self._bears_our_token():
                    remove(self._url)
            raise

    def _taken(self, number: int) -> InputError:
        holder = _record(self._folder, number)
        return InputError(
            f"{self._name} is being written by another fcix (process {holder.get('pid', '?')} on "
            f"{holder.get('host', '?')}). Wait for it, stop it, or choose another folder."
        )

    def _beat(self) -> None:
        while not self._stop.wait(BEAT_SECONDS):
            self._write()

    def _write(self) -> None:
        # The next beat tries again, and a full disk or a lasting outage is reported by the work.
        with contextlib.suppress(Exception):
            self._renew()

    def _renew(self) -> None:
        with self._renewing, contextlib.suppress(FileNotFoundError):
            fs, path = locate(self._url)
            etag = fs.info(path).get("ETag") if is_s3(self._url) else None
            if self._is_ours():
                data = json.dumps(self.record | _vital_signs()).encode()
                if etag:
                    _replace_on_s3(self._url, data, etag)
                else:
                    _replace_file(self._url, data)

    def _bears_our_token(self) -> bool:
        return bool(_record(self._folder, self._number).get("token") == self.record["token"])

    def _is_ours(self) -> bool:
        return _numbers(self._folder)[-1:] == [self._number] and self._bears_our_token()

    def confirm(self) -> None:
        """Raise if another writer took over while we were silent, or if we cannot tell."""
        # A fresh beat stops a rival who has nearly waited out the lease.
        self._renew()
        if not self._is_ours():
            raise FcixError(f"Another fcix took over {self._name}, so this one published nothing.")

    def release(self, failure: str | None = None) -> None:
        self._stop.set()
        self._heart.join()
        if failure is None:
            if self._is_ours():
                remove(self._url)
        else:
            self.record |= {"state": "failed", "error": failure}
            self._write()
