"""A folder that was made from a Zarr store. It can take new settings, but no new prices."""

from collections.abc import Callable, Mapping

from fcix_dask.errors import Diagnostics, InputError
from fcix_dask.folder.building import BuildPlan, build_folder
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import Provenance
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.inputs.price_input import StoreInput
from fcix_dask.inputs.side_tables.asset_tables import side_files
from fcix_dask.inputs.side_tables.weights import Weights
from fcix_dask.inputs.side_tables.weights_input import WeightsInput
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.messages import command, option
from fcix_dask.parallel.executors import Executor
from fcix_dask.settings import IndexOptions, UpdateOptions, validated
from fcix_dask.store import schema
from fcix_dask.store.staging import Writer
from fcix_dask.updating.change import Change
from fcix_dask.updating.request import new_side_tables, warn_of_options_for_prices
from fcix_dask.updating.weights import merge_weights


def check_has_own_returns(folder: Folder, provenance: Provenance) -> None:
    """Raise if the folder was made from a store, and so has no returns of its own to change."""
    if provenance.input_store:
        raise InputError(
            f"{folder.name} was made from a Zarr store, which fcix never changes. Run "
            f"{command('index')} on that store again, with {option('overwrite', True)}."
        )


def plan_refit(
    before: Snapshot, url: str, given: UpdateOptions, sides: Mapping[str, TableLike]
) -> BuildPlan:
    """The plan that fits the store at `url` again, with the update's settings."""
    source = before.source  # It refuses a store that has changed.
    stored, diagnostics = before.provenance.options, Diagnostics()
    warn_of_options_for_prices(before.folder, given, sides, diagnostics)
    new_tables, new_weights = new_side_tables(stored, given, sides, diagnostics)
    tables = before.manifest.tables.replaced_by(new_tables)
    # The user knows the assets by their new names, and the stored options by the store's.
    in_store = {new: old for old, new in stored.rename.items()}
    excluded = [*stored.exclude, *(in_store.get(name, name) for name in given.exclude)]
    changes = {
        "inputs": [url],
        "exclude": list(dict.fromkeys(excluded)),
        "point_in_time": stored.point_in_time or given.point_in_time,
    }
    options = validated(IndexOptions, stored.model_dump() | changes | side_files(given))

    def read_weights(executor: Executor, scratch: str) -> Weights:
        new = new_weights.read(executor, scratch) if new_weights else None
        merged = merge_weights(source, new, given, executor, diagnostics).weights
        assert merged is not None
        return merged

    def digest() -> str:
        new = new_weights and new_weights.fingerprint()
        return schema.fingerprint(before.manifest.fingerprint, new, given.restated)

    weights = WeightsInput(digest, read_weights) if source.weights or new_weights else None
    prices = StoreInput(url, diagnostics)
    return BuildPlan(options, before.folder, prices, tables, weights, diagnostics)


def refit_store(
    plan: BuildPlan, before: Snapshot, writer: Writer, get_executor: Callable[[], Executor]
) -> Change:
    index, told = build_folder(plan, before, writer, get_executor), plan.diagnostics
    summary = "Fitted the store again with the new settings. This cannot be taken back."
    return Change("changed", summary, index, warnings=told.warnings, notes=told.notes)
