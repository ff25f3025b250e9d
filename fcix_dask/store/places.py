"""The files and folders that workers must share with the driver, and the tests of that.

A path can exist on two machines and hold different things. So a worker must find what the driver
finds, and not just something of that name.
"""

import hashlib
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

from fcix_dask.errors import FcixError, without_secrets
from fcix_dask.messages import template_of
from fcix_dask.parallel.executors import Place, PlaceTest
from fcix_dask.store.file_systems import is_local
from fcix_dask.store.files import exists, file_info, read_bytes, read_each, remove, write_whole

# A job may have a million files. Those that share a disk or a bucket fare alike.
_MOST_FILES = 8
_FIRST_BYTES = 2**16
_STORE_METADATA = (".zattrs", "zarr.json", "time/.zarray", "time/zarr.json")
_REMOTE_REMEDY = "Give the workers the access to it that this machine has, such as keys or a role."


def _fault_of(test: PlaceTest) -> str | None:
    """What a test finds wrong, with an error of the storage as one more finding."""
    try:
        return test()
    except (OSError, FcixError) as error:
        return getattr(error, "strerror", None) or template_of(error).partition(". ")[0]


def _signature(url: str) -> str | None:
    """A cheap mark of a file's or a store's content; None if it is absent."""
    if (info := file_info(url)) is None:
        return None
    if not is_local(url):
        return ""  # A URL means the same everywhere.
    if info["type"] == "file":
        content = [str(info["size"]).encode(), read_bytes(url, 0, _FIRST_BYTES)]
    else:
        content = list(read_each(url, _STORE_METADATA).values())
    return hashlib.sha256(b"".join(content)).hexdigest()


def _compare(url: str, ours: str | None) -> str | None:
    found = _signature(url)
    if found == ours:
        return None
    return "it is not there" if found is None else "it differs from the one on this machine"


@dataclass(frozen=True)
class Readable(Place):
    """A file or a Zarr store that workers read."""

    url: str

    @property
    def use(self) -> str:
        return f"read {without_secrets(self.url)}"

    @property
    def remedy(self) -> str:
        if not is_local(self.url):
            return _REMOTE_REMEDY
        return "Put it on a disk that all workers mount under the same name, or in S3."

    @contextmanager
    def test(self) -> Iterator[PlaceTest]:
        yield partial(_fault_of, partial(_compare, self.url, _signature(self.url)))


def readable(urls: Sequence[str]) -> list[Readable]:
    """The places that stand for these files: all of a few, or an even sample of many."""
    sample = [*urls[:: max(1, math.ceil(len(urls) / _MOST_FILES))], *urls[-1:]]
    return list(map(Readable, dict.fromkeys(sample)))


def _write_beside(marker: str) -> str | None:
    if not exists(marker):
        return "it does not see what this machine writes there"
    write_whole(f"{marker}-{os.urandom(8).hex()}", b"")
    return None


@dataclass(frozen=True)
class Writable(Place):
    """A folder that workers write in. `probe` is a spare name in it, for the test's own files."""

    url: str
    probe: str

    @property
    def use(self) -> str:
        return f"write in {without_secrets(self.url)}"

    @property
    def remedy(self) -> str:
        if not is_local(self.url):
            return _REMOTE_REMEDY
        return "Keep the results on a disk that all workers mount and may write on, or in S3."

    @contextmanager
    def test(self) -> Iterator[PlaceTest]:
        folder = f"{self.url}/{self.probe}"
        marker = f"{folder}/{os.urandom(8).hex()}"
        write_whole(marker, b"")
        try:
            yield partial(_fault_of, partial(_write_beside, marker))
        finally:
            remove(folder)
