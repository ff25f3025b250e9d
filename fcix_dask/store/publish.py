"""Move finished work into place, so that a folder holds the old results or the new.

The steps are written to a journal first, and from then on the new results count. Each step can be
run again, so the next writer finishes what a killed one began. To outlast a loss of power, the
staged work is on the disk before the journal is, and each move before the journal is deleted.
"""

import ctypes
import json
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from fcix_dask.errors import FcixError, StorageError, without_secrets
from fcix_dask.store.datasets import SEALS
from fcix_dask.store.file_systems import is_local, locate
from fcix_dask.store.files import (
    exists,
    file_info,
    files_in,
    make_final,
    make_folder,
    read_if_present,
    remove,
    rename,
    sync,
    write_whole,
)
from fcix_dask.store.schema import PRIVATE

# After a swap the old store lies where the new one did. This file tells them apart until then.
_NEW = ".unpublished"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


class Step(NamedTuple):
    """One move. 'replace' swaps a store, and 'extend' lays new chunks over one."""

    action: Literal["replace", "extend", "file", "remove"]
    name: str


@dataclass(frozen=True)
class Journal:
    """A publication under way: the `steps` that move work from `staged` into `folder`.

    The first release marked no new store. It noted their `inodes`.
    """

    folder: str
    staged: str
    steps: tuple[Step, ...]
    inodes: Mapping[str, int | None] = field(default_factory=dict)

    @staticmethod
    def _url(folder: str) -> str:
        return f"{folder}/{PRIVATE}/publishing.json"

    @classmethod
    def read(cls, folder: str) -> "Journal | None":
        data = read_if_present(cls._url(folder))
        if data is None:
            return None
        found = json.loads(data)
        steps = tuple(Step(action, name) for action, name, _ in found["steps"])
        inodes = {name: inode for _, name, inode in found["steps"]}
        return cls(folder, f"{folder}/{PRIVATE}/{found['staged']}", steps, inodes)

    def write(self) -> None:
        plan = {
            "staged": self.staged.rpartition("/")[2],
            "steps": [(*step, None) for step in self.steps],
        }
        write_whole(self._url(self.folder), json.dumps(plan).encode(), durable=True)
        sync(self.folder)

    def delete(self) -> None:
        remove(self._url(self.folder))

    def is_waiting(self, step: Step) -> bool:
        """Whether the step's store or file is still to be moved, in whole or in part."""
        source = f"{self.staged}/{step.name}"
        if step.action == "file":
            return exists(source)
        if step.action == "extend" or not is_local(self.folder):
            return exists(f"{source}/{SEALS[-1]}")
        if inode := self.inodes.get(step.name):
            return inode == (file_info(source) or {}).get("ino")
        return exists(f"{source}/{_NEW}")


def publish(journal: Journal, afterwards: Callable[[], None]) -> None:
    """Write the journal and follow it. Nothing has changed if it fails before the writing."""
    for step in journal.steps:
        source = f"{journal.staged}/{step.name}"
        if not is_local(journal.folder):
            _probe(journal.folder, step)
        elif step.action == "replace":
            write_whole(f"{source}/{_NEW}", b"")
    if is_local(journal.folder):
        remove(f"{journal.staged}/scratch")
        make_final(journal.staged)
    extended = (step.name for step in journal.steps if step.action == "extend")
    listed = {name: _keys(f"{journal.staged}/{name}") for name in extended}
    journal.write()
    finish(journal, afterwards, listed)


def _probe(folder: str, step: Step) -> None:
    """Find out that a bucket refuses writes before anything has been taken away."""
    url = f"{folder}/{step.name}"
    if step.action in ("replace", "extend"):
        write_whole(f"{url}/.probe", b"")
        remove(f"{url}/.probe")
    elif step.action == "file" and (data := read_if_present(url)) is not None:
        write_whole(url, data)


def finish(
    journal: Journal, afterwards: Callable[[], None], listed: Mapping[str, list[str]] = {}
) -> None:
    """Take the steps that are left. `listed` has the files of staged stores, where known."""
    try:
        for step in journal.steps:
            _take(journal, step, listed.get(step.name))
        afterwards()
        sync(journal.folder)
        journal.delete()
        remove(journal.staged)
    except (OSError, StorageError) as error:
        cause = getattr(error, "strerror", None) or str(error).partition(". ")[0]
        raise FcixError(
            "The new results are whole, but could not all be moved into "
            f"{without_secrets(journal.folder)} ({cause}). Mend that, and run the same command "
            "again to finish."
        ) from error


def _take(journal: Journal, step: Step, keys: list[str] | None) -> None:
    source, target = f"{journal.staged}/{step.name}", f"{journal.folder}/{step.name}"
    if step.action == "remove":
        _unseal_and_remove(target)
    elif journal.is_waiting(step):
        if step.action == "file":
            _move_files(journal.staged, journal.folder, [step.name], in_results=False)
        elif step.action == "extend":
            _move_store(source, target, keys or _keys(source))
        else:
            replace_store(source, target)
    if step.action == "replace" and is_local(target):
        sync(journal.folder)
        remove(f"{target}/{_NEW}")


def replace_store(source: str, target: str) -> None:
    """Put one store in another's place. `source` and `source` + '.old' may then be deleted."""
    if not is_local(target):
        _unseal_and_remove(target)
        _move_store(source, target, _keys(source))
        return
    new, place = locate(source)[1], locate(target)[1]
    if exists(place):
        if _exchange(new, place):
            return
        remove(f"{new}.old")
        rename(place, f"{new}.old")
    rename(new, place)


def _exchange(first: str, second: str) -> bool:
    """Swap two folders in one step, where the system and the file system can."""
    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    paths = (_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second))
    return swap is not None and swap(*paths, _RENAME_EXCHANGE) == 0


def _unseal_and_remove(url: str) -> None:
    for seal in reversed(SEALS):
        remove(f"{url}/{seal}")
    remove(url)


def _keys(store: str) -> list[str]:
    return [key for key in files_in(store) if not key.endswith(".partial")]


def _move_store(source: str, target: str, keys: list[str]) -> None:
    described = [key for key in keys if key.endswith((".zarray", ".zattrs"))]
    _move_files(source, target, sorted(set(keys) - {*described, *SEALS}))
    _move_files(source, target, described)
    for seal in SEALS:
        _move_files(source, target, [seal] if seal in keys else [])
    remove(f"{source}/{SEALS[-1]}")


def _move_files(source: str, target: str, keys: list[str], in_results: bool = True) -> None:
    """Move files. An object store copies them, so the staged store stays whole until the end."""
    (fs, old), new = locate(source), locate(target)[1]
    if is_local(source):
        for key in keys:
            make_folder(os.path.dirname(f"{new}/{key}"), in_results)
            rename(f"{old}/{key}", f"{new}/{key}")
        for folder in {os.path.dirname(f"{new}/{key}") for key in keys}:
            sync(folder)
    elif keys:
        fs.copy(
            [f"{old}/{key}" for key in keys], [f"{new}/{key}" for key in keys], on_error="raise"
        )
