"""The first stage: files or a Zarr store in; tensor.zarr, index.zarr and the CSV files out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fcix_dask.errors import (
    Diagnostics,
    InputError,
    SummaryWarning,
    counted,
    log,
    warn_caller,
    without_secrets,
)
from fcix_dask.folder.location import Folder, Writer
from fcix_dask.folder.publishing import Provenance, publish_index
from fcix_dask.folder.source import (
    earlier_rules_note,
    settle_store_kind,
    source_from_store,
    with_names_of,
)
from fcix_dask.index.attribution import TOP
from fcix_dask.index.checks import PaddedDates
from fcix_dask.index.compute import compute_index
from fcix_dask.index.ingest import store_returns
from fcix_dask.index.workspace import StagedWorkspace
from fcix_dask.inputs.price_input import FileInput, MemoryInput, PriceInput
from fcix_dask.inputs.side_tables.asset_tables import (
    SIDE_TABLES,
    AssetTables,
    load_tables,
    side_files,
)
from fcix_dask.inputs.stores.input_store import InputStore, is_store, open_input
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.returns.audit import Reason, asset_entries, date_entries, summarise
from fcix_dask.returns.last_prices import LastPrices
from fcix_dask.returns.suspects import suspects_warning
from fcix_dask.settings import IndexOptions
from fcix_dask.stages.session import Session
from fcix_dask.store import datasets, schema
from fcix_dask.store.files import absolute, exists, remove
from fcix_dask.store.schema import AUDIT, GROUPS, HISTORY, INDEX, SERIES, TENSOR
from fcix_dask.store.writing import verify_chunks

_NOT_SETTINGS = {"inputs", "output", "overwrite"}


@dataclass(frozen=True)
class Plan:
    """All that can be known, and checked, before a cluster starts."""

    options: IndexOptions
    folder: Folder
    given: PriceInput | InputStore
    tables: AssetTables
    input_fingerprint: str
    diagnostics: Diagnostics

    @property
    def fingerprint(self) -> str:
        chosen = self.options.model_dump(
            exclude_defaults=True, exclude={*_NOT_SETTINGS, *SIDE_TABLES}
        )
        members, *others = self.tables.stored().values()
        return schema.fingerprint(self.input_fingerprint, chosen, members, *filter(None, others))


def plan_index(
    options: IndexOptions, table: TableLike | None, sides: Mapping[str, TableLike]
) -> Plan:
    if options.output is None:
        raise InputError(f"No folder for the results was given. Pass {option('output')}.")
    folder, diagnostics = Folder(options.output), Diagnostics()
    tables = load_tables(options, sides, diagnostics)
    stores = [each for each in options.inputs if is_store(each)]
    if not stores:
        given = (
            FileInput(options.inputs, folder.own_files, diagnostics)
            if table is None
            else MemoryInput(table, options, diagnostics)
        )
        digest = schema.fingerprint(given.digest)
        return Plan(options, folder, given, tables, digest, diagnostics)
    name, url = without_secrets(stores[0]), absolute(stores[0])
    if len(options.inputs) > 1:
        raise InputError(f"{name} is a Zarr store, which must be the only input.")
    if url in (folder / TENSOR, folder / INDEX) or f"{folder.url}/".startswith(f"{url}/"):
        raise InputError(
            f"Results in {folder.name} would change the input {name}. Choose another "
            f"{option('output')}."
        )
    store = open_input(url, diagnostics)
    return Plan(options, folder, store, tables, store.fingerprint, diagnostics)


def run_index(
    options: IndexOptions,
    session: Session,
    table: TableLike | None = None,
    sides: Mapping[str, TableLike] = {},
) -> xr.Dataset:
    """A `table` of prices and the tables in `sides` stand in for files."""
    return run_plan(plan_index(options, table, sides), session)


def run_plan(plan: Plan, session: Session) -> xr.Dataset:
    with plan.folder.writing() as writer:
        session.work_for(writer)
        if is_done(plan):
            verify_chunks(plan.folder, session.executor)
            log.info(f"{plan.folder.name} already holds these results, and they are whole.")
            index = plan.folder.index()
            for warning in index.attrs["warnings"]:
                plan.diagnostics.warn(warning)
            if note := earlier_rules_note(plan.folder, index):
                plan.diagnostics.warn(note)
            return index
        writer.stage("index", plan.fingerprint)
        try:
            return _build(plan, writer, session.executor, None)
        except PaddedDates as padded:
            log.info(f"Fitting again, without {counted(len(padded.args[0]), 'padded holiday')}.")
            remove(writer.staged)
            writer.stage("index", schema.fingerprint(plan.fingerprint, padded.args[0]))
            return _build(plan, writer, session.executor, padded.args[0])


def is_done(plan: Plan) -> bool:
    """Whether the folder holds these very results. Raises if it holds others that must stay."""
    folder = plan.folder
    if (
        plan.tables.groups
        and plan.options.groups
        and absolute(plan.options.groups) == folder / GROUPS
    ):
        raise InputError(
            f"{folder.name}/{GROUPS} is where the groups' results go. Move or rename yours."
        )
    folder.check_ours(TENSOR, INDEX, *([] if datasets.is_ours(folder / INDEX) else [SERIES, AUDIT]))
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


def _build(
    plan: Plan, writer: Writer, executor: Executor, holidays: list[str] | None
) -> xr.Dataset:
    options, diagnostics, given = plan.options, plan.diagnostics, plan.given
    workspace, last_prices = StagedWorkspace(writer), LastPrices()
    if isinstance(given, InputStore):
        options = with_names_of(given, options, diagnostics)
    attrs: dict[str, object] = {
        "settings": options.model_dump(exclude=_NOT_SETTINGS) | side_files(options),
        "inputs": [without_secrets(absolute(each)) for each in options.inputs],
        "input_fingerprint": plan.input_fingerprint,
    }
    if isinstance(given, InputStore):
        kind = settle_store_kind(given, options, executor, diagnostics)
        source = source_from_store(given, options, kind, holidays)
        entries = asset_entries(Reason.EXCLUDED, options.exclude)
        entries += date_entries(Reason.HOLIDAY, np.array(holidays or [], "M8[ns]"))
        attrs |= {"holidays": holidays or []}
        attrs |= {"input_store": without_secrets(given.url), "input_kind": kind}
    else:
        source, entries, attrs["base_date"], last_prices = store_returns(
            given, options, workspace, executor, diagnostics
        )
    attrs["reading_warnings"] = list(diagnostics.warnings)
    tables = plan.tables.matched(source.stored_assets, options, diagnostics)
    computed = compute_index(source, options, tables, executor, diagnostics, workspace, TOP)
    origin = Provenance(plan.fingerprint, attrs, entries, last_prices)
    publish_index(workspace, computed, origin, diagnostics, last=[("remove", HISTORY)])
    if lines := summarise([*entries, *computed.audit]):
        warn_caller(f"Set aside (see Results.audit): {'; '.join(lines)}", SummaryWarning)
    if computed.suspects.are_alarming:
        warn_caller(suspects_warning(computed.suspects, "Results.suspects"), SummaryWarning)
    return computed.index
