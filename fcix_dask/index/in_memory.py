"""The index of a table in memory. Nothing is written."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING

import xarray as xr

from fcix_dask.errors import Diagnostics, InputError, SummaryWarning
from fcix_dask.index.build import index_of_input
from fcix_dask.index.workspace import RunContext, Workspace
from fcix_dask.inputs.frames.frame import NAME
from fcix_dask.inputs.price_input import MemoryInput
from fcix_dask.inputs.reader.advice import next_day_note
from fcix_dask.inputs.side_tables.asset_tables import (
    SIDE_INPUTS,
    Sides,
    open_sides,
)
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.parallel.current import current_executor
from fcix_dask.parallel.executors import Executor, ProgressCallback
from fcix_dask.returns.audit import Reason, as_rows, summarise
from fcix_dask.returns.suspect_wording import suspects_warning
from fcix_dask.settings import FitOptions, IndexOptions, part

if TYPE_CHECKING:
    from distributed import Client


def index_of_table(
    table: TableLike,
    options: IndexOptions,
    sides: Mapping[str, TableLike],
    progress: ProgressCallback,
    client: "Client | None",
) -> xr.Dataset:
    """The table's index. It is fitted on Dask if the table is lazy or a `client` is given."""
    diagnostics = Diagnostics()
    given = MemoryInput(table, options, diagnostics)
    frame = given.frame
    read = open_sides(options, sides).read(frame.assets, diagnostics)
    if frame.steps is not None and _needs_dates(options, read):
        raise InputError(f"{NAME} has no dates, which these options need. Give it a DatetimeIndex.")
    fitted_with = options
    if frame.steps is not None:
        # Numbered steps stand in as hours, but are no bars.
        fitted_with = options.model_copy(update={"gaps": options.gaps or "skip", "hours": "all"})
    if client is not None:
        frame = given.frame = frame.on_workers(client)
    executor = current_executor(True, progress) if frame.is_lazy else Executor(progress)
    built, _, result = index_of_input(
        given, fitted_with, lambda *_: read, RunContext(executor, diagnostics, Workspace())
    )

    entries = [each for each in built.audit if each.reason is not Reason.EXCLUDED] + result.audit
    if frame.next_day:
        diagnostics.warn(next_day_note(frame.next_day), SummaryWarning)
    if lines := summarise(entries, options.max_move, built.holds_days):
        diagnostics.warn(f"Set aside (see attrs['audit']): {'; '.join(lines)}", SummaryWarning)
    if result.suspects.are_alarming:
        diagnostics.warn(suspects_warning(result.suspects, "attrs['suspects']"), SummaryWarning)
    index = result.index.assign_attrs(
        settings=part(FitOptions, options).model_dump() | dict.fromkeys(SIDE_INPUTS),
        notes=diagnostics.notes,
        warnings=diagnostics.warnings,
        audit=as_rows(entries),
        suspects=list(map(tuple, result.suspects.rows)),
    )
    if built.hours:
        index.attrs["hours"] = asdict(built.hours)
    if read.weights:
        index.attrs["weighted"] = True
        index.attrs["settings"]["weights_date"] = (
            built.weights_date if frame.steps is None else None
        )
    if frame.steps is None:
        return index
    return index.drop_vars(["level", "comovement"], errors="ignore").assign_coords(
        time=frame.steps[frame.times.searchsorted(index["time"])]
    )


def _needs_dates(options: IndexOptions, sides: Sides) -> bool:
    tables, weights = sides
    has_spells = any(
        row.start or row.end for rows in (tables.members, tables.groups) for row in rows or []
    )
    has_snapshots = weights and weights.read(Executor(), "").is_dated
    has_hours = options.hours not in (None, "all")
    is_dated = has_spells or has_snapshots or tables.overrides or has_hours
    return bool(
        options.start
        or options.end
        or options.weights_date
        or options.point_in_time
        or options.resample
        or is_dated
    )
