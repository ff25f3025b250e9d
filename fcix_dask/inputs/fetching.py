"""Read remote files so that one task fetches each byte once, and little that it does not need.

Parsers look at a file's head and tail many times, and fsspec reads 50 MiB ahead at each look.
"""

import errno
import io
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import groupby
from typing import IO, TYPE_CHECKING

from fcix_dask.errors import InputError, without_secrets
from fcix_dask.store.file_systems import is_local, is_web, locate
from fcix_dask.store.files import read_bytes

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_BLOCK = 2**16
_MOST_KEPT = 512
_MOST_AHEAD = 2**23


class _Blocks:
    """The blocks that were last used, and the sizes of their files."""

    def __init__(self) -> None:
        self._kept: OrderedDict[tuple[str, int], bytes] = OrderedDict()
        self._sizes: dict[str, int] = {}

    def size(self, url: str) -> int:
        if url not in self._sizes:
            fs, path = locate(url)
            self._sizes[url] = fs.size(path)
        return self._sizes[url]

    def read(self, url: str, start: int, stop: int, ahead: int = 0) -> bytes:
        """If a request is needed, it takes `ahead` more bytes."""
        size = self.size(url)
        stop = min(stop, size)
        if start >= stop:
            return b""
        wanted = range(start // _BLOCK, -(-stop // _BLOCK))
        if any((url, number) not in self._kept for number in wanted):
            self._fetch(url, range(wanted.start, -(-min(stop + ahead, size) // _BLOCK)))
        for number in wanted:
            self._kept.move_to_end((url, number))
        data = b"".join(
            self._kept[url, number][max(0, start - number * _BLOCK) : stop - number * _BLOCK]
            for number in wanted
        )
        while len(self._kept) > _MOST_KEPT:
            self._kept.popitem(last=False)
        return data

    def _fetch(self, url: str, numbers: range) -> None:
        runs = groupby(numbers, lambda number: (url, number) in self._kept)
        for run in [list(run) for is_kept, run in runs if not is_kept]:
            start, stop = run[0] * _BLOCK, min((run[-1] + 1) * _BLOCK, self.size(url))
            data = read_bytes(url, start, stop)
            for at, number in enumerate(run):
                self._kept[url, number] = data[at * _BLOCK : (at + 1) * _BLOCK]


class _RemoteFile(io.RawIOBase):
    def __init__(self, url: str, blocks: _Blocks) -> None:
        self._url, self._blocks, self._size = url, blocks, blocks.size(url)
        self._at = self._run_start = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        place = offset + (0, self._at, self._size)[whence]
        if place < 0:
            raise OSError(errno.EINVAL, "Seek before the start of the file")
        if not 0 <= place - self._at <= _BLOCK:
            self._run_start = place
        self._at = place
        return place

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer).cast("B")
        # Requests grow with a run of reads, so that at most a fifth of what is fetched is wasted.
        ahead = min((self._at - self._run_start) // 4, _MOST_AHEAD)
        data = self._blocks.read(self._url, self._at, self._at + len(view), ahead)
        view[: len(data)] = data
        self._at += len(data)
        return len(data)

    def readall(self) -> bytes:
        return self.read(max(0, self._size - self._at)) or b""


_SHARED: ContextVar[_Blocks | None] = ContextVar("blocks", default=None)


@contextmanager
def fetching_once() -> Iterator[None]:
    """Let all reads inside share what they fetch. The files must not change meanwhile."""
    token = _SHARED.set(_Blocks())
    try:
        yield
    finally:
        _SHARED.reset(token)


def is_read_in_parts(url: str) -> bool:
    """A web server need not serve ranges, so its files are copied whole."""
    return "://" in url and not is_web(url) and "::" not in url and not is_local(url)


def read_range(url: str, start: int, stop: int) -> bytes:
    blocks = _SHARED.get() if is_read_in_parts(url) else None
    return blocks.read(url, start, stop) if blocks else read_bytes(url, start, stop)


def check_serves_parts(url: str, what: str) -> None:
    """Raise if this file, which is `what`, is on a web server that gives only whole files."""
    if is_web(url) and not ((fs := locate(url)[0]).serves_parts(url) and fs.size(url)):
        raise InputError(
            f"{without_secrets(url)} is {what}, which is read in parts, but its server gives only "
            "whole files. Download the data, and give your copy."
        )


def open_url(url: str, is_archive: bool = False) -> IO[bytes]:
    """A file on a web server can only be read straight through, unless it `is_archive`."""
    if is_read_in_parts(url) or (is_archive and is_web(url)):
        return io.BufferedReader(_RemoteFile(url, _SHARED.get() or _Blocks()))
    fs, path = locate(url)
    file: IO[bytes] = fs.open(path)
    return file
