"""Carry out an edit: write the chunks that change, fit again, and publish."""

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import xarray as xr

from fcix_dask.errors import Diagnostics
from fcix_dask.folder.history import UndoRecord, record_name
from fcix_dask.folder.manifest import Provenance
from fcix_dask.folder.publishing import Draft, publish_draft
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.folder.stored_weights import WEIGHT_LABELS
from fcix_dask.index.compounding import source_to_fit
from fcix_dask.index.compute import EarlierFit, compute_index
from fcix_dask.index.judgement import judged_otherwise_from
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.index.staged_workspace import StagedWorkspace, stored_source, write_returns
from fcix_dask.index.workspace import RunContext
from fcix_dask.parallel.executors import Executor
from fcix_dask.stamps import day_text
from fcix_dask.store.chunks import StoredArray
from fcix_dask.store.files import write_whole
from fcix_dask.store.publish import Step
from fcix_dask.store.schema import TENSOR
from fcix_dask.store.staging import StagedWork
from fcix_dask.updating.edit import FolderEdit


def apply_edit(
    before: Snapshot,
    edit: FolderEdit,
    work: StagedWork,
    executor: Executor,
    diagnostics: Diagnostics,
) -> Draft:
    """Stage the edited returns and fit them. The folder itself does not change yet."""
    plan, options = edit.returns.plan, edit.provenance.options
    workspace = _UpdateWorkspace(work, before, edit)
    array = workspace.array("returns", (len(plan.times), len(plan.assets)))
    write_returns(array, plan.rows, plan.chunks_to_write(array, edit.returns.changed), executor)

    left_out = set(options.exclude)
    source = stored_source(before.folder.name, plan.times, plan.assets, array, plan.stored.base)
    provenance = edit.provenance
    if provenance.last_day:
        provenance = replace(provenance, last_day=day_text(plan.times[-1]))
    source = source_to_fit(source, edit.reading_audit, provenance.compounded_to, plan.stored.base)
    source = source.with_assets([asset for asset in plan.assets if asset not in left_out])
    if weights := edit.weights.weights:
        source = replace(source, weights=workspace.keep_weights(weights, executor))
    run = RunContext(executor, diagnostics, workspace)
    earlier = EarlierFit(before.variables("x", "y"), edit.final, workspace.earlier_source)
    result = compute_index(source, options, edit.tables, run, earlier)
    warnings = with_standing_warnings(edit.provenance, diagnostics.warnings)
    return Draft(
        provenance, workspace, result, edit.reading_audit, edit.last_prices, warnings, edit.commands
    )


def with_standing_warnings(provenance: Provenance, warnings: list[str]) -> list[str]:
    """These warnings, after those from reading the folder's first input, which still hold."""
    return list(dict.fromkeys([*provenance.reading_warnings, *warnings]))


def publish_edit(
    before: Snapshot, draft: Draft, diagnostics: Diagnostics, record: UndoRecord | None = None
) -> xr.Dataset:
    """Publish the draft, with the `record` that takes it back. Unused chunks and records go."""
    first = []
    if record:
        name = record_name(draft.provenance.fingerprint)
        write_whole(draft.workspace.work / name, record.to_bytes())
        first.append(Step("file", name))
    kept = {each.id for each in draft.provenance.updates}
    unused = [record_name(each.id) for each in before.provenance.updates if each.id not in kept]
    for name, old in before.arrays.items():
        if name in draft.workspace.arrays:
            keys = set(old.keys()).difference(draft.workspace.arrays[name].keys())
            unused += [f"{TENSOR}/{name}/{key}" for key in sorted(keys)]
    if before.source.weights and not draft.result.source.weights:
        unused += [f"{TENSOR}/{name}" for name in ("weights", *WEIGHT_LABELS)]
    last = [Step("remove", name) for name in unused]
    return publish_draft(before, draft, diagnostics, first, last)


class _UpdateWorkspace(StagedWorkspace):
    """A workspace whose chunks lie over the folder's, so that only changed ones are written."""

    def __init__(self, work: StagedWork, before: Snapshot, edit: FolderEdit) -> None:
        super().__init__(work)
        self._old = before.arrays
        assert isinstance(before.source, ReturnsSource)
        self.earlier_source = replace(before.source, stored_assets=edit.returns.plan.stored.assets)
        self._changed = edit.returns.changed_rows()
        self._unchanged_snapshots = edit.weights.n_unchanged

    def array(self, name: str, shape: tuple[int, ...], rows: int = 0) -> StoredArray:
        array = super().array(name, shape, rows)
        if old := self._old.get(name):
            self.arrays[name] = replace(array, chunks=old.chunks, beneath=old.url)
        return self.arrays[name]

    def _weights_to_write(self, array: StoredArray) -> Collection[str]:
        """The chunks with a snapshot that changes, or with a name that is new."""
        n_names = self._old["weights"].shape[1] if "weights" in self._old else 0
        return [
            key
            for number, stop in enumerate(array.edges[1:])
            for key, (names,) in array.tiles(number)
            if stop > self._unchanged_snapshots or names.stop > n_names
        ]

    def in_order(self, source: ReturnsSource) -> ReturnsSource:
        kept = set(source.assets)
        earlier = (asset for asset in self.earlier_source.assets if asset in kept)
        return source.with_assets(list(dict.fromkeys([*earlier, *source.assets])))

    def _slices_to_write(self, source: ReturnsSource, array: StoredArray) -> Collection[str]:
        old, before = self._old["comparison"], self.earlier_source
        is_alike = (
            source.assets[: len(before.assets)] == before.assets
            and source.tables.for_the_fit == before.tables.for_the_fit
            and source.rules.drops_errors == before.rules.drops_errors
            and source.days is source
        )
        if not is_alike:
            return array.keys()
        stays = set(old.keys())
        is_changed = self._changed | (source.times >= judged_otherwise_from(before, source))
        for number, (start, stop) in enumerate(pairwise(array.edges)):
            # A lag carries a change into later dates.
            needed = slice(source.rules.first_row_needed(start), stop)
            if stop > old.shape[0] or is_changed[needed].any():
                stays -= {key for key, _ in array.tiles(number)}
        return set(array.keys()) - stays
