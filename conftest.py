"""What the examples in the package's docstrings run with."""

import shutil
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def analysed_folder(tmp_path_factory):
    """Five assets, 119 dates of 2020, point-in-time values and a second series.

    All examples share it, so one that changes a folder makes its own.
    """
    parent = tmp_path_factory.mktemp("examples")
    shutil.unpack_archive(Path(__file__).parent / "tests/release/format-1.zip", parent)
    return str(parent / "out")


@pytest.fixture(autouse=True)
def _example_setting(request):
    """An example has `results` and an empty working directory, and leaves no figure open."""
    if not isinstance(request.node, pytest.DoctestItem):
        yield
        return
    from matplotlib import pyplot

    fixture = request.getfixturevalue
    pyplot.switch_backend("agg")
    fixture("doctest_namespace")["results"] = fixture("analysed_folder")
    fixture("monkeypatch").chdir(fixture("tmp_path"))
    yield
    pyplot.close("all")
