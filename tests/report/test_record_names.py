"""The short names of an export's inputs, as Windows would make them."""

import ntpath
from types import SimpleNamespace

import pytest

from fcix_dask.stages import export_inputs


@pytest.mark.parametrize("root", ["C:/Users/ann", "//desk/share/ann", "/home/ann"])
def test_inputs_of_one_name_keep_only_what_tells_them_apart(monkeypatch, root):
    monkeypatch.setattr(export_inputs, "os", SimpleNamespace(path=ntpath))
    locations = [f"{root}/us/p.csv", f"{root}/uk/p.csv"]
    parents = export_inputs._parents(locations)
    assert [export_inputs._short(each, parents[each]) for each in locations] == [
        "us/p.csv",
        "uk/p.csv",
    ]
