"""Write among a user's own files: exports, figures, notes and reports.

Nothing is replaced unless we wrote it, and a writer that is killed leaves no half of anything.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from fcix_dask.errors import InputError, log, some, without_secrets
from fcix_dask.store.files import (
    absolute,
    exists,
    is_file,
    link_target,
    read_bytes,
    read_if_present,
    read_streamed,
    remove,
    remove_partials,
    write_streamed,
    write_whole,
)
from fcix_dask.store.publish import Step
from fcix_dask.store.schema import EXPORT_WORK
from fcix_dask.store.staging import writing


def _in_the_way(url: str, remedy: str) -> InputError:
    return InputError(
        f"{without_secrets(url)} exists, and is not as fcix left it, so it stays. {remedy}"
    )


def check_replaceable(url: str, is_ours: Callable[[bytes], bool], remedy: str) -> None:
    """Raise unless the name is free, or is that of an empty file or of one that `is_ours`."""
    if exists(url) and not (is_file(url) and (not (data := read_bytes(url)) or is_ours(data))):
        raise _in_the_way(url, remedy)


def write_user_file(url: str, data: bytes, is_ours: Callable[[bytes], bool], remedy: str) -> None:
    """Write one file, in place of none but an earlier one that `is_ours`."""
    check_replaceable(url, is_ours, remedy)
    remove_partials(target := link_target(url))
    write_whole(target, data, durable=True)


def write_user_files(
    folder: str,
    files: Mapping[str, Iterable[bytes]],
    list_name: str,
    about: Mapping[str, Any],
    remedy: str,
    overwrite: bool = False,
    keeps_earlier: bool = False,
) -> None:
    """Put files into a folder all at once, in place of an earlier set. Others are left alone.

    The JSON file `list_name` gets `about`, which must have the key 'made_by', and each file's
    SHA-256. By those the next call knows the files that nobody has changed. Those that it
    does not write again are deleted, unless it `keeps_earlier` ones.
    """
    url = absolute(folder)
    with writing(url, without_secrets(folder), list_name, lambda: None) as writer:
        for unfinished in writer.unfinished_work(f"work-{EXPORT_WORK}-"):
            remove(unfinished)
        work, ours = (
            writer.stage(EXPORT_WORK, "files"),
            _unchanged(url, list_name, about["made_by"]),
        )
        for path, parts in files.items():
            write_streamed(work / path, parts)
        digests = {path: _sha256(work / path) for path in files}
        for path in () if overwrite else (list_name, *files):
            place = f"{url}/{path}"
            is_free = path in ours or not exists(place)
            if not (is_free or (is_file(place) and _sha256(place) == digests.get(path))):
                raise _in_the_way(f"{folder}/{path}", remedy)
        outdated = sorted(ours - {list_name, *files})
        if keeps_earlier:
            digests |= {path: _sha256(f"{url}/{path}") for path in outdated}
            outdated = []
        listing = json.dumps({**about, "files": digests}, indent=2) + "\n"
        write_whole(work / list_name, listing.encode())
        moves = [Step("file", path) for path in (*files, list_name)]
        work.publish([*moves, *(Step("remove", path) for path in outdated)])
    if outdated:
        log.info(f"Removed what only the earlier export had: {some(outdated, 3)}.")


def _sha256(url: str) -> str:
    digest = hashlib.sha256()
    for part in read_streamed(url):
        digest.update(part)
    return digest.hexdigest()


def _unchanged(folder: str, list_name: str, made_by: str) -> set[str]:
    """The files that an earlier call wrote to this folder, and that nobody has changed since."""
    try:
        listing = json.loads(read_if_present(f"{folder}/{list_name}") or b"")
        digests = dict(listing["files"]) if listing["made_by"] == made_by else None
    except (ValueError, KeyError, TypeError):
        digests = None
    if digests is None:
        return set()
    return {list_name} | {
        path
        for path, digest in digests.items()
        if ".." not in path
        and is_file(f"{folder}/{path}")
        and _sha256(f"{folder}/{path}") == digest
    }
