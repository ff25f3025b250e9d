"""New settings for a folder that was made from a Zarr store, which has nothing else to update."""

from collections.abc import Mapping

from fcix_dask.errors import Diagnostics
from fcix_dask.folder.location import Folder
from fcix_dask.folder.source import fitted_source, stored_options
from fcix_dask.inputs.side_tables.asset_tables import (
    SIDE_TABLES,
    AssetTables,
    load_tables,
    side_files,
)
from fcix_dask.inputs.stores.input_store import open_input
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.settings import IndexOptions, UpdateOptions, validated
from fcix_dask.stages.index import Plan, run_plan
from fcix_dask.stages.session import Session
from fcix_dask.updating.apply import Change


def refit_store(
    folder: Folder, given: UpdateOptions, sides: Mapping[str, TableLike], session: Session
) -> Change:
    index, diagnostics = folder.index(), Diagnostics()
    fitted_source(folder, index)  # It refuses a store that has changed.
    stored, url = stored_options(index), index.attrs["input_store"]
    files = {name: getattr(given, name) for name in SIDE_TABLES}
    new = load_tables(stored.model_copy(update=files), sides, diagnostics)
    changes = {
        "inputs": [url],
        "overwrite": True,
        "exclude": list(dict.fromkeys([*stored.exclude, *given.exclude])),
        "point_in_time": stored.point_in_time or given.point_in_time,
    }
    options = validated(IndexOptions, stored.model_dump() | changes | side_files(given))
    tables, store = (
        AssetTables.from_stored(index.attrs).replaced_by(new),
        open_input(url, diagnostics),
    )
    index = run_plan(Plan(options, folder, store, tables, store.fingerprint, diagnostics), session)
    summary = "Fitted the store again with the new settings. This cannot be taken back."
    return Change("changed", summary, index, warnings=diagnostics.warnings, notes=diagnostics.notes)
