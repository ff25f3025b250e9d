"""One way to reach a path or URL."""

import os
import re
from contextlib import AbstractContextManager, nullcontext

import fsspec
from fsspec.implementations.local import LocalFileSystem

from fcix_dask.errors import InputError, without_secrets

_LOCAL = LocalFileSystem()


def is_s3(url: str) -> bool:
    return url.startswith(("s3://", "s3a://"))


def storage_faults(url: str) -> AbstractContextManager[None]:
    """Word the failures of a library that reaches `url` by itself, without `locate`."""
    if not is_s3(url):
        return nullcontext()
    from fcix_dask._s3 import s3_faults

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
        if not is_s3(url):
            return fsspec.url_to_fs(url)
        from fcix_dask._s3 import S3

        # A cached listing would hide what other workers have written.
        return S3(use_listings_cache=False), S3._strip_protocol(url)
    except (ImportError, ValueError) as error:
        remedy = "Run: pip install s3fs" if is_s3(url) else str(error)
        raise InputError(f"{without_secrets(url)} cannot be reached from here. {remedy}") from None


def is_local(url: str) -> bool:
    return isinstance(locate(url)[0], LocalFileSystem)


def absolute(url: str) -> str:
    """A name that means the same from any working directory."""
    return locate(url)[1] if is_local(url) else url.rstrip("/")


def write_whole(url: str, data: bytes | memoryview) -> None:
    """Write a file so that nobody ever finds a part of it."""
    fs, path = locate(url)
    if not isinstance(fs, LocalFileSystem):
        fs.pipe_file(path, bytes(data))
        return
    folder, name = os.path.split(path)
    os.makedirs(folder, exist_ok=True)
    partial = os.path.join(folder, f".{name}.{os.urandom(6).hex()}.partial")
    try:
        with open(partial, "wb") as file:
            file.write(data)
        os.replace(partial, path)
    finally:
        if os.path.exists(partial):
            os.remove(partial)


def read_bytes(url: str, start: int | None = None, stop: int | None = None) -> bytes:
    fs, path = locate(url)
    if not isinstance(fs, LocalFileSystem):
        return bytes(fs.cat_file(path, start=start, end=stop))
    with open(path, "rb") as file:
        file.seek(start or 0)
        return file.read(
            -1 if stop is None else min(stop, os.fstat(file.fileno()).st_size) - (start or 0)
        )


def exists(url: str) -> bool:
    fs, path = locate(url)
    return bool(fs.exists(path))


def remove(url: str) -> None:
    fs, path = locate(url)
    if fs.exists(path):
        fs.rm(path, recursive=True)


def names_in(url: str) -> list[str]:
    fs, path = locate(url)
    try:
        return sorted(each.rstrip("/").rpartition("/")[2] for each in fs.ls(path, detail=False))
    except (FileNotFoundError, NotADirectoryError):
        return []


def files_in(url: str) -> dict[str, dict[str, object]]:
    """What the file system tells of each file beneath a folder, by its path within."""
    fs, path = locate(url)
    return {key[len(path) + 1 :]: each for key, each in fs.find(path, detail=True).items()}
