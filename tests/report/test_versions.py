from importlib.metadata import PackageNotFoundError
from types import SimpleNamespace

import pytest

from fcix_dask.report import versions


@pytest.mark.parametrize("has_ruptures", [True, False])
def test_ruptures_is_named_only_where_it_is_installed(monkeypatch, has_ruptures):
    def version(name):
        if name == "ruptures" and not has_ruptures:
            raise PackageNotFoundError(name)
        return "1.2.3"

    monkeypatch.setattr(versions, "version", version)
    found = versions.versions(SimpleNamespace(version="0.0.1"))
    assert found["numpy"] == "1.2.3" and found["fcix-dask, for the index"] == "0.0.1"
    assert ("ruptures" in found) == has_ruptures
