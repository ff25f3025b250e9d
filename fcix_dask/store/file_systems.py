"""Which file system a path or URL is on, and how that is set up."""

import os
import re
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from fcix_dask.errors import InputError, without_secrets
from fcix_dask.store.retries import retried

ABSENT = (FileNotFoundError, NotADirectoryError)
_OTHER_OBJECT_STORES = ("gs://", "gcs://", "az://", "abfs://", "abfss://")
# botocore asks once, for a second, for an instance role's keys. This changes only its default: the
# entry gives the name in its files, the variable, the default and the type.
_ROLE_TRIES = ("metadata_service_num_attempts", "AWS_METADATA_SERVICE_NUM_ATTEMPTS", 3, int)


@retried
def info_of(fs: fsspec.AbstractFileSystem, path: str) -> dict[str, Any] | None:
    try:
        return dict(fs.info(path))
    except ABSENT:
        return None


def kind_of(fs: fsspec.AbstractFileSystem, path: str) -> str | None:
    return (info_of(fs, path) or {}).get("type")


def _unless_absent(error: OSError) -> None:
    """Raise the error of listing a folder, unless the folder is gone or never holds data."""
    name = os.path.basename(str(error.filename))
    is_private = isinstance(error, PermissionError) and (name[:1] == "." or name == "lost+found")
    if not (isinstance(error, ABSENT) or is_private):
        raise error


class _Disk(LocalFileSystem):
    """The local file system, which raises the errors that fsspec would take for absence."""

    def exists(self, path: str, **_: object) -> bool:
        return kind_of(self, path) is not None

    def isdir(self, path: str) -> bool:
        return kind_of(self, path) == "directory"

    def isfile(self, path: str) -> bool:
        return kind_of(self, path) == "file"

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
