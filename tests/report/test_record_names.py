"""The short names of an export's inputs, as Windows would make them."""

import ntpath
from types import SimpleNamespace

import pytest

from fcix_dask.stages import checksums


@pytest.mark.parametrize("root", ["C:/Users/ann", "//desk/share/ann", "/home/ann"])
def test_inputs_of_one_name_keep_only_what_tells_them_apart(monkeypatch, root):
    monkeypatch.setattr(checksums, "os", SimpleNamespace(path=ntpath))
    locations = [f"{root}/us/p.csv", f"{root}/uk/p.csv"]
    parents = checksums._parents(locations)
    assert [checksums._short(each, parents[each]) for each in locations] == ["us/p.csv", "uk/p.csv"]
