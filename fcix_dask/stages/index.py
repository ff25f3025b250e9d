"""The first stage: prices or a Zarr store in; tensor.zarr, index.zarr and the CSV files out."""

from collections.abc import Mapping

from fcix_dask.folder.building import build_folder, confirm_built, is_built, plan_build
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.settings import IndexOptions
from fcix_dask.stages.session import Session


def run_index(
    options: IndexOptions,
    session: Session,
    table: TableLike | None = None,
    sides: Mapping[str, TableLike] = {},
) -> None:
    """Make the folder, unless it is made. A `table` and `sides` stand in for files."""
    plan = plan_build(options, table, sides)
    with session.writing(plan.folder) as writer:
        plan.prices.take_fingerprint(lambda: session.executor.requiring(plan.places))
        before = Snapshot(plan.folder)
        if is_built(plan, before):
            confirm_built(plan, before, session.executor)
        else:
            build_folder(plan, before, writer, lambda: session.executor)
