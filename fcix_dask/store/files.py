"""One way to reach a path or URL.

Only a file system's own "no such file" means that a file is absent. Any other failure is raised,
so use the functions here, and not fsspec's `exists`, `isdir` or `isfile`, or those of `os.path`.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from fcix_dask.errors import InputError, without_secrets
from fcix_dask.store.retries import retried
from fcix_dask.store.sharing import share_like_parent

_T = TypeVar("_T")
_ABSENT = (FileNotFoundError, NotADirectoryError)
_PART_BYTES, _REQUESTS_AT_ONCE = 8 * 2**20, 4
_OTHER_OBJECT_STORES = ("gs://", "gcs://", "az://", "abfs://", "abfss://")
# botocore asks once, for a second, for an instance role's keys. This changes only its default: the
# entry gives the name in its files, the variable, the default and the type.
_ROLE_TRIES = ("metadata_service_num_attempts", "AWS_METADATA_SERVICE_NUM_ATTEMPTS", 3, int)


@retried
def _info(fs: fsspec.AbstractFileSystem, path: str) -> dict[str, Any] | None:
    try:
        return dict(fs.info(path))
    except _ABSENT:
        return None


def _kind_of(fs: fsspec.AbstractFileSystem, path: str) -> str | None:
    return (_info(fs, path) or {}).get("type")


def _unless_absent(error: OSError) -> None:
    """Raise the error of listing a folder, unless the folder is gone or never holds data."""
    name = os.path.basename(str(error.filename))
    is_private = isinstance(error, PermissionError) and (name[:1] == "." or name == "lost+found")
    if not (isinstance(error, _ABSENT) or is_private):
        raise error


class _Disk(LocalFileSystem):
    """The local file system, which raises the errors that fsspec would take for absence."""

    def exists(self, path: str, **_: object) -> bool:
        return _kind_of(self, path) is not None

    def isdir(self, path: str) -> bool:
        return _kind_of(self, path) == "directory"

    def isfile(self, path: str) -> bool:
        return _kind_of(self, path) == "file"

    def walk(self, *arguments: Any, **keywords: Any) -> Any:
        return super().walk(*arguments, **keywords | {"on_error": _unless_absent})


_LOCAL = _Disk()


def is_s3(url: str) -> bool:
    return url.startswith(("s3://", "s3a://"))


def is_web(url: str) -> bool:
    return url.startswith(("http://", "https://"))


def storage_options(url: str) -> dict[str, Any]:
    """The options of the file system of `url`, also for a library that reaches it by itself."""
    if is_web(url):
        from fcix_dask.store.web import OPTIONS

        return OPTIONS
    # A cached listing would hide what other workers have written.
    uncached = {"use_listings_cache": False}
    if is_s3(url):
        return {**uncached, "session_vars": {_ROLE_TRIES[0]: _ROLE_TRIES}}
    return uncached if url.startswith(_OTHER_OBJECT_STORES) else {}


def storage_faults(url: str) -> AbstractContextManager[None]:
    """Word the failures of a library that reaches `url` by itself, without `locate`."""
    if is_web(url):
        from fcix_dask.store.web import web_faults

        return web_faults(url)
    if not is_s3(url):
        return nullcontext()
    from fcix_dask.store.s3 import s3_faults

    return s3_faults(url)


def locate(url: str) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system and path. Credentials come from the environment, never from us."""
    if "://" not in url:
        return _LOCAL, os.path.abspath(os.path.expanduser(url)).replace(os.sep, "/")
    if is_s3(url) and re.match(r"\w+://[^/]*@", url):
        raise InputError(
            f"{without_secrets(url)} was given with keys in it. Take them out, and set "
            "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or use a profile."
        )
    try:
        if is_web(url):
            from fcix_dask.store.web import Web

            return Web(), url
        if not is_s3(url):
            fs, path = fsspec.url_to_fs(url, **storage_options(url))
            return _LOCAL if isinstance(fs, LocalFileSystem) else fs, path
        from fcix_dask.store.s3 import S3

        return S3(**storage_options(url)), fsspec.core.strip_protocol(url)
    except (ImportError, ValueError) as error:
        needs = "--upgrade s3fs aiobotocore" if is_s3(url) else "aiohttp" if is_web(url) else None
        remedy = f" Run: pip install {needs}" if needs else ""
        raise InputError(
            f"{without_secrets(url)} cannot be reached from here ({error}).{remedy}"
        ) from None


def is_local(url: str) -> bool:
    return isinstance(locate(url)[0], LocalFileSystem)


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


def make_folder(path: str) -> None:
    """Make a local folder and its parents. Each is shared as its parent is."""
    try:
        os.mkdir(path)
    except FileExistsError:
        return
    except FileNotFoundError:
        if (parent := os.path.dirname(path)) == path:
            raise
        make_folder(parent)
        with suppress(FileExistsError):
            os.mkdir(path)
    share_like_parent(path)


@retried
def rename(old: str, new: str) -> None:
    """Move a local file over another, or a local folder to a free name."""
    os.replace(old, new)


def write_whole(url: str, *parts: bytes | memoryview) -> None:
    """Write a file so that nobody ever finds only some of it."""
    fs, path = locate(url)
    if isinstance(fs, LocalFileSystem):
        write_streamed(url, parts)
    else:
        refuse_web(url)
        fs.pipe_file(path, b"".join(parts))


def write_streamed(url: str, parts: Iterable[bytes | memoryview]) -> None:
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
    partial = os.path.join(folder, f".{name}.{os.urandom(6).hex()}.partial")
    try:
        with open(partial, "wb") as file:
            file.writelines(parts)
        rename(partial, path)
    except BaseException:
        with suppress(OSError):
            os.remove(partial)
        raise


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
    except (*_ABSENT, IsADirectoryError):
        return None


def file_info(url: str) -> dict[str, Any] | None:
    """What the file system tells of a file or folder; or None if there is none."""
    return _info(*locate(url))


def exists(url: str) -> bool:
    return file_info(url) is not None


def is_folder(url: str) -> bool:
    return _kind_of(*locate(url)) == "directory"


def is_file(url: str) -> bool:
    return _kind_of(*locate(url)) == "file"


def remove(url: str) -> None:
    fs, path = locate(url)
    if exists(url):
        fs.rm(path, recursive=True)


@retried
def names_in(url: str) -> list[str]:
    fs, path = locate(url)
    try:
        return sorted(each.rstrip("/").rpartition("/")[2] for each in fs.ls(path, detail=False))
    except _ABSENT:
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
        if isinstance(answer, BaseException) and not isinstance(answer, _ABSENT):
            raise answer
    pairs = zip(names, answers, strict=True)
    return {name: bytes(data) for name, data in pairs if not isinstance(data, BaseException)}
