"""A results folder that several users change.

Files are replaced by renaming, so a writer needs to write only folders. A results folder passes its
group, and that group's rights, on to all that fcix makes in it.
"""

import os
import shlex
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fcix_dask.errors import FcixError, InputError
from fcix_dask.store.schema import ANALYSIS, EXPORT_WORK, HISTORY, INDEX, PRIVATE, TENSOR

_OUR_FOLDERS = (PRIVATE, HISTORY, TENSOR, INDEX, ANALYSIS)


class Unreadable(InputError, PermissionError):
    """A results folder that this user may not read."""


def is_inside_results(path: str) -> bool:
    """Whether a new file or folder is part of some results. All stores are made beneath PRIVATE."""
    is_export = f"/{PRIVATE}/work-{EXPORT_WORK}-" in path
    return not (is_export or {PRIVATE, HISTORY}.isdisjoint(path.split("/")))


def share_like_parent(path: str) -> None:
    """Give a file or folder of ours its parent's group, and open it to all who may write there.

    Where others may only read the parent, a umask that hides files from them is respected.
    """
    if sys.platform == "win32":
        return
    parent, own = os.stat(os.path.dirname(path)), os.stat(path)
    is_for_group = parent.st_mode & (stat.S_IWGRP | (own.st_mode & stat.S_IRGRP))
    if parent.st_mode & stat.S_ISVTX or not is_for_group:
        return
    is_folder, mode = stat.S_ISDIR(own.st_mode), own.st_mode
    # The user may not be in that group, and some file systems have no modes.
    with suppress(OSError):
        if own.st_gid != parent.st_gid:
            os.chown(path, -1, parent.st_gid)
            mode |= stat.S_ISGID if is_folder else 0  # The files in it then get the group too.
        if parent.st_mode & stat.S_IWGRP:
            # Those who may only read the results keep that right too, whatever our umask.
            mode |= parent.st_mode & (0o075 if is_folder else 0o044)
        if mode != own.st_mode:
            os.chmod(path, stat.S_IMODE(mode))


def keep_access(earlier: str, new: str) -> None:
    """Give a new file the mode and the group of the `earlier` one that it replaces, if any."""
    with suppress(OSError):
        found = os.stat(earlier)
        if sys.platform != "win32" and found.st_gid != os.stat(new).st_gid:
            os.chown(new, -1, found.st_gid)
        os.chmod(new, stat.S_IMODE(found.st_mode))


def _folders_in(path: str) -> Iterator[str]:
    """A folder and all beneath it. Each is given before it is opened, and no chunks are listed."""
    yield path
    # Another writer may be moving it. The lock then keeps us out.
    with suppress(FileNotFoundError):
        if not os.access(f"{path}/.zarray", os.F_OK):
            with os.scandir(path) as entries:
                inner = [each.name for each in entries if each.is_dir(follow_symlinks=False)]
            for name in inner:
                yield from _folders_in(f"{path}/{name}")


def _obstacles(folder: str) -> Iterator[str]:
    """The folders that we may not change, and others' stores in a folder that is sticky."""
    if not _may_change(folder):
        yield folder
    own = os.stat(folder)
    keeps_others = own.st_mode & stat.S_ISVTX and os.geteuid() not in (0, own.st_uid)
    for entry in list(os.scandir(folder)):
        if entry.name in _OUR_FOLDERS and entry.is_dir():
            if keeps_others and entry.stat().st_uid != os.geteuid():
                yield entry.path
            yield from (each for each in _folders_in(entry.path) if not _may_change(each))


def _may_change(path: str) -> bool:
    return os.access(path, os.R_OK | os.W_OK | os.X_OK) or not os.access(path, os.F_OK)


def _user_name(uid: int) -> str:
    import pwd

    with suppress(KeyError):
        return pwd.getpwuid(uid).pw_name
    return f"user {uid}"


def check_may_change(folder: str, name: str) -> None:
    """Raise unless every step of a publication in this local folder will be allowed."""
    if sys.platform == "win32" or (place := next(_obstacles(folder), None)) is None:
        return
    shown = name + place.removeprefix(folder)
    if os.statvfs(place).f_flag & os.ST_RDONLY:
        raise InputError(f"{shown} is on a read-only disk. Work on a copy of {name}.")
    if (owner := os.stat(place).st_uid) == os.geteuid():
        raise InputError(
            f"{shown} is read-only. To change it, run: chmod -R u+rwX {shlex.quote(folder)}"
        )
    raise InputError(
        f"{name} cannot be written, as {shown} belongs to {_user_name(owner)}. Choose another "
        f"folder, or ask them {_to_share(folder, 'g+rwX,-t')}"
    )


def _to_share(folder: str, mode: str) -> str:
    quoted = shlex.quote(folder)
    return (
        "to share it with a GROUP that you are both in: "
        f"chgrp -fR GROUP {quoted}; chmod -fR {mode} {quoted}"
    )


@contextmanager
def explaining_denials(folder: str) -> Iterator[None]:
    """Word the system's refusal to let us read in this local folder."""
    try:
        yield
    except PermissionError as error:
        is_inside = str(error.filename).startswith(f"{folder}/")
        if isinstance(error, FcixError) or not is_inside or sys.platform == "win32":
            raise
        raise Unreadable(
            f"You may not read {error.filename}. Ask the folder's owner {_to_share(folder, 'g+rX')}"
        ) from None
