"""Files on a web server, with failures that are worded once and never taken for absence.

A server need not list its folders, nor serve parts of a file.
"""

import errno
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import aiohttp
from fsspec.implementations.http import HTTPFileSystem

from fcix_dask.errors import InputError, StorageError, without_secrets

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

# aiohttp would end any download after five minutes, however well it was going.
OPTIONS = {"client_kwargs": {"timeout": aiohttp.ClientTimeout(sock_connect=30, sock_read=120)}}
_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype html|html|head|body)\b", re.I)
_NO_ANSWER = (aiohttp.ClientError, TimeoutError)
_FETCH_IT = "If it needs a login, download the data in a browser, and give your copy."


def _explained(error: BaseException, url: str) -> Exception:
    name = without_secrets(url)
    if isinstance(error, aiohttp.TooManyRedirects):
        return StorageError(f"{name}: the server redirects without end. {_FETCH_IT}")
    if isinstance(error, aiohttp.ClientResponseError):
        said = f"{error.status} {error.message}".strip()[:80]
        if error.status in (404, 410):
            return FileNotFoundError(errno.ENOENT, f"the server answered {said}", name)
        if error.status in (401, 403):
            return StorageError(
                f"{name}: the server denied access ({said}). Check the address, and renew it if "
                f"it is signed. {_FETCH_IT}"
            )
        return StorageError(f"{name}: the server answered {said}. Check the address, or wait.")
    if isinstance(error, aiohttp.InvalidURL):
        return InputError(f"{name} is not a valid address. Check it.")
    if isinstance(error, aiohttp.ClientSSLError):
        return StorageError(
            f"{name}: no secure connection could be made ({error.os_error}). If your site has "
            "certificates of its own, name their file in SSL_CERT_FILE."
        )
    if isinstance(error, aiohttp.ClientConnectorError):
        is_refused = isinstance(error.os_error, ConnectionRefusedError)
        cause = "connection refused" if is_refused else error.strerror or "no connection"
    else:
        cause = "timed out" if isinstance(error, TimeoutError) else "the transfer broke off"
    return StorageError(
        f"{name}: the server does not answer ({cause}). Check the address and the network, then "
        "run the same command again."
    )


@contextmanager
def web_faults(url: str) -> Iterator[None]:
    """Word what aiohttp raises. fsspec passes some of it on as "no such file"."""
    try:
        yield
    except (FileNotFoundError, *_NO_ANSWER) as error:
        cause = error.__cause__ if isinstance(error, FileNotFoundError) else error
        if cause is None:
            raise
        ours = _explained(cause, url)
        try:
            raise ours from None
        finally:
            # It must travel from a worker, and an error of the network may not pickle.
            ours.__context__ = None


class _Download(io.RawIOBase):
    """A file that is read once, from its start to its end."""

    def __init__(self, url: str, stream: Any) -> None:
        self._url, self._stream = url, stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        with web_faults(self._url):
            return int(self._stream.readinto(buffer))

    def close(self) -> None:
        self._stream.close()
        super().close()


class Web:
    """The part of an fsspec file system that can be had from any web server."""

    def __init__(self) -> None:
        self._http = HTTPFileSystem(**OPTIONS)

    def info(self, url: str) -> dict[str, Any]:
        """A Zarr store is a folder if it has its first file, whatever its own address answers."""
        folder = url.rstrip("/")
        if folder.endswith(".zarr"):
            for name in (".zgroup", "zarr.json"):
                with suppress(FileNotFoundError):
                    self.cat_file(f"{folder}/{name}")
                    return {"name": url, "size": 0, "type": "directory"}
        with web_faults(url):
            return dict(self._http.info(url))

    def size(self, url: str) -> int | None:
        return self.info(url)["size"]

    def cat_file(self, url: str, start: int | None = None, end: int | None = None) -> bytes:
        with web_faults(url):
            data = bytes(self._http.cat_file(url, start=start, end=end))
        if not start and _PAGE.match(data) and not url.endswith(".html"):
            raise StorageError(
                f"{without_secrets(url)}: the server gave a web page in place of this file. "
                + _FETCH_IT
            )
        is_whole = end is not None and len(data) > end - (start or 0)
        return data[start:end] if is_whole else data

    def serves_parts(self, url: str) -> bool:
        with web_faults(url):
            stream = self._http.open(url, block_size=0, headers={"Range": "bytes=1-1"})
        with io.BufferedReader(_Download(url, stream)) as file:
            return len(file.read(2)) == 1

    def ls(self, url: str, detail: bool = False) -> list[str]:
        with web_faults(url):
            return list(self._http.ls(url, detail=detail))

    def glob(self, pattern: str, detail: bool = False) -> Any:
        with web_faults(pattern):
            return self._http.glob(pattern, detail=detail)

    def open(self, url: str) -> io.BufferedReader:
        with web_faults(url):
            return io.BufferedReader(_Download(url, self._http.open(url, block_size=0)))
