"""A file that a writer replaces while a reader has it, on NFS and on Windows."""

import builtins
import errno
import os
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
from helpers import market

from fcix_dask import build_index
from fcix_dask.store import files, retries
from fcix_dask.store.lock import Lock, last_record


@pytest.fixture
def fail_first_tries(here, monkeypatch):
    """Make each first try at a path fail with this code. It gives the paths that did."""

    def start(code, *functions):
        failed = set()

        def flaky(function):
            def call(path, *rest, **keywords):
                if str(path).startswith(str(here)) and (function, path) not in failed:
                    failed.add((function, path))
                    raise OSError(code, os.strerror(code), path)
                return function(path, *rest, **keywords)

            return call

        for module, name in functions:
            monkeypatch.setattr(module, name, flaky(getattr(module, name)))
        return failed

    return start


def test_a_stale_handle_is_opened_again(here, fail_first_tries):
    results = build_index(market(30), "out")
    lock = Lock(f"{here}/out/.fcix", "out")
    failed = fail_first_tries(errno.ESTALE, (builtins, "open"), (os, "stat"), (os, "scandir"))
    assert last_record(f"{here}/out/.fcix")["pid"] == os.getpid()
    lock.release()
    assert results.status()["state"] == "complete"
    names = {os.path.basename(path) for _, path in failed}
    assert names >= {"lock.0", "publishing.json", "submitted.json", ".zmetadata", "0.0"}


def test_windows_waits_for_a_file_that_is_in_use(here, monkeypatch, fail_first_tries):
    monkeypatch.setattr(retries, "sys", SimpleNamespace(platform="win32"))
    failed = fail_first_tries(errno.EACCES, (os, "replace"))
    assert build_index(market(30), "out").status()["state"] == "complete"
    assert {os.path.basename(path) for _, path in failed} >= {"index.zarr", "fcix.csv"}


@pytest.mark.parametrize(("code", "tries"), [(errno.ESTALE, 3), (errno.EIO, 1)])
def test_an_error_that_lasts_is_raised(monkeypatch, code, tries):
    monkeypatch.setattr(retries, "_PAUSES", (0, 0))
    monkeypatch.setattr(os, "replace", move := Mock(side_effect=OSError(code, "Lasting")))
    with pytest.raises(OSError, match="Lasting"):
        files.rename("old", "new")
    assert move.call_count == tries
