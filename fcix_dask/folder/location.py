"""Where a results folder is, who is working on it, and which of its files are ours."""

import os
from contextlib import AbstractContextManager
from typing import Any

from fcix_dask.errors import InputError, without_secrets
from fcix_dask.folder.staleness import refresh_marks
from fcix_dask.folder.submission import SubmissionNote
from fcix_dask.messages import command
from fcix_dask.store import staging
from fcix_dask.store.file_systems import is_local, is_web
from fcix_dask.store.files import (
    absolute,
    exists,
    is_folder,
    names_in,
    read_if_present,
    remove,
    write_whole,
)
from fcix_dask.store.lock import last_record
from fcix_dask.store.places import Writable
from fcix_dask.store.reading import Store
from fcix_dask.store.schema import (
    ANALYSIS,
    DAYS,
    GROUPS,
    INDEX,
    PRIVATE,
    SIGNATURE_BYTES,
    SIGNATURES,
    SUSPECTS,
    TENSOR,
    is_signed,
)
from fcix_dask.store.sharing import check_may_change, share_like_parent
from fcix_dask.store.view import View

ON_A_COPY = "on a copy of the folder, as a web address can only be read"


class Folder:
    """The place of some results. `name` is as the user gave it, and `url` works from anywhere."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.name = without_secrets(os.fspath(location)).rstrip("/") or "/"
        self.url = absolute(os.fspath(location))
        self._submission = self / f"{PRIVATE}/submitted.json"
        self._undo = self / f"{PRIVATE}/undoing"

    def __truediv__(self, name: str) -> str:
        return f"{self.url}/{name}"

    @property
    def location(self) -> str:
        """The name as it was given, unless the working directory has changed since."""
        return self.name if absolute(self.name) == self.url else self.url

    @property
    def own_files(self) -> set[str]:
        """The URLs of our plain files, which must never be read as input."""
        return {self / name for name in (*SIGNATURES, SUSPECTS, GROUPS, DAYS)}

    @property
    def analyze_advice(self) -> str:
        """The words that follow 'Run' in advice to analyse the folder."""
        if is_web(self.url):
            return f"{command('analyze')} {ON_A_COPY}."
        return command("analyze", self.name)

    @property
    def logs(self) -> str:
        """Where jobs write their logs. Queues need a file system, so a bucket's stay local."""
        return self / "logs" if is_local(self.url) else "fcix-logs"

    def share_logs(self) -> None:
        """Let the jobs of all who may change the folder write their logs in it."""
        if is_local(self.url) and is_folder(self.logs):
            share_like_parent(self.logs)

    def check_may_change(self) -> None:
        if is_local(self.url) and is_folder(self.url):
            check_may_change(self.url, self.name)

    @property
    def for_writing(self) -> Writable:
        """The folder as a place that workers write in."""
        return Writable(self.url, f"{PRIVATE}/probe")

    def view(self) -> View:
        return View(self.url, (TENSOR, INDEX, ANALYSIS))

    def writing(self) -> AbstractContextManager[staging.Writer]:
        """Be the folder's one writer until the block ends."""
        return staging.writing(
            self.url, self.name, INDEX, lambda: refresh_marks(self.url, self.view())
        )

    def activity(self) -> dict[str, Any] | None:
        """What the lock tells of the present writer, or of the last one if that failed."""
        return last_record(self / PRIVATE)

    def submission(self) -> SubmissionNote | None:
        """The note of the job that was queued to make this folder, if any."""
        data = read_if_present(self._submission)
        return None if data is None else SubmissionNote.from_bytes(data)

    def note_submission(self, note: SubmissionNote) -> None:
        write_whole(self._submission, note.to_bytes())

    def forget_submission(self) -> None:
        remove(self._submission)

    def unfinished_undo(self) -> str | None:
        """The fingerprint that an undo was giving the index, if that undo never ended."""
        data = read_if_present(self._undo)
        return None if data is None else data.decode()

    def note_undo(self, fingerprint: str) -> None:
        write_whole(self._undo, fingerprint.encode(), durable=True)

    def forget_undo(self) -> None:
        remove(self._undo)
        staging.remove_if_empty(self.url, whole=False)

    def _is_ours(self, name: str) -> bool:
        url = self / name
        if name in SIGNATURES:
            return is_signed(name, read_if_present(url, SIGNATURE_BYTES))
        return is_folder(url) and (Store(url).is_ours or not names_in(url))

    def check_ours(self, *names: str) -> None:
        """Raise if any of these is in the way and is somebody else's."""
        for name in names:
            if exists(self / name) and not self._is_ours(name):
                raise InputError(
                    f"{self.name}/{name} was not written by fcix, so it is never replaced. "
                    "Move it, or choose another folder."
                )
