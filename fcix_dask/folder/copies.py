"""A folder's CSV files. They are copies of what index.zarr holds, and users may edit them."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fcix_dask.analysis.level import level_of
from fcix_dask.errors import Diagnostics
from fcix_dask.folder.earlier_releases import is_copy_without_digest
from fcix_dask.folder.manifest import is_readable, is_weighted
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.market_hours import periods_per_year_so_far
from fcix_dask.returns import audit, suspects
from fcix_dask.returns.audit import AuditEntry
from fcix_dask.returns.suspects import Suspect
from fcix_dask.stamps import stamp_text
from fcix_dask.store.csv_files import csv_bytes
from fcix_dask.store.files import write_whole
from fcix_dask.store.publish import Step
from fcix_dask.store.schema import AUDIT, GROUPS, INDEX, SERIES, SUSPECTS
from fcix_dask.store.staging import StagedWork

Columns = Mapping[str, Sequence[Any] | np.ndarray]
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
    index: xr.Dataset, lag: int, entries: Sequence[AuditEntry], found: Sequence[Suspect]
) -> dict[str, Columns]:
    """The columns of each file, by its name."""
    series = {name: index[name].values for name in _SERIES if name in index}
    tables: dict[str, Columns] = {
        SERIES: {"date": stamp_text(index["time"].values), **series},
        AUDIT: _by_column(audit.COLUMNS, audit.as_rows(entries)),
        SUSPECTS: _by_column(suspects.COLUMNS, found),
    }
    if "group" in index.dims:
        tables[GROUPS] = _group_columns(index, lag)
    return tables


def _by_column(names: Sequence[str], rows: Sequence[Sequence[object]]) -> Columns:
    return {name: [row[at] for row in rows] for at, name in enumerate(names)}


def _group_columns(index: xr.Dataset, lag: int) -> Columns:
    dates, groups = np.array(stamp_text(index["time"].values), object), index["group"].values
    per_year = periods_per_year_so_far(index["time"].values)
    levels = [level_of(own, lag, per_year) for _, own in index["fcix_by_group"].to_pandas().items()]
    weights = {"weight": index["weight_by_group"].values.ravel()} if is_weighted(index) else {}
    return {
        "date": dates.repeat(len(groups)),
        "group": np.tile(groups, len(dates)),
        "fcix": index["fcix_by_group"].values.ravel(),
        "contribution": index["contribution"].values.ravel(),
        "n_assets": index["n_assets_by_group"].values.ravel(),
        "return": index["return_by_group"].values.ravel(),
        "level": np.column_stack(levels).ravel(),
        **weights,
    }


def stage_copies(
    before: Snapshot, work: StagedWork, tables: Mapping[str, Columns], diagnostics: Diagnostics
) -> StagedCopies:
    """Write the files with the staged work. One that the user edited is kept under another name."""
    has_manifest = is_readable(before.view.store(INDEX), "index")
    earlier = before.manifest.csv_digests if has_manifest else {}
    steps, digests = [], {}
    for name, columns in tables.items():
        write_whole(work / name, data := csv_bytes(columns))
        digests[name] = _digest(data)
        found = before.view.read(name)
        if (
            found
            and _digest(found) not in (earlier.get(name), digests[name])
            and not is_copy_without_digest(name, found, earlier)
        ):
            kept = f"{name.removesuffix('.csv')}-edited-{_digest(found)}.csv"
            write_whole(work / kept, found)
            steps.append(Step("file", kept))
            diagnostics.note(f"Your edited {name} is kept as {before.folder.name}/{kept}.")
        steps.append(Step("file", name))
    for name in earlier.keys() - tables.keys():
        if _digest(before.view.read(name) or b"") == earlier[name]:
            steps.append(Step("remove", name))
    return StagedCopies(steps, digests)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:8]
