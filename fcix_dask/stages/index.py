"""The first stage: files or a Zarr store in; tensor.zarr, index.zarr and the CSV files out."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fcix_dask._files import absolute, exists, remove
from fcix_dask.errors import Diagnostics, InputError, log, without_secrets
from fcix_dask.index.attribution import TOP
from fcix_dask.index.fitting import fit_index
from fcix_dask.index.sources import Membership, Tensor
from fcix_dask.index.stored import in_place, settle_store_kind
from fcix_dask.index.universe import choose_universe
from fcix_dask.index.workspace import StagedCheckpoints, plan_dense, write_dense
from fcix_dask.inputs.locations import InputFile, content_digest, find_sources
from fcix_dask.inputs.members import load_members
from fcix_dask.inputs.panel import check_excluded
from fcix_dask.inputs.reader import open_files
from fcix_dask.inputs.zarr_store import InputStore, is_store, open_input
from fcix_dask.parallel.executors import Executor, ThreadExecutor
from fcix_dask.parallel.lazy import rows_of
from fcix_dask.returns.audit import AuditEntry, Reason, asset_entries
from fcix_dask.returns.from_panel import take_returns
from fcix_dask.returns.splits import look_for_splits
from fcix_dask.settings import IndexOptions
from fcix_dask.spelling import option
from fcix_dask.stages.publishing import publish_index, seal_tensor
from fcix_dask.stages.session import Session
from fcix_dask.store import datasets, schema
from fcix_dask.store.chunks import StoredArray
from fcix_dask.store.folder import Folder, Writer
from fcix_dask.store.schema import AUDIT, INDEX, SERIES, TENSOR
from fcix_dask.store.sizes import check_fits_a_worker, rows_per_chunk
from fcix_dask.store.writing import verify_chunks, write_chunks

_NOT_SETTINGS = {"inputs", "output", "overwrite"}


@dataclass(frozen=True)
class Plan:
    """All that can be known, and checked, before a cluster starts."""

    options: IndexOptions
    folder: Folder
    sources: list[InputFile]
    store: InputStore | None
    intervals: Membership | None
    input_fingerprint: str
    diagnostics: Diagnostics

    @property
    def fingerprint(self) -> str:
        chosen = self.options.model_dump(exclude_defaults=True, exclude={*_NOT_SETTINGS, "members"})
        return schema.fingerprint(self.input_fingerprint, chosen, self.intervals)


def plan_index(options: IndexOptions) -> Plan:
    if options.output is None:
        raise InputError(f"No folder for the results was given. Pass {option('output')}.")
    folder, diagnostics = Folder(options.output), Diagnostics()
    intervals = load_members(options.members, options)
    stores = [each for each in options.inputs if is_store(each)]
    if not stores:
        sources = own_files_left_out(find_sources(options.inputs), folder)
        digests = ThreadExecutor().map_values("fingerprint", content_digest, sources)
        return Plan(
            options, folder, sources, None, intervals, schema.fingerprint(digests), diagnostics
        )
    name, url = without_secrets(stores[0]), absolute(stores[0])
    if len(options.inputs) > 1:
        raise InputError(f"{name} is a Zarr store, which must be the only input.")
    if url in (folder / TENSOR, folder / INDEX) or f"{folder.url}/".startswith(f"{url}/"):
        raise InputError(
            f"Results in {folder.name} would change the input {name}. Choose another "
            f"{option('output')}."
        )
    store = open_input(url, diagnostics)
    return Plan(options, folder, [], store, intervals, store.fingerprint, diagnostics)


def own_files_left_out(sources: list[InputFile], folder: Folder) -> list[InputFile]:
    """Results may sit inside the folder of prices, and must not be read as prices."""
    ours = {folder / name for name in (SERIES, AUDIT, schema.REPORT)}
    return [each for each in sources if not (each.may_skip and each.url in ours)]


def run_index(options: IndexOptions, session: Session) -> xr.Dataset:
    plan = plan_index(options)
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
    has_moved = plan.store and attrs.get("input_store") != without_secrets(plan.store.url)
    return not has_moved and exists(folder / SERIES) and exists(folder / AUDIT)


def _build(plan: Plan, writer: Writer, executor: Executor) -> xr.Dataset:
    options, diagnostics = plan.options, plan.diagnostics
    arrays: dict[str, StoredArray] = {}
    attrs: dict[str, Any] = {
        "settings": options.model_dump(exclude=_NOT_SETTINGS)
        | {"members": options.members and without_secrets(absolute(options.members))},
        "inputs": [without_secrets(absolute(each)) for each in options.inputs],
        "input_fingerprint": plan.input_fingerprint,
    }
    if plan.store:
        check_excluded(options.exclude, plan.store.assets, without_secrets(plan.store.url))
        kind = settle_store_kind(plan.store, options, executor, diagnostics)
        tensor = in_place(plan.store, options, kind)
        entries = asset_entries(Reason.EXCLUDED, options.exclude)
        attrs |= {"input_store": without_secrets(plan.store.url), "input_kind": kind}
        cells = len(plan.store.assets) ** (2 if tensor.is_own else 1)
        check_fits_a_worker(cells, int(np.diff(tensor.edges).max()), executor)
    else:
        tensor, arrays["returns"], entries, attrs["base_date"] = _ingest(plan, writer, executor)
    attrs["reading_warnings"] = list(diagnostics.warnings)
    with tensor.explaining_bad_slices():
        tensor, left_out = choose_universe(tensor, options, plan.intervals, executor)
    if options.layout == "dense" and not tensor.is_own:
        rows = options.chunk_rows or rows_per_chunk(len(tensor.assets) ** 2, len(tensor.times))
        arrays["comparison"] = plan_dense(tensor, rows, writer, executor)
        tensor = write_dense(tensor, arrays["comparison"], executor)
    checkpoints = StagedCheckpoints(writer)
    index, unfitted = fit_index(tensor, options, executor, diagnostics, TOP, checkpoints)

    if arrays:
        identity = schema.identity("tensor", plan.fingerprint)
        seal_tensor(writer, tensor, arrays, identity | attrs)
    index.attrs |= schema.identity("index", plan.fingerprint) | attrs | {"members": plan.intervals}
    entries = [*entries, *left_out, *unfitted]
    publish_index(writer, index, entries, diagnostics, ("replace" if arrays else "remove", TENSOR))
    return index


def _ingest(
    plan: Plan, writer: Writer, executor: Executor
) -> tuple[Tensor, StoredArray, list[AuditEntry], str | None]:
    """Read the files and store their returns, unless an interrupted run has."""
    saved = writer.saved("returns")
    if saved:
        log.info("Resuming: the returns were already written.")
    else:
        saved = _read_and_store(plan, writer, executor)
        writer.save("returns", **saved)
    found = json.loads(str(saved["facts"]))
    times, assets = saved["times"].view("datetime64[ns]"), found["assets"]
    array = _returns_array(writer, len(times), len(assets), found["rows"])
    for note in found["notes"][len(plan.diagnostics.notes) :]:
        plan.diagnostics.note(note)
    for warning in found["warnings"][len(plan.diagnostics.warnings) :]:
        plan.diagnostics.warn(warning)
    tensor = Tensor(found["name"], times, assets, rows_of(array.read), array.edges)
    return tensor, array, [tuple(entry) for entry in found["audit"]], found["base"]


def _returns_array(writer: Writer, n_dates: int, n_assets: int, rows: int) -> StoredArray:
    return StoredArray(f"{writer.staged}/{TENSOR}/returns", (n_dates, n_assets), (rows, n_assets))


def _read_and_store(plan: Plan, writer: Writer, executor: Executor) -> dict:
    options, diagnostics, scratch = plan.options, plan.diagnostics, f"{writer.staged}/scratch"
    files, panel = open_files(plan.sources, options, executor, scratch, diagnostics)
    check_excluded(options.exclude, [*files.assets, *files.excluded], files.name)
    with files.explaining_conflicts():
        returns = take_returns(panel, options, executor, diagnostics)
        n_dates, n_assets = len(returns.times), len(returns.assets)
        rows = min(options.chunk_rows or rows_per_chunk(n_assets, n_dates), max(n_dates, 256))
        check_fits_a_worker(n_assets, rows, executor)
        array = _returns_array(writer, n_dates, n_assets, rows)
        write_chunks("write-returns", array, returns.rows, executor)
    look_for_splits(files, returns.times, rows_of(array.read), executor, diagnostics)
    remove(scratch)
    facts = {
        "name": returns.name,
        "assets": returns.assets,
        "rows": rows,
        "base": None if returns.base is None else str(returns.base),
        "audit": [*asset_entries(Reason.EXCLUDED, files.excluded), *returns.audit],
        "notes": diagnostics.notes,
        "warnings": diagnostics.warnings,
    }
    return {"times": returns.times.view(np.int64), "facts": json.dumps(facts)}
