"""Put a fitted index, its tensor and its CSV files into a folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import xarray as xr

from fcix_dask.errors import Diagnostics, log
from fcix_dask.folder.commands import Command
from fcix_dask.folder.copies import csv_tables, stage_copies
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import Manifest, Provenance
from fcix_dask.folder.records import as_group
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.folder.staleness import staleness
from fcix_dask.folder.stored_weights import GROWTH, growth_group, weight_labels
from fcix_dask.index.compute import IndexResult
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.index.staged_workspace import StagedWorkspace
from fcix_dask.messages import command, for_command
from fcix_dask.returns import audit, suspects, verdicts
from fcix_dask.returns.audit import AuditEntry
from fcix_dask.returns.last_prices import LastPrices
from fcix_dask.returns.suspect_wording import summarise_suspects
from fcix_dask.store.datasets import write_store
from fcix_dask.store.publish import Step
from fcix_dask.store.schema import ANALYSIS, INDEX, TENSOR
from fcix_dask.store.writing import check_written, labels


@dataclass(frozen=True)
class Draft:
    """Results that are ready to be published. The `workspace` has the chunks of their tensor."""

    provenance: Provenance
    workspace: StagedWorkspace
    result: IndexResult
    reading_audit: list[AuditEntry]
    last_prices: LastPrices
    warnings: list[str]
    commands: list[Command]

    @property
    def entries(self) -> list[AuditEntry]:
        """The whole audit."""
        return [*self.reading_audit, *self.result.audit]

    @property
    def set_aside(self) -> list[str]:
        """The audit in a few lines."""
        made = self.provenance
        return audit.summarise(self.entries, made.options.max_move, bool(made.last_day))

    def index(self, notes: Sequence[str], csv_digests: Mapping[str, str] = {}) -> xr.Dataset:
        """The index with its manifest as attributes."""
        manifest = Manifest(
            provenance=self.provenance,
            tables=self.result.source.tables,
            fit=self.result.fit,
            suspects_summary=summarise_suspects(self.result.suspects),
            notes=list(notes),
            warnings=self.warnings,
            set_aside=list(map(for_command, self.set_aside)),
            csv_digests=dict(csv_digests),
            is_weighted=self.result.source.weights is not None,
        )
        return self.result.index.assign_attrs(manifest.attrs())


def publish_draft(
    before: Snapshot,
    draft: Draft,
    diagnostics: Diagnostics,
    first: Sequence[Step] = (),
    last: Sequence[Step] = (),
) -> xr.Dataset:
    """Put the draft in place of the results `before`, and give its index.

    Steps for what the new index needs come `first`, and those for what it outdates `last`.
    """
    work = draft.workspace.work
    result = draft.result
    lag, with_series = result.source.rules.lag, draft.provenance.options.csv
    tables = csv_tables(result.index, lag, draft.entries, result.suspects.rows, with_series)
    copies = stage_copies(before, work, tables, diagnostics)
    index = draft.index(diagnostics.notes, copies.digests)
    _stage_index(draft, index)
    if draft.workspace.arrays:
        first = [*first, _stage_tensor(draft)]
    else:
        last = [*last, Step("remove", TENSOR)]
    work.publish([*first, Step("replace", INDEX), *copies.steps, *last])
    _tell_of_stale(before.folder)
    return index


def _stage_index(draft: Draft, index: xr.Dataset) -> None:
    prices = [(asset, *own) for asset, own in draft.last_prices.items()]
    groups = {
        "/": index,
        "audit": as_group(audit.COLUMNS, audit.as_rows(draft.entries)),
        "suspects": as_group(suspects.COLUMNS, draft.result.suspects.rows),
        "last_prices": as_group(("asset", "date", "value"), prices),
        "commands": as_group(("command",), [(each.to_json(),) for each in draft.commands]),
    }
    if isinstance(source := draft.result.source, ReturnsSource):
        records = verdicts.as_records(source.verdicts, source.days.times, source.stored_assets)
        groups["verdicts"] = as_group(verdicts.STORED_COLUMNS, records)
        if source.growth:
            groups[GROWTH] = growth_group(source.growth)
    write_store(draft.workspace.work / INDEX, xr.DataTree.from_dict(groups))


def _stage_tensor(draft: Draft) -> Step:
    """Write the metadata of the staged chunks, and give the step that puts them in place."""
    source, arrays = draft.result.source, draft.workspace.arrays
    coords: dict[str, object] = {"time": source.days.times}
    if "returns" in arrays:
        coords["asset"] = labels(source.stored_assets)
    if "comparison" in arrays:
        coords |= {name: labels(source.assets) for name in ("asset_i", "asset_j")}
        if source.days is not source:
            coords["interval"] = source.times
    frame = xr.Dataset(coords=coords, attrs=draft.provenance.attrs("tensor"))
    if source.weights:
        frame.update(weight_labels(source.weights))
    for array in arrays.values():
        check_written(array, array.keys())
    write_store(draft.workspace.work / TENSOR, frame, arrays)
    lies_over_earlier_chunks = any(array.beneath for array in arrays.values())
    return Step("extend" if lies_over_earlier_chunks else "replace", TENSOR)


def _tell_of_stale(folder: Folder) -> None:
    for name, is_stale in staleness(folder.view()).items():
        if is_stale:
            remedy = _how_to_analyze(folder) if name == ANALYSIS else command("report", folder.name)
            log.info(f"{name} is now stale. Renew it with: {remedy}")


def _how_to_analyze(folder: Folder) -> str:
    """The command that renews the analysis, through the queue if this run is a submitted job."""
    note = folder.submission()
    if note and note.is_this_job and note.analyze_command:
        return note.analyze_command
    return command("analyze", folder.name)
