"""The Financial Chaos Index, on Dask and Zarr."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fcix_dask._version import __version__
from fcix_dask.errors import ConvergenceWarning, FcixError, FcixWarning, InputError

if TYPE_CHECKING:
    from fcix_dask import analysis, plot
    from fcix_dask.api.demo import load_demo
    from fcix_dask.api.folders import build_index, explain, open_results, open_tensor, update
    from fcix_dask.api.index import chaos_index, save_index
    from fcix_dask.api.jobs import run, submit
    from fcix_dask.api.reading import read_prices
    from fcix_dask.api.results import Results

__all__ = [
    "ConvergenceWarning",
    "FcixError",
    "FcixWarning",
    "InputError",
    "Results",
    "__version__",
    "analysis",
    "build_index",
    "chaos_index",
    "explain",
    "load_demo",
    "open_results",
    "open_tensor",
    "plot",
    "read_prices",
    "run",
    "save_index",
    "submit",
    "update",
]

# Loaded on first use, so that `fcix --help` needs no NumPy.
_MODULES = {
    "demo": ("load_demo",),
    "folders": ("build_index", "explain", "open_results", "open_tensor", "update"),
    "index": ("chaos_index", "save_index"),
    "jobs": ("run", "submit"),
    "reading": ("read_prices",),
    "results": ("Results",),
}


def __getattr__(name: str) -> Any:
    if name in ("analysis", "plot"):
        return import_module(f"fcix_dask.{name}")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"fcix_dask.api.{module}"), name)
    raise AttributeError(f"module 'fcix_dask' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
