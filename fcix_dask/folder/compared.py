"""What an analysis sets beside the index: series from tables, and other results folders."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import pandas as pd
import xarray as xr

from fcix_dask.errors import InputError, StorageError, log, some
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import is_weighted
from fcix_dask.folder.snapshot import Snapshot, read_folder
from fcix_dask.inputs.locations import file_and_column
from fcix_dask.inputs.side_tables.series import read_series
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.settings import AnalysisOptions
from fcix_dask.store.file_systems import is_web
from fcix_dask.store.files import exists, is_folder
from fcix_dask.store.reading import Store
from fcix_dask.store.schema import INDEX


@dataclass(frozen=True)
class Compared:
    """The `series` by name, and as `markets` the levels of those that are another folder's.

    `names` are those that the user gave, each of which may stand for several series.
    """

    series: dict[str, pd.Series] = field(default_factory=dict)
    markets: dict[str, xr.Dataset] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)


def read_compared(options: AnalysisOptions, tables: Mapping[str, TableLike] = {}) -> Compared:
    """Read the `tables`, and the files and folders that the options name."""
    sources = options.compare | dict(tables)
    compared = Compared(names=list(sources))
    for name, source in sources.items():
        location, column = file_and_column(source) if isinstance(source, str) else ("", None)
        if not (location and is_results(location)):
            compared.series.update(read_series(name, source))
            continue
        folder, column = Folder(location), column or "fcix"
        index = compared.markets[name] = read_folder(folder, partial(_variables, name=column))
        compared.series[name] = index[column].to_series().dropna().rename(None)
        log.info(
            f"Took {column} from the {'weighted ' * is_weighted(index)}index in {folder.name}."
        )
    return compared


def is_results(location: str) -> bool:
    index = f"{location.rstrip('/')}/{INDEX}"
    if not is_web(location):
        return is_folder(location) and exists(index)
    # A server may answer anything beneath a file. If it is at fault, reading the file says so.
    with suppress(StorageError):
        return "?" not in location and Store(index).is_ours
    return False


def _variables(snapshot: Snapshot, name: str) -> xr.Dataset:
    index = snapshot.variables(name, "level", "effective_assets")
    if name not in index.data_vars or index[name].dims != ("time",):
        known = [each for each, own in snapshot.index.items() if own.dims == ("time",)]
        raise InputError(
            f"{snapshot.folder.name} has no series {name!r}. It has {some(known, 12)}."
        )
    return index
