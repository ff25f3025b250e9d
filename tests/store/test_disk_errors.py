"""A disk's error is never taken for an absent file."""

import builtins
import errno
import itertools
import os
from contextlib import contextmanager
from pathlib import Path

import pytest
from helpers import close, market, quiet_index, snapshot

from fcix_dask import InputError, build_index, read_prices
from fcix_dask.store import files


@contextmanager
def failing_once(monkeypatch, place, number=1):
    """Give EIO to the `number`th stat, listing or opening of a path that has `place` in it."""
    calls, failed = itertools.count(1), []

    def flaky(function):
        def call(path, *arguments, **keywords):
            if place in str(path) and next(calls) == number:
                failed.append(path)
                raise OSError(errno.EIO, os.strerror(errno.EIO), str(path))
            return function(path, *arguments, **keywords)

        return call

    with monkeypatch.context() as patch:
        for module, name in ((os, "stat"), (os, "scandir"), (builtins, "open")):
            patch.setattr(module, name, flaky(getattr(module, name)))
        yield failed


@pytest.mark.parametrize("prefix", ["", "file://"])
@pytest.mark.parametrize(
    "name", ["exists", "is_file", "is_folder", "remove", "names_in", "files_in", "read_if_present"]
)
def test_each_look_at_the_disk_raises(here, monkeypatch, name, prefix):
    look = getattr(files, name)
    Path("file").touch()
    assert not look(f"{prefix}{here}/absent") and not look(f"{prefix}{here}/file/absent")
    with failing_once(monkeypatch, "flaky"), pytest.raises(OSError, match="Input/output"):
        look(f"{prefix}{here}/flaky")


@pytest.mark.parametrize("given", ["prices", "prices/*/*.csv"])
def test_a_subfolder_that_cannot_be_listed_is_not_passed_over(here, monkeypatch, given):
    for name, column in market().items():
        Path("prices", name).mkdir(parents=True)
        column.rename("Close").to_csv(f"prices/{name}/{name}.csv")
    with failing_once(monkeypatch, "prices/A03"), pytest.raises(InputError, match="Input/output"):
        read_prices(given)


def test_an_update_that_meets_one_error_changes_nothing_and_can_be_repeated(here, monkeypatch):
    prices = market(40)
    results = build_index(prices[:30], "out", chunk_rows=16)
    before = snapshot("out")
    for number in itertools.count(1):
        # Each try begins afresh, so that the error comes at each call in turn.
        files.remove("out/.fcix")
        with failing_once(monkeypatch, "0/tensor.zarr/returns", number) as failed:
            try:
                results.update(prices[29:])
                break
            except OSError as error:
                assert error.errno == errno.EIO and snapshot("out") == before
    assert number > 4 and not failed
    close(results.fcix, quiet_index(prices)["fcix"], 1e-10)
