"""Put a fitted index, its tensor and its CSV files into a folder."""

import hashlib
from contextlib import suppress

import xarray as xr

from fcix_dask._files import exists, read_bytes, write_whole
from fcix_dask.errors import Diagnostics, log
from fcix_dask.index.compute import Computed
from fcix_dask.index.sources import Source
from fcix_dask.index.workspace import StagedWorkspace, UpdateWorkspace
from fcix_dask.returns import audit, suspects
from fcix_dask.returns.audit import AuditEntry
from fcix_dask.returns.suspects import summarise_suspects
from fcix_dask.spelling import command, for_command
from fcix_dask.stamps import stamp_text
from fcix_dask.store.chunks import DamagedStore
from fcix_dask.store.datasets import attributes, write_store
from fcix_dask.store.folder import Writer
from fcix_dask.store.publish import Step
from fcix_dask.store.records import as_group
from fcix_dask.store.schema import ANALYSIS, AUDIT, INDEX, SERIES, SUSPECTS, TENSOR, identity
from fcix_dask.store.staleness import staleness
from fcix_dask.store.tables import write_csv
from fcix_dask.store.writing import labels


def _seal_tensor(workspace: StagedWorkspace, source: Source, attrs: dict[str, object]) -> None:
    coords: dict[str, object] = {"time": source.times}
    if "returns" in workspace.arrays:
        coords["asset"] = labels(source.stored_assets)
    if "comparison" in workspace.arrays:
        coords |= {name: labels(source.assets) for name in ("asset_i", "asset_j")}
    frame = xr.Dataset(coords=coords, attrs=attrs)
    write_store(f"{workspace.writer.staged}/{TENSOR}", frame, workspace.arrays)


def _stage_suspects(writer: Writer, computed: Computed, diagnostics: Diagnostics) -> list[Step]:
    """Users write in suspects.csv, so one that is not as we left it is kept under another name."""
    folder, steps = writer.folder, list[Step]()
    write_csv(f"{writer.staged}/{SUSPECTS}", suspects.COLUMNS, computed.suspects.rows)
    computed.index.attrs["suspects_digest"] = _digest(read_bytes(f"{writer.staged}/{SUSPECTS}"))
    if exists(folder / SUSPECTS):
        found, ours = read_bytes(folder / SUSPECTS), None
        with suppress(DamagedStore):
            ours = (attributes(folder / INDEX) or {}).get("suspects_digest")
        if _digest(found) not in (ours, computed.index.attrs["suspects_digest"]):
            name = f"suspects-edited-{_digest(found)}.csv"
            write_whole(f"{writer.staged}/{name}", found)
            steps.append(("file", name))
            diagnostics.note(f"Your edited {SUSPECTS} is kept as {folder.name}/{name}.")
    return [*steps, ("file", SUSPECTS)]


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:8]


def publish_index(
    workspace: StagedWorkspace,
    computed: Computed,
    fingerprint: str,
    attrs: dict[str, object],
    reading_audit: list[AuditEntry],
    diagnostics: Diagnostics,
) -> None:
    """`attrs` say what the results were made from, and go into both stores."""
    writer, index, entries = workspace.writer, computed.index, [*reading_audit, *computed.audit]
    tensor_step: Step = ("remove", TENSOR)
    if workspace.arrays:
        _seal_tensor(workspace, computed.source, identity("tensor", fingerprint) | attrs)
        tensor_step = ("extend" if isinstance(workspace, UpdateWorkspace) else "replace", TENSOR)
    index.attrs |= identity("index", fingerprint) | attrs
    index.attrs |= {
        **computed.source.tables.stored(),
        "suspects_summary": summarise_suspects(computed.suspects),
        "notes": diagnostics.notes,
        "warnings": diagnostics.warnings,
        "set_aside": list(map(for_command, audit.summarise(entries))),
    }
    steps: list[Step] = [("replace", INDEX), *_stage_suspects(writer, computed, diagnostics)]
    groups = {
        "/": index,
        "audit": as_group(audit.COLUMNS, entries),
        "suspects": as_group(suspects.COLUMNS, computed.suspects.rows),
    }
    write_store(f"{writer.staged}/{INDEX}", xr.DataTree.from_dict(groups))
    names = [name for name in ("fcix", "n_assets", "fcix_point_in_time") if name in index]
    columns = [stamp_text(index["time"].values), *(index[name].values.tolist() for name in names)]
    write_csv(f"{writer.staged}/{SERIES}", ["date", *names], zip(*columns, strict=True))
    write_csv(f"{writer.staged}/{AUDIT}", audit.COLUMNS, entries)
    steps += [("file", SERIES), ("file", AUDIT)]
    # The index is the commit point: its tensor comes before it, and an old one goes after.
    writer.publish([*steps, tensor_step] if tensor_step[0] == "remove" else [tensor_step, *steps])
    for name, is_stale in staleness(writer.folder.url).items():
        if is_stale:
            stage = "analyze" if name == ANALYSIS else "report"
            log.info(f"{name} is now stale. Renew it with: {command(stage, writer.folder.name)}")
