"""A Zarr store in a zip archive on a disk, at the archive's root or in its one folder."""

import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from fcix_dask.store.file_systems import is_local, locate
from fcix_dask.store.files import is_file

GROUP_FILES = (".zgroup", "zarr.json")
_ADDED_BY_MACOS = re.compile(r"__MACOSX/|\.DS_Store$")


def store_folder(names: Sequence[str]) -> str | None:
    """Where an archive's store lies: '' or 'folder/'. None if there is none, or more than it."""
    names = [name for name in names if not _ADDED_BY_MACOS.match(name)]
    tops = {name.partition("/")[0] for name in names}
    folders = ["", *(f"{top}/" for top in tops if len(tops) == 1)]
    return next((own for own in folders if any(own + each in names for each in GROUP_FILES)), None)


@dataclass(frozen=True)
class ZippedStore:
    """The archive's `path`, the store's `folder` in it, and its `files` as `files_in` has them."""

    path: str
    folder: str
    files: dict[str, dict[str, object]]

    @classmethod
    def at(cls, url: str) -> Self | None:
        """None if this is no such archive. The reader of files then says what else it is."""
        if not (url.lower().endswith(".zip") and is_local(url) and is_file(url)):
            return None
        path = locate(url)[1]
        try:
            with zipfile.ZipFile(path) as archive:
                members = [each for each in archive.infolist() if not each.is_dir()]
        except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
            return None
        if (folder := store_folder([each.filename for each in members])) is None:
            return None
        files: dict[str, dict[str, object]] = {
            each.filename.removeprefix(folder): {"size": each.file_size, "ETag": str(each.CRC)}
            for each in members
            if each.filename.startswith(folder)
        }
        return cls(path, folder, dict(sorted(files.items())))
