"""The first stage: files or a Zarr store in; tensor.zarr, index.zarr and the CSV files out."""

from dataclasses import dataclass

import xarray as xr

from fcix_dask._files import absolute, exists
from fcix_dask.errors import Diagnostics, InputError, log, without_secrets
from fcix_dask.index.attribution import TOP
from fcix_dask.index.compute import compute_index
from fcix_dask.index.ingest import store_returns
from fcix_dask.index.sources import Membership
from fcix_dask.index.stored import in_place, settle_store_kind
from fcix_dask.index.workspace import StagedWorkspace
from fcix_dask.inputs.given import FileInput, Input, MemoryInput
from fcix_dask.inputs.members import load_members
from fcix_dask.inputs.panel import check_excluded
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.inputs.zarr_store import InputStore, is_store, open_input
from fcix_dask.parallel.executors import Executor
from fcix_dask.returns.audit import Reason, asset_entries
from fcix_dask.settings import IndexOptions
from fcix_dask.spelling import option
from fcix_dask.stages.publishing import publish_index
from fcix_dask.stages.session import Session
from fcix_dask.store import datasets, schema
from fcix_dask.store.folder import Folder, Writer
from fcix_dask.store.schema import AUDIT, INDEX, SERIES, TENSOR
from fcix_dask.store.writing import verify_chunks

_NOT_SETTINGS = {"inputs", "output", "overwrite"}


@dataclass(frozen=True)
class Plan:
    """All that can be known, and checked, before a cluster starts."""

    options: IndexOptions
    folder: Folder
    given: Input | InputStore
    intervals: Membership | None
    input_fingerprint: str
    diagnostics: Diagnostics

    @property
    def fingerprint(self) -> str:
        chosen = self.options.model_dump(exclude_defaults=True, exclude={*_NOT_SETTINGS, "members"})
        return schema.fingerprint(self.input_fingerprint, chosen, self.intervals)


def plan_index(options: IndexOptions, table: TableLike | None, members: TableLike | None) -> Plan:
    if options.output is None:
        raise InputError(f"No folder for the results was given. Pass {option('output')}.")
    folder, diagnostics = Folder(options.output), Diagnostics()
    intervals = load_members(options.members if members is None else members, options)
    stores = [each for each in options.inputs if is_store(each)]
    if not stores:
        given = (
            FileInput(options.inputs, folder.own_files, diagnostics)
            if table is None
            else MemoryInput(table, options, diagnostics)
        )
        digest = schema.fingerprint(given.digest)
        return Plan(options, folder, given, intervals, digest, diagnostics)
    name, url = without_secrets(stores[0]), absolute(stores[0])
    if len(options.inputs) > 1:
        raise InputError(f"{name} is a Zarr store, which must be the only input.")
    if url in (folder / TENSOR, folder / INDEX) or f"{folder.url}/".startswith(f"{url}/"):
        raise InputError(
            f"Results in {folder.name} would change the input {name}. Choose another "
            f"{option('output')}."
        )
    store = open_input(url, diagnostics)
    return Plan(options, folder, store, intervals, store.fingerprint, diagnostics)


def run_index(
    options: IndexOptions,
    session: Session,
    table: TableLike | None = None,
    members: TableLike | None = None,
) -> xr.Dataset:
    """A `table` of prices or of `members` stands in for the files that `options` would name."""
    plan = plan_index(options, table, members)
    with plan.folder.writing() as writer:
        session.work_for(writer)
        if is_done(plan):
            verify_chunks(plan.folder, session.executor)
            log.info(f"{plan.folder.name} already holds these results, and they are whole.")
            index = plan.folder.index()
            for warning in index.attrs["warnings"]:
                plan.diagnostics.warn(warning)
            return index
        writer.stage("index", plan.fingerprint)
        return _build(plan, writer, session.executor)


def is_done(plan: Plan) -> bool:
    """Whether the folder holds these very results. Raises if it holds others that must stay."""
    folder = plan.folder
    folder.check_ours(TENSOR, INDEX, SERIES, AUDIT)
    if plan.options.overwrite or not any(
        datasets.is_ours(folder / each) for each in (INDEX, TENSOR)
    ):
        return False
    attrs = datasets.attributes(folder / INDEX) or {}
    if attrs.get("fingerprint") != plan.fingerprint:
        same_input = attrs.get("input_fingerprint") == plan.input_fingerprint
        raise InputError(
            f"{folder.name} holds results from "
            f"{'other settings' if same_input else 'other input'}. Pass "
            f"{option('overwrite', True)} to replace them and any updates, or choose another "
            f"{option('output')}."
        )
    has_moved = isinstance(plan.given, InputStore) and attrs.get("input_store") != without_secrets(
        plan.given.url
    )
    return not has_moved and exists(folder / SERIES) and exists(folder / AUDIT)


def _build(plan: Plan, writer: Writer, executor: Executor) -> xr.Dataset:
    options, diagnostics, given = plan.options, plan.diagnostics, plan.given
    workspace = StagedWorkspace(writer)
    attrs: dict[str, object] = {
        "settings": options.model_dump(exclude=_NOT_SETTINGS)
        | {"members": options.members and without_secrets(absolute(options.members))},
        "inputs": [without_secrets(absolute(each)) for each in options.inputs],
        "input_fingerprint": plan.input_fingerprint,
    }
    if isinstance(given, InputStore):
        check_excluded(options.exclude, given.assets, without_secrets(given.url))
        kind = settle_store_kind(given, options, executor, diagnostics)
        source = in_place(given, options, kind)
        entries = asset_entries(Reason.EXCLUDED, options.exclude)
        attrs |= {"input_store": without_secrets(given.url), "input_kind": kind}
    else:
        source, entries, attrs["base_date"] = store_returns(
            given, options, workspace, executor, diagnostics
        )
    attrs["reading_warnings"] = list(diagnostics.warnings)
    computed = compute_index(source, options, plan.intervals, executor, diagnostics, workspace, TOP)
    publish_index(workspace, computed, plan.fingerprint, attrs, entries, diagnostics)
    return computed.index
