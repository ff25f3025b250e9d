"""The Financial Chaos Index, on Dask and Zarr."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fcix_dask._version import __version__
from fcix_dask.errors import ConvergenceWarning, FcixError, FcixWarning, InputError

if TYPE_CHECKING:
    from fcix_dask import analysis, plot
    from fcix_dask.api.folders import open_tensor, update
    from fcix_dask.api.index import chaos_index
    from fcix_dask.api.reading import read_prices
    from fcix_dask.stages.explain import explain

__all__ = [
    "ConvergenceWarning",
    "FcixError",
    "FcixWarning",
    "InputError",
    "__version__",
    "analysis",
    "chaos_index",
    "explain",
    "open_tensor",
    "plot",
    "read_prices",
    "update",
]

# Loaded on first use, so that `fcix --help` needs no NumPy.
_HOMES = {
    "chaos_index": "api.index",
    "explain": "stages.explain",
    "update": "api.folders",
    "open_tensor": "api.folders",
    "read_prices": "api.reading",
}


def __getattr__(name: str) -> Any:
    if name in ("analysis", "plot"):
        return import_module(f"fcix_dask.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'fcix_dask' has no attribute {name!r}")
    return getattr(import_module(f"fcix_dask.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
