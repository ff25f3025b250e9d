"""Put a fitted index, its tensor and its CSV files into a folder."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from fcix_dask.errors import Diagnostics, log
from fcix_dask.folder.history import UpdateEntry
from fcix_dask.folder.location import Folder, Writer
from fcix_dask.folder.records import as_group
from fcix_dask.folder.staleness import staleness
from fcix_dask.index.compute import IndexResult
from fcix_dask.index.sources import Source
from fcix_dask.index.workspace import StagedWorkspace, UpdateWorkspace
from fcix_dask.messages import command, for_command
from fcix_dask.returns import audit, suspects
from fcix_dask.returns.audit import AuditEntry
from fcix_dask.returns.last_prices import LastPrices
from fcix_dask.returns.suspects import summarise_suspects
from fcix_dask.stamps import stamp_text
from fcix_dask.store.chunks import DamagedStore
from fcix_dask.store.csv_files import csv_bytes
from fcix_dask.store.datasets import attributes, write_store
from fcix_dask.store.files import exists, read_bytes, write_whole
from fcix_dask.store.publish import Step
from fcix_dask.store.schema import (
    ANALYSIS,
    AUDIT,
    GROUPS,
    INDEX,
    SERIES,
    SUSPECTS,
    TENSOR,
    identity,
)
from fcix_dask.store.writing import labels

Columns = Mapping[str, Sequence[Any] | np.ndarray]


def _seal_tensor(workspace: StagedWorkspace, source: Source, attrs: dict[str, object]) -> None:
    coords: dict[str, object] = {"time": source.times}
    if "returns" in workspace.arrays:
        coords["asset"] = labels(source.stored_assets)
    if "comparison" in workspace.arrays:
        coords |= {name: labels(source.assets) for name in ("asset_i", "asset_j")}
    frame = xr.Dataset(coords=coords, attrs=attrs)
    write_store(f"{workspace.writer.staged}/{TENSOR}", frame, workspace.arrays)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:8]


def _by_column(names: Sequence[str], rows: Sequence[Sequence[object]]) -> Columns:
    return {name: [row[at] for row in rows] for at, name in enumerate(names)}


def _group_columns(index: xr.Dataset) -> Columns:
    dates, groups = np.array(stamp_text(index["time"].values), object), index["group"].values
    return {
        "date": dates.repeat(len(groups)),
        "group": np.tile(groups, len(dates)),
        "fcix": index["fcix_by_group"].values.ravel(),
        "contribution": index["contribution"].values.ravel(),
        "n_assets": index["n_assets_by_group"].values.ravel(),
    }


def _written_digests(folder: Folder) -> dict[str, str]:
    with suppress(DamagedStore):
        return dict((attributes(folder / INDEX) or {}).get("csv_digests", {}))
    return {}


def _is_as_we_left_it(folder: Folder, name: str) -> bool:
    return exists(folder / name) and _digest(read_bytes(folder / name)) == _written_digests(
        folder
    ).get(name)


def _stage_copies(
    writer: Writer, index: xr.Dataset, tables: Mapping[str, Columns], diagnostics: Diagnostics
) -> list[Step]:
    """A CSV file that is not as we left it is kept under another name."""
    folder, steps, earlier = writer.folder, list[Step](), _written_digests(writer.folder)
    digests = index.attrs["csv_digests"] = {}
    for name, columns in tables.items():
        write_whole(f"{writer.staged}/{name}", data := csv_bytes(columns))
        digests[name] = _digest(data)
        found = read_bytes(folder / name) if exists(folder / name) else None
        is_from_before_digests = (
            name not in earlier and name in (SERIES, AUDIT) and folder.is_ours(name)
        )
        if (
            found
            and not is_from_before_digests
            and _digest(found) not in (earlier.get(name), digests[name])
        ):
            kept = f"{name.removesuffix('.csv')}-edited-{_digest(found)}.csv"
            write_whole(f"{writer.staged}/{kept}", found)
            steps.append(("file", kept))
            diagnostics.note(f"Your edited {name} is kept as {folder.name}/{kept}.")
        steps.append(("file", name))
    return steps


@dataclass(frozen=True)
class Provenance:
    """What results were made from. `attrs` go into both stores, and `audit` is from reading."""

    fingerprint: str
    attrs: dict[str, object]
    audit: list[AuditEntry]
    last_prices: LastPrices = field(default_factory=dict)
    updates: list[UpdateEntry] = field(default_factory=list)


def describe_index(computed: IndexResult, origin: Provenance, diagnostics: Diagnostics) -> None:
    computed.index.attrs |= identity("index", origin.fingerprint) | origin.attrs
    computed.index.attrs |= {
        **computed.source.tables.stored(),
        "updates": origin.updates,
        "suspects_summary": summarise_suspects(computed.suspects),
        "notes": diagnostics.notes,
        "warnings": diagnostics.warnings,
        "set_aside": list(map(for_command, audit.summarise([*origin.audit, *computed.audit]))),
    }


def publish_index(
    workspace: StagedWorkspace,
    computed: IndexResult,
    origin: Provenance,
    diagnostics: Diagnostics,
    first: Sequence[Step] = (),
    last: Sequence[Step] = (),
) -> None:
    """The index is the commit point: what it needs comes `first`, what it outdates `last`."""
    writer, index = workspace.writer, computed.index
    entries = audit.as_rows([*origin.audit, *computed.audit])
    if workspace.arrays:
        _seal_tensor(
            workspace, computed.source, identity("tensor", origin.fingerprint) | origin.attrs
        )
        first = [
            *first,
            ("extend" if isinstance(workspace, UpdateWorkspace) else "replace", TENSOR),
        ]
    else:
        last = [*last, ("remove", TENSOR)]
    describe_index(computed, origin, diagnostics)
    names = [name for name in ("fcix", "n_assets", "fcix_point_in_time", "level") if name in index]
    series = {name: index[name].values for name in names}
    tables: dict[str, Columns] = {
        SERIES: {"date": stamp_text(index["time"].values), **series},
        AUDIT: _by_column(audit.COLUMNS, entries),
        SUSPECTS: _by_column(suspects.COLUMNS, computed.suspects.rows),
    }
    if "group" in index.dims:
        tables[GROUPS] = _group_columns(index)
    elif _is_as_we_left_it(writer.folder, GROUPS):
        last = [*last, ("remove", GROUPS)]
    copies = _stage_copies(writer, index, tables, diagnostics)
    prices = [(asset, *own) for asset, own in origin.last_prices.items()]
    groups = {
        "/": index,
        "audit": as_group(audit.COLUMNS, entries),
        "suspects": as_group(suspects.COLUMNS, computed.suspects.rows),
        "last_prices": as_group(("asset", "date", "value"), prices),
    }
    write_store(f"{writer.staged}/{INDEX}", xr.DataTree.from_dict(groups))
    writer.publish([*first, ("replace", INDEX), *copies, *last])
    for name, is_stale in staleness(writer.folder.url).items():
        if is_stale:
            stage = "analyze" if name == ANALYSIS else "report"
            log.info(f"{name} is now stale. Renew it with: {command(stage, writer.folder.name)}")
