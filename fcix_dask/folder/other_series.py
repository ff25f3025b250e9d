"""What an analysis sets beside the index: the VIX, other series or folders, and controls.

analysis.zarr keeps a copy of them, so that a later call needs none of their files.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask.errors import InputError, StorageError, log, some
from fcix_dask.folder.commands import Checksum, Command, ShortNames
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import IN_MEMORY, is_weighted, lag_of, unfinished_until
from fcix_dask.folder.snapshot import Snapshot, read_folder
from fcix_dask.inputs.locations import file_and_column
from fcix_dask.inputs.side_tables.series import read_series, read_vix
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.settings import AnalysisOptions
from fcix_dask.store.file_systems import is_web
from fcix_dask.store.files import exists, is_folder
from fcix_dask.store.reading import Store
from fcix_dask.store.schema import INDEX

# The options that give other series.
NAMED_ROLES = ("compare", "controls")
ROLES = ("vix", *NAMED_ROLES)
_MONTHLY_MEANS = ("level", "comovement")
_DATES, _VALUES = "given_date", "given_value"


class Market(NamedTuple):
    """The level of a results folder, and whether its last interval `is_unfinished`.

    The series that was taken from it `has_overlapping_values` if each repeats earlier returns.
    """

    level: pd.Series
    is_weighted: bool
    is_unfinished: bool
    has_overlapping_values: bool = False

    @classmethod
    def of(cls, index: xr.Dataset) -> "Market":
        return cls(index["level"].to_series(), is_weighted(index), bool(unfinished_until(index)))


@dataclass(frozen=True)
class GivenSeries:
    """The `series` that one option gave, by name. The VIX has the name 'vix'.

    `files` has the source of each name that the user gave, which may stand for several series. A
    name that stands for a results folder has its `markets`, and the `commands` that made it.
    """

    series: dict[str, pd.Series] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    checksums: list[Checksum] = field(default_factory=list)
    markets: dict[str, Market] = field(default_factory=dict)
    commands: dict[str, list[Command]] = field(default_factory=dict)


def read_given(
    options: AnalysisOptions, vix: TableLike | None = None, **tables: Mapping[str, TableLike]
) -> dict[str, GivenSeries]:
    """The series of each role that the options name. The tables stand in for files."""
    given = {}
    if (series := read_vix(options, vix)) is not None:
        given["vix"] = GivenSeries({"vix": series}, {"vix": IN_MEMORY})
        if file := options.vix:
            names = ShortNames([file])
            checksums = names.checksums_of_table("vix", file)
            given["vix"] = GivenSeries({"vix": series}, {"vix": names.of(file)}, checksums)
    for role in options.model_fields_set.intersection(NAMED_ROLES):
        given[role] = _read_named(role, getattr(options, role), tables.get(role, {}))
    return given


def _read_named(
    role: str, files: Mapping[str, str], tables: Mapping[str, TableLike]
) -> GivenSeries:
    given, names = GivenSeries(), ShortNames(file_and_column(text)[0] for text in files.values())
    for name, text in files.items():
        location, column = file_and_column(text)
        given.files[name] = names.of_table(text)
        if not is_results(location):
            given.series.update(read_series(role, name, text))
            given.checksums.extend(names.checksums_of_table(role, text))
            continue
        folder, column = Folder(location), column or "fcix"
        index, given.commands[name] = read_folder(folder, partial(_read_folder, name=column))
        given.series[name] = index[column].to_series().dropna().rename(None)
        given.markets[name] = Market.of(index)._replace(
            has_overlapping_values=lag_of(index) > 1 or column in _MONTHLY_MEANS
        )
        kind = "weighted index" if is_weighted(index) else "index"
        log.info(f"Took {column} from the {kind} in {folder.name}.")
    for name, table in tables.items():
        given.files[name] = IN_MEMORY
        given.series.update(read_series(role, name, table))
    return given


def is_results(location: str) -> bool:
    index = f"{location.rstrip('/')}/{INDEX}"
    if not is_web(location):
        return is_folder(location) and exists(index)
    # A server may answer anything beneath a file. If it is at fault, reading the file says so.
    with suppress(StorageError):
        return "?" not in location and Store(index).is_ours
    return False


def _read_folder(snapshot: Snapshot, name: str) -> tuple[xr.Dataset, list[Command]]:
    index = snapshot.variables(name, "level", "effective_assets")
    if name not in index.data_vars or index[name].dims != ("time",):
        known = [each for each, own in snapshot.index.items() if own.dims == ("time",)]
        raise InputError(
            f"{snapshot.folder.name} has no series {name!r}. It has {some(known, 12)}."
        )
    return index, snapshot.commands


def as_dataset(given: Mapping[str, GivenSeries]) -> xr.Dataset:
    """All series end to end, for the root of analysis.zarr. The attributes tell them apart."""
    parts: list[pd.Series] = []

    def rows_of(series: pd.Series) -> list[int]:
        start = sum(map(len, parts))
        parts.append(series)
        return [start, start + len(series)]

    contents = {
        role: {
            "series": [[name, rows_of(series)] for name, series in own.series.items()],
            "files": list(map(list, own.files.items())),
            "checksums": list(map(list, own.checksums)),
            "markets": [
                [name, rows_of(level), *facts] for name, (level, *facts) in own.markets.items()
            ],
            "commands": {
                name: [each.to_json() for each in commands]
                for name, commands in own.commands.items()
            },
        }
        for role, own in given.items()
    }
    if not parts:
        return xr.Dataset(attrs={"given": contents})
    dates = np.concatenate([series.index.to_numpy("M8[ns]") for series in parts])
    values = np.concatenate([series.to_numpy(float) for series in parts])
    return xr.Dataset(
        {_DATES: ("given", dates), _VALUES: ("given", values)}, attrs={"given": contents}
    )


def from_dataset(root: xr.Dataset) -> dict[str, GivenSeries]:
    """The series that `as_dataset` stored, by role. Format 1 stored none."""

    def series(rows: list[int]) -> pd.Series:
        return pd.Series(root[_VALUES].values[slice(*rows)], root[_DATES].values[slice(*rows)])

    contents: dict[str, Any] = root.attrs.get("given", {})
    return {
        role: GivenSeries(
            {name: series(rows) for name, rows in own["series"]},
            dict(own["files"]),
            [Checksum(*row) for row in own["checksums"]],
            {name: Market(series(rows), *facts) for name, rows, *facts in own["markets"]},
            {name: list(map(Command.from_json, rows)) for name, rows in own["commands"].items()},
        )
        for role, own in contents.items()
    }
