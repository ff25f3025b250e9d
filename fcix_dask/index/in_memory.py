"""The index of a table in memory. Nothing is written."""

from dataclasses import replace

import xarray as xr

from fcix_dask.errors import Diagnostics, InputError
from fcix_dask.index.compute import compute_index
from fcix_dask.index.sources import ComparisonSource, ReturnsSource, Source
from fcix_dask.index.workspace import Workspace
from fcix_dask.inputs.frames import NAME, as_frame
from fcix_dask.inputs.members import load_members
from fcix_dask.inputs.table_like import TableLike
from fcix_dask.parallel.executors import Executor, ProgressCallback, current_executor
from fcix_dask.parallel.lazy import even_edges
from fcix_dask.returns import audit
from fcix_dask.returns.from_panel import take_returns
from fcix_dask.returns.splits import look_for_splits
from fcix_dask.settings import FitOptions, IndexOptions, part
from fcix_dask.store.sizes import rows_per_chunk


def index_of_table(
    table: TableLike, options: IndexOptions, members: TableLike | None, progress: ProgressCallback
) -> xr.Dataset:
    diagnostics = Diagnostics()
    frame = as_frame(table, options, diagnostics)
    intervals = load_members(options.members if members is None else members, options)
    needs_dates = options.start or options.end or options.point_in_time or intervals is not None
    if frame.steps is not None and needs_dates:
        raise InputError(f"{NAME} has no dates, which these options need. Give it a DatetimeIndex.")
    executor = current_executor(True, progress) if frame.is_lazy else Executor(progress)
    source: Source
    if frame.values.ndim == 3:
        panel, entries = frame.panel.cut(options.start, options.end), []
        source = ComparisonSource(NAME, panel.times, panel.assets, panel.rows, [])
    else:
        returns = take_returns(frame.panel, options, executor, diagnostics)
        source = ReturnsSource(NAME, returns.times, returns.assets, returns.rows, [])
        entries = returns.audit
        look_for_splits(frame.panel, returns.times, returns.rows, executor, diagnostics)
    rows = options.chunk_rows or rows_per_chunk(source.row_cells, len(source.times))
    source = replace(source, edges=even_edges(len(source.times), rows))
    computed = compute_index(source, options, intervals, executor, diagnostics, Workspace())

    index, entries = computed.index, [*entries, *computed.audit]
    if entries:
        diagnostics.warn("Set aside (see attrs['audit']): " + "; ".join(audit.summarise(entries)))
    index.attrs |= {
        "settings": part(FitOptions, options).model_dump() | {"members": None},
        "warnings": diagnostics.warnings,
        "audit": entries,
    }
    if frame.steps is not None:
        return index.assign_coords(time=frame.steps[frame.times.searchsorted(index["time"])])
    return index
