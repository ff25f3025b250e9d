"""Put a fitted index, its tensor and its CSV files into a folder."""

import xarray as xr

from fcix_dask.errors import Diagnostics, log
from fcix_dask.index.compute import Computed
from fcix_dask.index.sources import Source
from fcix_dask.index.workspace import StagedWorkspace, UpdateWorkspace
from fcix_dask.returns import audit
from fcix_dask.returns.audit import AuditEntry
from fcix_dask.spelling import command, for_command
from fcix_dask.stamps import stamp_text
from fcix_dask.store.datasets import write_store
from fcix_dask.store.publish import Step
from fcix_dask.store.schema import ANALYSIS, AUDIT, INDEX, SERIES, TENSOR, identity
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
        "members": computed.source.intervals,
        "notes": diagnostics.notes,
        "warnings": diagnostics.warnings,
        "set_aside": list(map(for_command, audit.summarise(entries))),
    }
    write_store(f"{writer.staged}/{INDEX}", index)
    names = [name for name in ("fcix", "n_assets", "fcix_point_in_time") if name in index]
    columns = [stamp_text(index["time"].values), *(index[name].values.tolist() for name in names)]
    write_csv(f"{writer.staged}/{SERIES}", ["date", *names], zip(*columns, strict=True))
    write_csv(f"{writer.staged}/{AUDIT}", audit.COLUMNS, entries)
    steps: list[Step] = [("replace", INDEX), ("file", SERIES), ("file", AUDIT)]
    # The index is the commit point: its tensor comes before it, and an old one goes after.
    writer.publish([*steps, tensor_step] if tensor_step[0] == "remove" else [tensor_step, *steps])
    for name, is_stale in staleness(writer.folder.url).items():
        if is_stale:
            stage = "analyze" if name == ANALYSIS else "report"
            log.info(f"{name} is now stale. Renew it with: {command(stage, writer.folder.name)}")
