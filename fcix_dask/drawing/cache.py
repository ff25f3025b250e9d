"""A place for Matplotlib's cache, for a user whose home is read-only."""

import atexit
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def _usual_folders() -> list[Path]:
    if not sys.platform.startswith(("linux", "freebsd")):
        return [Path.home() / ".matplotlib"]
    roots = {"XDG_CONFIG_HOME": ".config", "XDG_CACHE_HOME": ".cache"}
    return [
        Path(os.environ.get(name) or Path.home() / own, "matplotlib") for name, own in roots.items()
    ]


def _may_write(folder: Path) -> bool:
    """Whether the folder, or else the nearest one above it that exists, can be written."""
    nearest = next((each for each in (folder, *folder.parents) if os.access(each, os.F_OK)), folder)
    return os.access(nearest, os.W_OK | os.X_OK)


def provide_cache_folder() -> None:
    """Give Matplotlib a temporary folder if it needs one. Call this before importing it.

    It would make one by itself, but with a warning from each process, workers included.
    """
    with suppress(RuntimeError):  # There may be no home at all.
        if os.environ.get("MPLCONFIGDIR") or all(map(_may_write, _usual_folders())):
            return
    with suppress(OSError):  # Matplotlib says what it lacks, if it is used.
        folder = os.environ["MPLCONFIGDIR"] = tempfile.mkdtemp(prefix="fcix-matplotlib-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
