"""A folder's CSV files. They are copies of what index.zarr holds, and users may edit them."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr

from fcix_dask.analysis.level import level_of
from fcix_dask.errors import Diagnostics
from fcix_dask.folder.days import days_table
from fcix_dask.folder.manifest import is_readable, is_weighted
from fcix_dask.folder.migrate import is_copy_without_digest
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.market_hours import has_bars, periods_per_year_so_far
from fcix_dask.returns import audit, suspects
from fcix_dask.returns.audit import AuditEntry
from fcix_dask.returns.suspects import Suspect
from fcix_dask.stamps import text_unit
from fcix_dask.store.csv_files import Columns, Table, csv_parts, guarded, stamp_cells
from fcix_dask.store.files import read_bytes, read_streamed, write_streamed
from fcix_dask.store.publish import Step
from fcix_dask.store.schema import AUDIT, DAYS, GROUPS, INDEX, SERIES, SIGNATURE_BYTES, SUSPECTS
from fcix_dask.store.staging import StagedWork

_DIGITS = 8
_EMPTY = hashlib.sha256().hexdigest()[:_DIGITS]
# The columns of fcix.csv. Scripts may rely on their order, so new ones go last.
_SERIES = (
    "fcix", "n_assets", "fcix_point_in_time", "level", "market_return", "breadth", "comovement",
    "between_share", "effective_assets",
)  # fmt: skip


class StagedCopies(NamedTuple):
    """The steps that put the files in place, and each file's digest for the manifest."""

    steps: list[Step]
    digests: dict[str, str]


def csv_tables(
    index: xr.Dataset,
    lag: int,
    entries: Sequence[AuditEntry],
    found: Sequence[Suspect],
    with_series: bool,
) -> dict[str, Table]:
    """The table of each file, by its name."""
    tables = {SERIES: series_table(index)} if with_series else {}
    tables[AUDIT] = _of_records(audit.COLUMNS, audit.as_rows(entries))
    tables[SUSPECTS] = _of_records(suspects.COLUMNS, found)
    if with_series and "group" in index.dims:
        tables[GROUPS] = group_table(index, lag)
    if with_series and has_bars(index["time"].values):
        tables[DAYS] = day_table(days_table(index, lag))
    return tables


def _of_records(names: Sequence[str], records: Sequence[Sequence[object]]) -> Table:
    return Table(
        len(records),
        lambda rows: {name: [each[at] for each in records[rows]] for at, name in enumerate(names)},
    )


def series_table(index: xr.Dataset) -> Table:
    """The rows of fcix.csv."""
    times, series = (
        index["time"].values,
        {name: index[name].values for name in _SERIES if name in index},
    )
    unit = text_unit(times)

    def columns(rows: slice) -> Columns:
        return {"date": stamp_cells(times[rows], unit)} | {
            name: own[rows] for name, own in series.items()
        }

    return Table(len(times), columns)


def day_table(days: pd.DataFrame) -> Table:
    """The rows of days.csv."""
    dates = stamp_cells(days.index.to_numpy(), "D")
    return Table(
        len(days),
        lambda rows: {"date": dates[rows]} | {name: days[name].to_numpy()[rows] for name in days},
    )


def group_table(index: xr.Dataset, lag: int) -> Table:
    """The rows of groups.csv. An index of an earlier release has no returns by group."""
    times, names = index["time"].values, guarded(pa.array(index["group"].values))
    unit, per_year = text_unit(times), periods_per_year_so_far(times)
    levels = np.empty_like(fcix := index["fcix_by_group"].values)
    for at in range(len(names)):
        levels[:, at] = level_of(pd.Series(fcix[:, at]), lag, per_year)
    tables = {
        "fcix": fcix,
        "contribution": index["contribution"].values,
        "n_assets": index["n_assets_by_group"].values,
        **({"return": index["return_by_group"].values} if "return_by_group" in index else {}),
        "level": levels,
    }
    if is_weighted(index):
        tables["weight"] = index["weight_by_group"].values

    def columns(rows: slice) -> Columns:
        dates, groups = np.divmod(np.arange(len(times[rows]) * len(names)), len(names))
        labels = {"date": stamp_cells(times[rows], unit).take(dates), "group": names.take(groups)}
        return labels | {name: table[rows].ravel() for name, table in tables.items()}

    return Table(len(times), columns, len(names))


def stage_copies(
    before: Snapshot, work: StagedWork, tables: Mapping[str, Table], diagnostics: Diagnostics
) -> StagedCopies:
    """Write the files with the staged work. One that the user edited is kept under another name."""
    has_manifest = is_readable(before.view.store(INDEX), "index")
    earlier = before.manifest.csv_digests if has_manifest else {}
    steps, digests = [], {name: _write(work / name, table) for name, table in tables.items()}
    for name in dict.fromkeys([*tables, *earlier, SERIES]):
        place = before.view.place(name)
        found = _digest(read_streamed(place)) if place else _EMPTY
        is_edited = found not in (_EMPTY, earlier.get(name), digests.get(name))
        if is_edited and name not in (*tables, SERIES):
            continue
        if place and is_edited and not _is_from_first_release(name, place, earlier):
            kept = f"{name.removesuffix('.csv')}-edited-{found}.csv"
            write_streamed(work / kept, read_streamed(place))
            steps.append(Step("file", kept))
            diagnostics.note(f"Your edited {name} is kept as {before.folder.name}/{kept}.")
        if place or name in tables:
            steps.append(Step("file" if name in tables else "remove", name))
    return StagedCopies(steps, digests)


def _is_from_first_release(name: str, url: str, digests: Mapping[str, str]) -> bool:
    return is_copy_without_digest(name, read_bytes(url, 0, SIGNATURE_BYTES), digests)


def _write(url: str, table: Table) -> str:
    """Write the file, and give its digest."""
    digest = hashlib.sha256()

    def parts() -> Iterator[bytes]:
        for part in csv_parts(table):
            digest.update(part)
            yield part

    write_streamed(url, parts())
    return digest.hexdigest()[:_DIGITS]


def _digest(parts: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()[:_DIGITS]
