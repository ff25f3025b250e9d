"""One writer to a folder, on any file system that can create a file only if it is absent.

The holder rewrites its lock every few seconds with what it is doing, which `fcix status` shows.
A dead holder is never unlocked: the next writer creates the next number, so only one can win.
"""

import contextlib
import json
import os
import re
import socket
import threading
import time
from typing import Any

import psutil

from fcix_dask._files import locate, names_in, read_bytes, remove, write_whole
from fcix_dask.errors import FcixError, InputError, log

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
    numbers = _numbers(folder)
    record = _record(folder, numbers[-1]) if numbers else None
    if record and record["state"] == "running":
        alive = is_alive_here(record)
        if alive is None:
            alive = time.time() - record.get("beat", 0) < LEASE_SECONDS
        record["state"] = "running" if alive else "killed"
    return None if record is None or record["state"] == "finished" else record


def is_alive_here(record: dict[str, Any]) -> bool | None:
    """None if the writer is on another machine."""
    if record.get("machine") != _machine():
        return None
    try:
        process = psutil.Process(record["pid"])
        return process.status() != "zombie" and abs(process.create_time() - record["born"]) < 5
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return None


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
        }
        earlier = _numbers(folder)
        if earlier and _is_held(folder, earlier[-1]):
            raise self._taken(earlier[-1])
        self._number = earlier[-1] + 1 if earlier else 0
        self._url = f"{folder}/lock.{self._number}"
        fs, path = locate(self._url)
        try:
            if "://" in folder:
                fs.pipe_file(path, json.dumps(self.record).encode(), mode="create")
            else:
                os.makedirs(os.path.dirname(path), exist_ok=True)
                with open(path, "x") as file:
                    json.dump(self.record, file)
        except FileExistsError:
            raise self._taken(self._number) from None
        except OSError:
            with contextlib.suppress(OSError):
                remove(self._url)
            raise
        if rivals := set(_numbers(folder)) - {*earlier, self._number}:
            remove(self._url)
            raise self._taken(max(rivals))
        for number in earlier:
            remove(f"{folder}/lock.{number}")
        self._stop = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True, name="fcix-lock")
        self._heart.start()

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
        # A full disk is reported by the work itself.
        with contextlib.suppress(OSError):
            if self._is_ours():
                write_whole(self._url, json.dumps(self.record | {"beat": time.time()}).encode())

    def _is_ours(self) -> bool:
        return _numbers(self._folder)[-1:] == [self._number]

    def confirm(self) -> None:
        """Raise if we were silent for so long that another writer took over."""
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
