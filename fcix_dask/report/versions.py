"""The versions that a report or an export names."""

from importlib.metadata import version

from fcix_dask._version import __version__
from fcix_dask.folder.manifest import Manifest

_LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "zarr", "dask", "statsmodels", "ruptures")


def versions(manifest: Manifest) -> dict[str, str]:
    """The release that made the index, and all that is installed now."""
    ours = {"fcix-dask, for the index": manifest.version, "fcix-dask": __version__}
    return ours | {name: version(name) for name in _LIBRARIES}
