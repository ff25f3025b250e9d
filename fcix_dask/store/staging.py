"""The one writer of a folder, and the work that it stages before publishing."""

import contextlib
import io
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from fcix_dask._version import __version__
from fcix_dask.errors import ClusterRefusal, InputError, failure_text, log, some, without_secrets
from fcix_dask.store.file_systems import is_local
from fcix_dask.store.files import (
    exists,
    is_folder,
    make_folder,
    names_in,
    read_bytes,
    refuse_web,
    remove,
    remove_partials,
    write_whole,
)
from fcix_dask.store.lock import Lock
from fcix_dask.store.publish import Journal, Step, finish, publish
from fcix_dask.store.schema import PRIVATE
from fcix_dask.store.sharing import check_may_change


class Writer:
    """The holder of a folder's lock. `afterwards` is the last step of each of its publications."""

    def __init__(self, url: str, lock: Lock, afterwards: Callable[[], None]) -> None:
        self.url, self.lock, self.afterwards = url, lock, afterwards
        self.work: StagedWork | None = None

    def stage(self, purpose: str, fingerprint: str) -> "StagedWork":
        """A place for work. It is named by the input and settings, so that two runs never mix."""
        work = self.work = StagedWork(self, purpose, fingerprint)
        if others := work.others():
            log.info(
                "Unfinished work that had other input or settings is deleted once this run is "
                f"done. To free its space now, delete {some(map(without_secrets, others), 2)}"
            )
        if is_local(self.url):
            make_folder(work.scratch)
        return work

    def unfinished_work(self, prefix: str = "work-") -> list[str]:
        private = f"{self.url}/{PRIVATE}"
        return [f"{private}/{name}" for name in names_in(private) if name.startswith(prefix)]


class StagedWork:
    """A hidden folder of results in the making. It is `resumed` if an earlier run left it."""

    def __init__(self, writer: Writer, purpose: str, fingerprint: str) -> None:
        self._writer, self._prefix = writer, f"work-{purpose}-"
        self.url = f"{writer.url}/{PRIVATE}/{self._prefix}{fingerprint}-{__version__}"
        self.scratch = f"{self.url}/scratch"
        self.resumed = self.has_content

    def __truediv__(self, name: str) -> str:
        return f"{self.url}/{name}"

    @property
    def has_content(self) -> bool:
        return bool(set(names_in(self.url)) - {"scratch"})

    def others(self) -> list[str]:
        """Unfinished work for the same purpose, from other input or settings."""
        return [url for url in self._writer.unfinished_work(self._prefix) if url != self.url]

    def save(self, name: str, **arrays: Any) -> None:
        """Keep a checkpoint."""
        data = io.BytesIO()
        np.savez(data, **arrays)
        write_whole(self / f"{name}.npz", data.getbuffer())

    def saved(self, name: str) -> dict[str, Any] | None:
        try:
            return dict(np.load(io.BytesIO(read_bytes(self / f"{name}.npz"))))
        except Exception:  # A checkpoint that is absent or torn only costs time.
            return None

    def discard(self) -> None:
        remove(self.url)

    def publish(self, steps: Sequence[Step]) -> None:
        self._writer.lock.confirm()
        publish(Journal(self._writer.url, self.url, tuple(steps)), self._writer.afterwards)
        for outdated in self.others():
            remove(outdated)


@contextlib.contextmanager
def writing(url: str, name: str, main: str, afterwards: Callable[[], None]) -> Iterator[Writer]:
    """Hold the folder's lock, and finish any publication that a killed writer began.

    A failure is left in the lock for `fcix status`. `main` is the store that a whole folder has.
    """
    refuse_web(url)
    try:
        is_new = not exists(url)
        if is_local(url) and is_folder(url):
            check_may_change(url, name)
        lock = Lock(f"{url}/{PRIVATE}", name)
    except (NotADirectoryError, PermissionError, FileNotFoundError) as error:
        raise InputError(
            f"{name} cannot be written ({error.strerror or error}). Choose another folder, or "
            "check your access."
        ) from None
    writer = Writer(url, lock, afterwards)
    try:
        for file in ("publishing.json", "undoing"):
            remove_partials(f"{url}/{PRIVATE}/{file}")
        if journal := Journal.read(url):
            log.info(f"Finishing the publication that an earlier run began in {name}.")
            finish(journal, afterwards)
        yield writer
    except InputError as error:
        keeps_work = _tidy_after_refusal(writer, error)
        is_unfinished = not exists(f"{url}/{main}") and bool(writer.unfinished_work())
        lock.release(failure_text(error) if keeps_work or is_unfinished else None)
        remove_if_empty(url, whole=is_new)
        raise
    except BaseException as error:
        lock.release(failure_text(error))
        raise
    lock.release()
    remove_if_empty(url, whole=False)


def _tidy_after_refusal(writer: Writer, error: InputError) -> bool:
    """Delete what was staged from bad input, and say whether there is work that stays.

    An earlier run's work stays, and so does any when it was the cluster that refused.
    """
    work = writer.work
    if work is None:
        return False
    stays = work.has_content and (work.resumed or isinstance(error, ClusterRefusal))
    if not (stays or Journal.read(writer.url)):
        work.discard()
    return stays


def remove_if_empty(url: str, whole: bool) -> None:
    """Delete a folder's private part if that is empty, and if `whole` then the folder too."""
    if is_local(url):
        with contextlib.suppress(OSError):
            os.rmdir(f"{url}/{PRIVATE}")
            if whole:
                os.rmdir(url)
