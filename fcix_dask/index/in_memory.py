"""The index of a table in memory. Nothing is written."""

from collections.abc import Mapping
from dataclasses import replace

import xarray as xr

from fcix_dask.errors import Diagnostics, InputError, SummaryWarning
from fcix_dask.index.compute import compute_index
from fcix_dask.index.sources import ComparisonSource, ReturnsSource, Source
from fcix_dask.index.workspace import Workspace
from fcix_dask.inputs.frames.frame import NAME, as_frame
from fcix_dask.inputs.side_tables.asset_tables import SIDE_TABLES, load_tables
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.parallel.current import current_executor
from fcix_dask.parallel.executors import Executor, ProgressCallback
from fcix_dask.parallel.lazy import even_edges
from fcix_dask.returns import audit
from fcix_dask.returns.from_panel import take_returns
from fcix_dask.returns.suspects import suspects_warning
from fcix_dask.settings import FitOptions, IndexOptions, part
from fcix_dask.store.sizes import rows_per_chunk


def index_of_table(
    table: TableLike,
    options: IndexOptions,
    sides: Mapping[str, TableLike],
    progress: ProgressCallback,
) -> xr.Dataset:
    diagnostics = Diagnostics()
    frame = as_frame(table, options, diagnostics)
    frame.panel.check_names()
    tables = load_tables(options, sides, diagnostics).matched(frame.assets, options, diagnostics)
    is_dated = (
        tables.members
        or tables.overrides
        or any(row.start or row.end for row in tables.groups or [])
    )
    needs_dates = options.start or options.end or options.point_in_time or is_dated
    if frame.steps is not None and needs_dates:
        raise InputError(f"{NAME} has no dates, which these options need. Give it a DatetimeIndex.")
    executor = current_executor(True, progress) if frame.is_lazy else Executor(progress)
    source: Source
    if frame.values.ndim == 3:
        panel, entries = frame.panel.cut(options.start, options.end), []
        source = ComparisonSource(NAME, panel.times, panel.assets, panel.rows, [])
    else:
        returns = take_returns(frame.panel, options, executor, diagnostics)
        source = ReturnsSource(
            NAME,
            returns.times,
            returns.assets,
            returns.rows,
            [],
            from_prices=returns.base is not None,
        )
        entries = returns.audit
    rows = options.chunk_rows or rows_per_chunk(source.row_cells, len(source.times))
    source = replace(source, edges=even_edges(len(source.times), rows))
    computed = compute_index(source, options, tables, executor, diagnostics, Workspace())

    index, entries = computed.index, [*entries, *computed.audit]
    suspects = computed.suspects
    if entries:
        lines = "; ".join(audit.summarise(entries))
        diagnostics.warn(f"Set aside (see attrs['audit']): {lines}", SummaryWarning)
    if suspects.are_alarming:
        diagnostics.warn(suspects_warning(suspects, "attrs['suspects']"), SummaryWarning)
    index.attrs |= {
        "settings": part(FitOptions, options).model_dump() | dict.fromkeys(SIDE_TABLES),
        "warnings": diagnostics.warnings,
        "audit": audit.as_rows(entries),
        "suspects": list(map(tuple, suspects.rows)),
    }
    if frame.steps is not None:
        return index.drop_vars("level").assign_coords(
            time=frame.steps[frame.times.searchsorted(index["time"])]
        )
    return index
