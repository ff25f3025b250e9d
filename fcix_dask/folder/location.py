"""A results folder: reading it, and being its one writer."""

import contextlib
import io
import json
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from fcix_dask._version import __version__
from fcix_dask.errors import ClusterRefusal, InputError, log, some, without_secrets
from fcix_dask.messages import command, either, for_command
from fcix_dask.store import datasets, publish
from fcix_dask.store.files import (
    absolute,
    exists,
    is_file,
    is_folder,
    is_local,
    make_folder,
    names_in,
    read_bytes,
    remove,
    write_whole,
)
from fcix_dask.store.lock import Lock, last_record
from fcix_dask.store.schema import AUDIT, GROUPS, INDEX, REPORT, SERIES, SUSPECTS, with_level

_SIGNATURES = {
    SERIES: b"date,fcix,n_assets",
    AUDIT: b"kind,date,asset,value,reason",
    REPORT: b'<meta name="generator" content="fcix-dask',
}


class Folder:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.name = without_secrets(os.fspath(location)).rstrip("/") or "/"
        self.url = absolute(os.fspath(location))
        self.private = f"{self.url}/.fcix"
        self._journal = f"{self.private}/publishing.json"

    def __truediv__(self, name: str) -> str:
        return f"{self.url}/{name}"

    @property
    def location(self) -> str:
        """The name as it was given, unless the working directory has changed since."""
        return self.name if absolute(self.name) == self.url else self.url

    @property
    def own_files(self) -> set[str]:
        return {self / name for name in (*_SIGNATURES, SUSPECTS, GROUPS)}

    def activity(self) -> dict[str, Any] | None:
        return last_record(self.private)

    @property
    def logs(self) -> str:
        """Queues write logs to a file system, so those of a bucket stay in the working folder."""
        return self / "logs" if is_local(self.url) else "fcix-logs"

    def note_submission(self, **facts: str) -> None:
        write_whole(
            f"{self.private}/submitted.json", json.dumps({"state": "queued"} | facts).encode()
        )

    def forget_submission(self) -> None:
        remove(f"{self.private}/submitted.json")

    def submission(self) -> dict[str, str] | None:
        url = f"{self.private}/submitted.json"
        return dict(json.loads(read_bytes(url))) if exists(url) else None

    @property
    def is_half_published(self) -> bool:
        return exists(self._journal)

    def index(self) -> xr.Dataset:
        if self.is_half_published:
            with self.writing():
                pass
        if not exists(self / INDEX):
            if self.url.endswith(".zarr") or is_file(self.url):
                raise InputError(
                    f"{self.name} is not a results folder. Give the one made by {command('index')}."
                )
            state = (self.activity() or {}).get("state")
            remedy = {
                None: "Make it with: "
                + either(
                    f"fcix index PRICES -o {self.name}", f"build_index(prices, {self.name!r})"
                ),
                "running": f"It is being made; see: {command('status', self.name)}",
            }.get(state, "The run that began it stopped; run the same command again to resume.")
            raise InputError(f"{self.name} holds no {INDEX}. {remedy}")
        index = datasets.read_dataset(self / INDEX)
        return with_level(index, index.attrs["settings"]["lag"])

    def is_ours(self, name: str) -> bool:
        url = self / name
        if name in _SIGNATURES:
            return is_file(url) and _SIGNATURES[name] in read_bytes(url, 0, 400)
        return is_folder(url) and (datasets.is_ours(url) or not names_in(url))

    def check_ours(self, *names: str) -> None:
        """Raise if any of these is in the way and is somebody else's."""
        for name in names:
            if exists(self / name) and not self.is_ours(name):
                raise InputError(
                    f"{self.name}/{name} was not written by fcix, so it is never replaced. "
                    "Move it, or choose another folder."
                )

    @contextlib.contextmanager
    def writing(self) -> Iterator["Writer"]:
        try:
            is_new = not exists(self.url)
            lock = Lock(self.private, self.name)
        except (NotADirectoryError, PermissionError, FileNotFoundError) as error:
            raise InputError(
                f"{self.name} cannot be written ({error.strerror or error}). Choose another "
                "folder, or check your access."
            ) from None
        writer = Writer(self, lock, self._journal)
        try:
            if self.is_half_published:
                log.info(f"Finishing the publication that an earlier run began in {self.name}.")
                publish.finish(self._journal, self.url)
            yield writer
        except InputError as error:
            # Bad input leaves no litter. An earlier run's work stays, as does any after a refusal.
            keeps_work = writer.has_work and (writer.resumed or isinstance(error, ClusterRefusal))
            if writer.staged and not (keeps_work or self.is_half_published):
                remove(writer.staged)
            is_unfinished = not exists(self / INDEX) and bool(writer.other_work())
            lock.release(for_command(error) if keeps_work or is_unfinished else None)
            self._tidy(is_new)
            raise
        except BaseException as error:
            lock.release(for_command(error) if isinstance(error, Exception) else "interrupted")
            raise
        lock.release()
        self._tidy(False)

    def _tidy(self, whole: bool) -> None:
        if is_local(self.url):
            with contextlib.suppress(OSError):
                os.rmdir(self.private)
                if whole:
                    os.rmdir(self.url)


class Writer:
    """Work is staged under the fingerprint of its input and settings, so two runs never mix."""

    def __init__(self, folder: Folder, lock: Lock, journal: str) -> None:
        self.folder, self.status, self.staged = folder, lock.record, ""
        self._lock, self._journal = lock, journal
        self._prefix, self.resumed = "", False

    def stage(self, purpose: str, fingerprint: str) -> str:
        self._prefix = f"{self.folder.private}/work-{purpose}-"
        self.staged = f"{self._prefix}{fingerprint}-{__version__}"
        self.resumed = self.has_work
        if others := self.other_work(self._prefix):
            log.info(
                "Unfinished work that had other input or settings is deleted once this run is "
                f"done. To free its space now, delete {some(map(without_secrets, others), 2)}"
            )
        if is_local(self.staged):
            make_folder(f"{self.staged}/scratch")
        return self.staged

    @property
    def has_work(self) -> bool:
        return bool(self.staged and set(names_in(self.staged)) - {"scratch"})

    def other_work(self, prefix: str = "") -> list[str]:
        urls = (f"{self.folder.private}/{name}" for name in names_in(self.folder.private))
        prefix = prefix or f"{self.folder.private}/work-"
        return [url for url in urls if url.startswith(prefix) and url != self.staged]

    def save(self, name: str, **arrays: Any) -> None:
        """Keep a checkpoint with the staged work."""
        data = io.BytesIO()
        np.savez(data, **arrays)
        write_whole(f"{self.staged}/{name}.npz", data.getbuffer())

    def saved(self, name: str) -> dict[str, Any] | None:
        try:
            return dict(np.load(io.BytesIO(read_bytes(f"{self.staged}/{name}.npz"))))
        except Exception:  # A checkpoint that is absent or torn only costs time.
            return None

    def publish(self, steps: Sequence[publish.Step]) -> None:
        self._lock.confirm()
        publish.publish(self._journal, self.staged, self.folder.url, steps)
        self.staged = ""
        for outdated in self.other_work(self._prefix):
            remove(outdated)
