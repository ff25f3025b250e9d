"""The commands update and undo."""

from collections.abc import Mapping

from fcix_dask.errors import Diagnostics
from fcix_dask.folder.commands import locations_in
from fcix_dask.folder.location import Folder
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.parallel.executors import Executor
from fcix_dask.settings import UpdateOptions
from fcix_dask.stages.session import Session
from fcix_dask.store.files import absolute
from fcix_dask.updating.change import Change
from fcix_dask.updating.refit import check_has_own_returns, refit_store
from fcix_dask.updating.request import check_request, read_request
from fcix_dask.updating.undo import cut_after, take_back
from fcix_dask.updating.update import update_folder


def run_update(
    location: str,
    given: UpdateOptions,
    session: Session,
    table: TableLike | None = None,
    sides: Mapping[str, TableLike] = {},
) -> Change:
    """Update the folder. A `table` of prices and the tables in `sides` stand in for files."""
    folder, has_prices = Folder(location), table is not None or bool(given.inputs)
    check_request(folder, given, has_prices, sides)
    with session.changing(folder) as (before, writer):
        store = before.provenance.input_store
        if store and list(map(absolute, given.inputs)) == [store.url]:
            given, has_prices = given.model_copy(update={"inputs": []}), False
        if store and not (has_prices or given.dry_run or given.rename):
            return refit_store(before, given, sides, writer, lambda: session.executor)
        check_has_own_returns(folder, before.provenance)
        diagnostics = Diagnostics(locations=locations_in(given))
        request = read_request(before, given, table, sides, lambda: session.executor, diagnostics)
        executor = session.executor.requiring([*request.places, folder.for_writing])
        return update_folder(before, request, writer, executor, diagnostics)


def run_undo(location: str, after: str | None, session: Session) -> Change:
    """Take back the last update, or remove the dates `after` one."""
    folder = Folder(location)

    def get_executor() -> Executor:
        return session.executor.requiring([folder.for_writing])

    with session.changing(folder) as (before, writer):
        check_has_own_returns(folder, before.provenance)
        if after:
            return cut_after(before, after, writer, get_executor)
        # The undo has ended only once the workers have stopped, which can take seconds.
        session.push(lambda error, *_: None if error else folder.forget_undo())
        return take_back(before, writer, get_executor)
