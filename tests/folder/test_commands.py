"""The names under which a folder records its inputs."""

import ntpath
from types import SimpleNamespace

import pytest

from fcix_dask.errors import without_secrets
from fcix_dask.folder import commands


@pytest.mark.parametrize("root", ["C:/Users/ann", "//desk/share/ann", "/home/ann"])
def test_inputs_of_one_name_keep_only_what_tells_them_apart(monkeypatch, root):
    monkeypatch.setattr(commands, "os", SimpleNamespace(path=ntpath))
    monkeypatch.setattr(commands, "absolute", str)
    locations = [f"{root}/us/p.csv", f"{root}/uk/p.csv"]
    assert list(map(commands.ShortNames(locations).of, locations)) == ["us/p.csv", "uk/p.csv"]


@pytest.mark.parametrize("password", ["x@y", "x:y@@z", "x%40y", "x/y", "x#y", "x?y", "[x", ""])
@pytest.mark.parametrize("start", ["http://", "--weights=https://", "simplecache::http://"])
def test_no_part_of_a_password_is_kept(start, password):
    place = "127.0.0.1:80/a/p.csv"
    assert without_secrets(f"{start}me:{password}@{place}?key=1") == start + place


@pytest.mark.parametrize("url", ["http://[::1]:80/a@b/p.csv", "s3://bucket/a@b/p?.csv", "a@b.csv"])
def test_an_address_without_secrets_stays(url):
    assert without_secrets(url) == url
