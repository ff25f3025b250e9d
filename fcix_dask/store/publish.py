"""Move finished work into place, so that readers find the old, the new or nothing, never a part.

The steps are written to a journal first. Each can be run again, so the next command finishes
what a killed one began.
"""

import ctypes
import json
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Literal

from fcix_dask.errors import FcixError, StorageError, without_secrets
from fcix_dask.folder.staleness import refresh_marks
from fcix_dask.store.datasets import SEALS
from fcix_dask.store.files import (
    exists,
    files_in,
    is_local,
    locate,
    make_folder,
    read_bytes,
    remove,
    write_whole,
)

# 'replace' swaps a store; 'extend' lays new chunks over one; 'file' and 'remove' are plain.
Step = tuple[Literal["replace", "extend", "file", "remove"], str]

# After a swap the old store lies where the new one did. This file tells them apart until then.
_NEW = ".unpublished"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def publish(journal: str, staged: str, final: str, steps: Sequence[Step]) -> None:
    if not is_local(final):
        _probe(final, steps)
    plan = [(action, name, None) for action, name in steps]
    for action, name in steps:
        if action == "replace" and is_local(final):
            write_whole(f"{staged}/{name}/{_NEW}", b"")
    # Listed before the journal is written, so that a failure to list them changes nothing.
    listed = {name: _keys(f"{staged}/{name}") for action, name in steps if action == "extend"}
    write_whole(journal, json.dumps({"staged": staged.rpartition("/")[2], "steps": plan}).encode())
    finish(journal, final, listed)


def _probe(final: str, steps: Sequence[Step]) -> None:
    """Find out that a bucket refuses writes before anything has been taken away."""
    for action, name in steps:
        url = f"{final}/{name}"
        if action in ("replace", "extend"):
            write_whole(f"{url}/.probe", b"")
            remove(f"{url}/.probe")
        elif action == "file" and exists(url):
            write_whole(url, read_bytes(url))


def finish(journal: str, final: str, listed: Mapping[str, list[str]] = {}) -> None:
    try:
        _follow(journal, final, listed)
    except (OSError, StorageError) as error:
        cause = getattr(error, "strerror", None) or str(error).partition(". ")[0]
        raise FcixError(
            f"The new results are whole, but could not all be moved into {without_secrets(final)} "
            f"({cause}). Mend that, and run the same command again to finish."
        ) from error


def _follow(journal: str, final: str, listed: Mapping[str, list[str]]) -> None:
    plan = json.loads(read_bytes(journal))
    staged = f"{journal.rpartition('/')[0]}/{plan['staged']}"
    for action, name, inode in plan["steps"]:
        source, target = f"{staged}/{name}", f"{final}/{name}"
        if action == "remove":
            _unseal_and_remove(target)
        elif action == "file":
            if exists(source):
                _move_files(staged, final, [name])
        elif action == "extend" or not is_local(final):
            if exists(f"{source}/{SEALS[-1]}"):
                if action == "replace":
                    replace_store(source, target)
                else:
                    _move_store(source, target, listed.get(name) or _keys(source))
        else:
            # The first release's journals tell the new store by its inode.
            if exists(f"{source}/{_NEW}") or (inode and inode == _inode(source)):
                replace_store(source, target)
            remove(f"{target}/{_NEW}")
    refresh_marks(final)
    remove(journal)
    remove(staged)


def _inode(url: str) -> int | None:
    return os.stat(locate(url)[1]).st_ino if is_local(url) and exists(url) else None


def replace_store(source: str, target: str) -> None:
    """Afterwards `source`, and `source` + '.old', hold only what may be deleted."""
    if not is_local(target):
        _unseal_and_remove(target)
        _move_store(source, target, _keys(source))
        return
    new, place = locate(source)[1], locate(target)[1]
    if exists(place):
        if _exchange(new, place):
            return
        remove(f"{new}.old")
        os.rename(place, f"{new}.old")
    os.rename(new, place)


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


def _move_files(source: str, target: str, keys: list[str]) -> None:
    """On an object store this copies, so that the staged store stays whole until the end."""
    (fs, old), new = locate(source), locate(target)[1]
    if is_local(source):
        for key in keys:
            make_folder(os.path.dirname(f"{new}/{key}"))
            os.replace(f"{old}/{key}", f"{new}/{key}")
    elif keys:
        fs.copy(
            [f"{old}/{key}" for key in keys], [f"{new}/{key}" for key in keys], on_error="raise"
        )
