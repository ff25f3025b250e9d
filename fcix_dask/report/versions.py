"""The versions that a report or an export names."""

from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version

from fcix_dask._version import __version__
from fcix_dask.folder.manifest import Manifest

_LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "zarr", "dask", "statsmodels", "ruptures")


def versions(manifest: Manifest) -> dict[str, str]:
    """The release that made the index, and all that is installed now."""
    found = {"fcix-dask, for the index": manifest.version, "fcix-dask": __version__}
    for name in _LIBRARIES:
        # Newer Pythons have no ruptures.
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found
