"""From what the user typed to a list of files."""

import errno
import glob
import hashlib
import posixpath
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from typing import IO, NamedTuple
from urllib.parse import unquote

from fcix_dask.errors import InputError, StorageError, did_you_mean, without_secrets
from fcix_dask.inputs.fetching import check_serves_parts, open_url
from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.stores.zipped import store_folder
from fcix_dask.messages import command
from fcix_dask.store.file_systems import is_web, locate
from fcix_dask.store.files import exists

_SUFFIXES = re.compile(
    r"(\.(csv|tsv|tab|txt|parquet|pq|xls[xmb]?|ods|dta|feather|arrows?|ipc|gz|bz2|xz))+$", re.I
)
_CLUTTER = re.compile(
    r"(^|/)(\.|~\$|__MACOSX/|_SUCCESS$|_(started|committed)_\d+$|_(common_)?metadata$|[^/]*\.zarr/)"
)
_PARTITION = re.compile(r"(?:^|(?<=/))(\w+)=([^/]+)/")


class NotPrices(InputError):
    """A file that is no price table at all. Inside a folder or archive it is skipped."""


@dataclass(frozen=True)
class InputFile:
    """One file, or one member of a zip archive."""

    url: str
    name: str
    size: int
    member: str | None = None
    may_skip: bool = False
    etag: str | None = None
    ticker: str | None = None
    crc: int = 0  # of a member
    offset: int = 0  # of a member, in its archive
    counts_from_1904: bool = False  # whether it is a workbook whose serial dates do

    @property
    def partitions(self) -> dict[str, str]:
        """The columns that folders such as date=2021-03-15 stand for."""
        pairs = _PARTITION.findall(self.name.replace("\\", "/"))
        return {key: unquote(value) for key, value in pairs}

    @property
    def stem(self) -> str:
        """The ticker that the file is named after."""
        if self.ticker:
            return self.ticker
        partitions = self.partitions
        if (at := vocabulary.first_named(list(partitions), vocabulary.ASSETS)) is not None:
            return list(partitions.values())[at]
        return _SUFFIXES.sub("", posixpath.basename(self.name.replace("\\", "/"))).strip()

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            file = open_url(self.url, is_archive=self.member is not None)
        except OSError as error:
            raise _unreachable(self.name, error) from None
        with file:
            if self.member is None:
                yield file
            else:
                with zipfile.ZipFile(file) as archive, archive.open(self.member) as member:
                    yield member


def _unreachable(name: str, error: Exception) -> InputError:
    cause = getattr(error, "strerror", None) or type(error).__name__
    return InputError(f"{name} cannot be opened ({cause}). Check the name and your access to it.")


def file_and_column(text: str) -> tuple[str, str | None]:
    """The parts of FILE:COLUMN. Both may hold colons, so the file is the longest that exists."""
    # The colons of a drive, a password and a port come before the path.
    first = host.end() if (host := re.search("://[^/]*", text)) else 2
    colons = [at for at in range(len(text) - 1, first - 1, -1) if text[at] == ":"]
    for at in [len(text), *colons] if colons else []:
        fs, path = locate(text[:at])
        # A web server may deny a file that it lacks. If it denies all, reading the file says so.
        with suppress(StorageError) if is_web(text) else nullcontext():
            if exists(text[:at]) or (_is_pattern(path) and fs.glob(path)):
                return text[:at], text[at + 1 :] or None
    return text, None


def _is_pattern(path: str) -> bool:
    """In a web address, a question mark begins the query."""
    return glob.has_magic(path.partition("?")[0] if is_web(path) else path)


def find_sources(inputs: Sequence[str]) -> list[InputFile]:
    if not inputs:
        raise InputError("No input was given. Name a file of prices, a folder, a glob or a URL.")
    found: dict[tuple[str, str | None], InputFile] = {}
    for given in inputs:
        try:
            files = _files(given)
        except OSError as error:
            raise _unreachable(without_secrets(given), error) from None
        for file in files:
            for source in _members(file) if file.name.lower().endswith(".zip") else [file]:
                found.setdefault((source.url, source.member), source)
    return list(found.values())


def _files(given: str) -> list[InputFile]:
    fs, path = locate(given)
    name = without_secrets(given)
    try:
        info = fs.info(path)
    except FileNotFoundError:
        info = None
    if info and info["type"] != "directory":
        url = given if "://" in given else path
        return [InputFile(url, name, info["size"] or 0, etag=info.get("ETag"))]
    if is_web(given):
        if info:
            raise InputError(f"{name} is a Zarr store, not a table. Give it to {command('index')}.")
        return _listed_on_the_web(given)
    if not info and not glob.has_magic(path):
        folder = posixpath.dirname(path)
        beside = fs.ls(folder) if "://" not in given and fs.isdir(folder) else []
        hint = did_you_mean(posixpath.basename(path), map(posixpath.basename, beside))
        raise InputError(f"{name} does not exist.{hint or ' Check the name.'}")
    entries = fs.find(path, detail=True) if info else fs.glob(path, detail=True)
    root = path if info else posixpath.dirname(re.split(r"[*?\[]", path)[0])
    shown_root = name.rstrip("/") if info else posixpath.dirname(re.split(r"[*?\[]", name)[0])
    files = []
    for each, entry in sorted(entries.items()):
        inside = each[len(root) :].lstrip("/")
        if entry["type"] != "directory" and not _CLUTTER.search(inside):
            url = fs.unstrip_protocol(each) if "://" in given else each
            shown = without_secrets(url) if "://" in given else posixpath.join(shown_root, inside)
            files.append(InputFile(url, shown, entry["size"], None, True, entry.get("ETag")))
    if not files:
        raise InputError(f"{name} holds no file. Check the name.")
    return files


def _listed_on_the_web(pattern: str) -> list[InputFile]:
    """The files that a server's pages of links name. Those pages tell no sizes."""
    name = without_secrets(pattern)
    if not _is_pattern(pattern):
        raise InputError(f"{name} does not exist, says its server. Check the address.")
    urls = sorted(locate(pattern)[0].glob(pattern))
    urls = [url for url in urls if not _CLUTTER.search(url[pattern.rfind("/") :])]
    if not urls:
        raise InputError(f"The server lists no file like {name}. Give the address of each file.")
    return [replace(file, may_skip=True) for url in urls for file in _files(url)]


def _check_is_archive(source: InputFile) -> None:
    """Raise unless a web server gives a zip archive here, and will give it in parts."""
    with source.open() as file:
        if file.read(512).lstrip().startswith(b"<"):
            raise InputError(
                f"{source.name} is a web page, not a zip archive. If it needs a login, download "
                "the archive in a browser, and give your copy."
            )
    check_serves_parts(source.url, "a zip archive")


def _members(archive: InputFile) -> list[InputFile]:
    if is_web(archive.url):
        _check_is_archive(archive)
    try:
        with open_url(archive.url, is_archive=True) as file, zipfile.ZipFile(file) as listing:
            members = [entry for entry in listing.infolist() if not entry.is_dir()]
    except StorageError:
        raise
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
        if getattr(error, "errno", None) not in (None, errno.EINVAL):
            raise _unreachable(archive.name, error) from None
        raise InputError(f"{archive.name} is not a whole zip archive. Download it again.") from None
    if not archive.may_skip and store_folder([each.filename for each in members]) is not None:
        raise InputError(
            f"{archive.name} is a zipped Zarr store, which is read only from a disk, as the one "
            f"input of {command('index')}. Give a local copy to that."
        )
    members = [entry for entry in members if not _CLUTTER.search(entry.filename)]
    if not members:
        raise InputError(f"{archive.name} holds no file. Check the download.")
    may_skip = archive.may_skip or len(members) > 1
    return [
        InputFile(
            archive.url,
            f"{archive.name}/{each.filename}",
            each.file_size,
            each.filename,
            may_skip,
            crc=each.CRC,
            offset=each.header_offset,
        )
        for each in sorted(members, key=lambda entry: entry.filename)
    ]


def bytes_to_digest(source: InputFile) -> int:
    """What `content_digests` reads. An archive or an object store has a checksum ready."""
    return 0 if source.member or source.etag else source.size


class FileDigest(NamedTuple):
    """What tells a file from any other: the SHA-256 of its bytes, or else its server's ETag."""

    size: int
    sha256: str | None
    etag: str | None = None


def _read_into(source: InputFile, digest: "hashlib._Hash") -> int:
    """Feed the digest with the file's bytes, and give their number."""
    size = 0
    with source.open() as file:
        while data := file.read(1 << 22):
            size += len(data)
            digest.update(data)
    return size


def file_digest(source: InputFile) -> FileDigest:
    """The SHA-256 of a file, or of the archive that holds it."""
    digest = hashlib.sha256()
    return FileDigest(_read_into(replace(source, member=None), digest), digest.hexdigest())


def _digest_of_name(source: InputFile) -> "hashlib._Hash":
    """A digest of the file's name, which may hold a ticker or a date, and of a ready checksum."""
    digest = hashlib.sha256(f"{source.stem} {source.etag}".encode(errors="replace"))
    others = (value for value in source.partitions.values() if value != source.stem)
    digest.update("/".join(others).encode(errors="replace"))
    if source.member:
        digest.update(f"{source.crc} {source.size}".encode())
    return digest


def named_digest(source: InputFile) -> str:
    """One digest of the file's name and its bytes."""
    digest = _digest_of_name(source)
    if not (source.member or source.etag):
        _read_into(source, digest)
    return digest.hexdigest()


def content_digests(source: InputFile) -> tuple[str, FileDigest | None]:
    """The digest of the file's name, and that of its bytes. A member of an archive has only one."""
    name = _digest_of_name(source).hexdigest()
    if source.member:
        return name, None
    return name, FileDigest(source.size, None, source.etag) if source.etag else file_digest(source)
