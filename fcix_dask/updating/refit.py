"""A folder that was made from a Zarr store. It takes the store's new dates, or new settings."""

from collections.abc import Callable, Mapping

from fcix_dask.arrays import among
from fcix_dask.errors import Diagnostics, InputError, counted
from fcix_dask.folder.building import BuildPlan, build_folder
from fcix_dask.folder.commands import locations_in, record_command
from fcix_dask.folder.location import Folder
from fcix_dask.folder.manifest import Provenance
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.inputs.price_input import StoreInput
from fcix_dask.inputs.side_tables.asset_tables import SideInputs, Sides
from fcix_dask.inputs.side_tables.weights import Weights
from fcix_dask.inputs.side_tables.weights_input import WeightsInput
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.messages import command, option
from fcix_dask.parallel.executors import Executor
from fcix_dask.settings import IndexOptions, UpdateOptions, validated
from fcix_dask.stamps import stamp_text
from fcix_dask.store import schema
from fcix_dask.store.staging import Writer
from fcix_dask.updating.change import Change
from fcix_dask.updating.request import (
    changes_settings,
    new_side_tables,
    rebalancing,
    refuse_options_for_prices,
)
from fcix_dask.updating.weights import LatestPrices, as_dated_values, merge_weights


def check_has_own_returns(folder: Folder, provenance: Provenance) -> None:
    """Raise if the folder was made from a store, and so has no returns of its own to change."""
    if provenance.input_store:
        raise InputError(
            f"{folder.name} was made from a Zarr store, which fcix never changes. An update can "
            f"take dates that were appended to it, or new settings; but there is no undo, no "
            f"{option('dry_run')}, no {option('rename')} and no other input. For those, run "
            f"{command('index')} on the store with {option('overwrite', True)}, or into another "
            "folder."
        )


def _plan_refit(
    before: Snapshot,
    url: str,
    given: UpdateOptions,
    end: str | None,
    sides: Mapping[str, TableLike],
) -> BuildPlan:
    """The plan that fits the store at `url` again, with the update's settings."""
    source = before.source
    stored, diagnostics = (
        before.provenance.options,
        Diagnostics(locations=[url, *locations_in(given)]),
    )
    unused = given.model_copy(update={"end": None}) if given.end == end else given
    refuse_options_for_prices(before.folder, unused, sides)
    new_tables, new_weights = new_side_tables(before, given, sides, diagnostics)
    tables = before.manifest.tables.replaced_by(new_tables)
    # The user knows the assets by their new names, and the stored options by the store's.
    in_store = {new: old for old, new in stored.rename.items()}
    excluded = [*stored.exclude, *(in_store.get(name, name) for name in given.exclude)]
    changes = {
        "inputs": [url],
        "end": end,
        "exclude": list(dict.fromkeys(excluded)),
        "errors": given.errors or stored.errors,
        "rebalance": rebalancing(before, given, new_weights is not None),
        "point_in_time": stored.point_in_time or given.point_in_time,
    }
    # Weights that workers must read are too large to be one snapshot without a date.
    is_undated = (
        new_weights and not new_weights.places and not new_weights.read(Executor(), "").is_dated
    )
    if is_undated and (not source.weights or (given.restated == "take" and not given.weights_date)):
        changes["weights_date"] = given.weights_date
    options = validated(IndexOptions, stored.model_dump() | changes)

    def read_weights(executor: Executor, scratch: str) -> Weights:
        new = new_weights.read(executor, scratch) if new_weights else None
        if new and source.weights and isinstance(source, ReturnsSource):
            latest = LatestPrices(source, {}, source.times[-1])
            new = as_dated_values(new, source.weights, latest, given, stored.rename, diagnostics)
        merged = merge_weights(source, new, given, stored.rename, executor, diagnostics).weights
        assert merged is not None
        return merged

    def digest() -> str:
        new = new_weights and new_weights.fingerprint()
        return schema.fingerprint(before.manifest.fingerprint, new, given.restated)

    places = new_weights.places if new_weights else ()
    weights = WeightsInput(digest, read_weights, places) if source.weights or new_weights else None
    prices = StoreInput(url, diagnostics)
    commands = [*before.commands, record_command("update", given, None, sides)]
    read = SideInputs(
        lambda *_: Sides(tables, weights),
        lambda: schema.fingerprint(tables.stored(), digest()),
        weights is not None,
        places,
    )
    return BuildPlan(options, before.folder, prices, read, diagnostics, lambda: commands)


def refit_store(
    before: Snapshot,
    given: UpdateOptions,
    sides: Mapping[str, TableLike],
    writer: Writer,
    get_executor: Callable[[], Executor],
) -> Change:
    """Fit the folder's store again, unless that would change nothing."""
    found, made, name = before.input_store, before.provenance, before.folder.name
    assert found and made.input_store
    has_settings = changes_settings(given, sides)
    # As with files, only an update that comes for new dates goes past a stored end.
    end = made.options.end if has_settings else given.end
    if not (has_settings or before.gains_from(found, end)):
        summary = f"{made.input_store.url} has no new dates, so {name} was not changed."
        return Change("nothing new", summary, before.index)
    plan = _plan_refit(before, made.input_store.url, given, end, sides)
    index, told = build_folder(plan, before, writer, get_executor), plan.diagnostics
    dates = stamp_text(found.later_dates[among(found.later_dates, index["time"].values)])
    if not dates and not has_settings and (n_lost := len(found.dates_until(end))):
        told.warn(
            f"None of the store's {counted(n_lost, 'new date')} has a value; audit.csv says why. "
            "Check that they hold the same kind of return as the earlier ones, net or gross."
        )
    known = set(found.source.assets)
    assets = [asset for asset in index["asset"].values.tolist() if asset not in known]
    added = f"Added {counted(len(dates), 'date')} and {counted(len(assets), 'asset')}. "
    summary = (
        f"{added if dates or not has_settings else ''}Fitted the store again"
        f"{' with the new settings' * has_settings}. This cannot be taken back."
    )
    return Change(
        "added" if dates else "changed",
        summary,
        index,
        dates_added=dates,
        assets_added=assets,
        warnings=told.warnings,
        notes=told.notes,
    )
