"""One way to reach a path or URL.

Only a file system's own "no such file" means that a file is absent. Any other failure is raised,
so use the functions here, and not fsspec's `exists`, `isdir` or `isfile`, or those of `os.path`.
"""

import errno
import glob
import os
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from fsspec.implementations.local import LocalFileSystem

from fcix_dask.errors import InputError, without_secrets
from fcix_dask.store.file_systems import (
    ABSENT,
    info_of,
    is_local,
    is_web,
    kind_of,
    locate,
    storage_faults,
)
from fcix_dask.store.retries import retried
from fcix_dask.store.sharing import is_inside_results, keep_access, share_like_parent

_T = TypeVar("_T")
_PART_BYTES, _REQUESTS_AT_ONCE = 8 * 2**20, 4
_PARTIAL, _SYNCS_AT_ONCE = ".partial", 16


def absolute(url: str) -> str:
    """A name that means the same from any working directory."""
    return locate(url)[1] if is_local(url) else url.rstrip("/")


def refuse_web(url: str) -> None:
    """Raise if a place that is to be written is on a web server."""
    if is_web(url):
        raise InputError(
            f"{without_secrets(url)} is on a web server, which fcix can only read. Write to a "
            "disk or a bucket, and put a copy on the server."
        )


def link_target(url: str) -> str:
    """Where a local link leads. To write a file whole at the link would replace the link."""
    return os.path.realpath(absolute(url)) if is_local(url) else url


def make_folder(path: str, in_results: bool = False) -> None:
    """Make a local folder and its parents. Within results, each is shared as its parent is."""
    try:
        os.mkdir(path)
    except FileExistsError:
        return
    except FileNotFoundError:
        if (parent := os.path.dirname(path)) == path:
            raise
        make_folder(parent, in_results)
        with suppress(FileExistsError):
            os.mkdir(path)
    if in_results or is_inside_results(path):
        share_like_parent(path)


@retried
def rename(old: str, new: str) -> None:
    """Move a local file over another, or a local folder to a free name."""
    os.replace(old, new)


def new_url_in(folder: str) -> str:
    """A URL in the folder that no other task will choose, even one that is run again."""
    return f"{folder}/{uuid.uuid4().hex}"


def write_whole(url: str, *parts: bytes | memoryview, durable: bool = False) -> None:
    """Write a file so that nobody ever finds only some of it.

    One that is `durable` is on the disk when this returns, and so survives a loss of power.
    """
    fs, path = locate(url)
    if isinstance(fs, LocalFileSystem):
        write_streamed(url, parts, durable)
    else:
        refuse_web(url)
        fs.pipe_file(path, b"".join(parts))


def write_streamed(url: str, parts: Iterable[bytes | memoryview], durable: bool = False) -> None:
    """As `write_whole`, for a file that is made part by part, and is never held in memory."""
    fs, path = locate(url)
    if not isinstance(fs, LocalFileSystem):
        refuse_web(url)
        with storage_faults(url), fs.open(path, "wb") as remote:
            for part in parts:
                remote.write(part)
        return
    folder, name = os.path.split(path)
    make_folder(folder)
    partial = os.path.join(folder, f".{name}.{os.urandom(6).hex()}{_PARTIAL}")
    try:
        with open(partial, "wb") as file:
            file.writelines(parts)
        if is_inside_results(path):
            share_like_parent(partial)
        elif durable:
            keep_access(path, partial)
        if durable:
            sync(partial)
        rename(partial, path)
    except BaseException:
        with suppress(OSError):
            os.remove(partial)
        raise
    if durable:
        sync(folder)


def remove_partials(url: str) -> None:
    """Delete what killed writers of this file have left beside it."""
    if is_local(url):
        folder, name = os.path.split(absolute(url))
        for partial in glob.glob(glob.escape(f"{folder}/.{name}.") + "[0-9a-f]" * 12 + _PARTIAL):
            with suppress(FileNotFoundError, PermissionError):
                os.remove(partial)


def sync(url: str) -> None:
    """Put a local file on the disk, or the list of a folder's files."""
    if not is_local(url) or (sys.platform == "win32" and is_folder(url)):
        return
    descriptor = os.open(absolute(url), os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network file systems cannot sync a folder.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise OSError(error.errno, error.strerror, url) from None
    finally:
        os.close(descriptor)


def make_final(url: str) -> None:
    """Delete the half-written files beneath a local folder, and put all others on the disk."""
    if not is_local(url):
        return
    paths = []
    for folder, _, names in locate(url)[0].walk(absolute(url)):
        for name in names:
            if name.endswith(_PARTIAL):
                with suppress(FileNotFoundError):
                    os.remove(f"{folder}/{name}")
            else:
                paths.append(f"{folder}/{name}")
        paths.append(folder)
    # A file system serves requests that arrive together with one write to its journal.
    with ThreadPoolExecutor(_SYNCS_AT_ONCE) as pool:
        list(pool.map(sync, paths))


@retried
def read_bytes(url: str, start: int | None = None, stop: int | None = None) -> bytes:
    fs, path = locate(url)
    if not isinstance(fs, LocalFileSystem):
        return bytes(fs.cat_file(path, start=start, end=stop))
    with open(path, "rb") as file:
        file.seek(start or 0)
        return file.read(
            -1 if stop is None else min(stop, os.fstat(file.fileno()).st_size) - (start or 0)
        )


def read_streamed(url: str) -> Iterator[bytes]:
    """A file's bytes, part by part."""
    size = (file_info(url) or {}).get("size", 0)
    for start in range(0, size, _PART_BYTES):
        yield read_bytes(url, start, min(size, start + _PART_BYTES))


def read_if_present(url: str, stop: int | None = None) -> bytes | None:
    """A file's bytes, up to `stop`; or None if there is no such file."""
    try:
        return read_bytes(url, None if stop is None else 0, stop)
    except (*ABSENT, IsADirectoryError):
        return None


def file_info(url: str) -> dict[str, Any] | None:
    """What the file system tells of a file or folder; or None if there is none."""
    return info_of(*locate(url))


def exists(url: str) -> bool:
    return file_info(url) is not None


def is_folder(url: str) -> bool:
    return kind_of(*locate(url)) == "directory"


def is_file(url: str) -> bool:
    return kind_of(*locate(url)) == "file"


def remove(url: str) -> None:
    fs, path = locate(url)
    if exists(url):
        fs.rm(path, recursive=True)


@retried
def names_in(url: str) -> list[str]:
    fs, path = locate(url)
    try:
        return sorted(each.rstrip("/").rpartition("/")[2] for each in fs.ls(path, detail=False))
    except ABSENT:
        return []


def files_in(url: str) -> dict[str, dict[str, object]]:
    """What the file system tells of each file beneath a folder, by its path within."""
    fs, path = locate(url)
    return {key[len(path) + 1 :]: each for key, each in fs.find(path, detail=True).items()}


def _ask_each(ask: Callable[[str], _T | None], folder: str, names: Sequence[str]) -> dict[str, _T]:
    """The answers that are not None, by name. A web server is asked for several at once."""
    urls = [f"{folder}/{name}" for name in names]
    if is_web(folder):
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            found = list(pool.map(ask, urls))
    else:
        found = list(map(ask, urls))
    return {name: each for name, each in zip(names, found, strict=True) if each is not None}


def info_of_each(folder: str, names: Sequence[str]) -> dict[str, dict[str, Any]]:
    """As `files_in`, of those of some files that are there, where a folder cannot be listed."""
    return _ask_each(file_info, folder, names)


def present_in(folder: str, names: Sequence[str]) -> set[str]:
    """Those of some files in a folder that are there."""
    return set(info_of_each(folder, names) if is_web(folder) else names_in(folder)) & set(names)


def read_each(folder: str, names: Sequence[str]) -> dict[str, bytes]:
    """Those of some files in a folder that are there. An object store is asked for all at once."""
    if is_local(folder) or is_web(folder):
        return _ask_each(read_if_present, folder, names)
    fs, path = locate(folder)
    paths = [f"{path}/{name}" for name in names]
    answers = fs.cat_ranges(paths, None, None, on_error="return") if paths else []
    for answer in answers:
        if isinstance(answer, BaseException) and not isinstance(answer, ABSENT):
            raise answer
    pairs = zip(names, answers, strict=True)
    return {name: bytes(data) for name, data in pairs if not isinstance(data, BaseException)}
