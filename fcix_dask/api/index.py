"""The index of data that Python already has."""

import os
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask.errors import Diagnostics, InputError
from fcix_dask.index.fitting import fit_index
from fcix_dask.index.sources import Tensor
from fcix_dask.index.universe import choose_universe
from fcix_dask.inputs.frames import NAME, as_frame
from fcix_dask.inputs.members import load_members
from fcix_dask.inputs.panel import Panel
from fcix_dask.parallel.executors import Executor, current_executor
from fcix_dask.parallel.lazy import even_edges
from fcix_dask.returns import audit
from fcix_dask.returns.from_panel import take_returns
from fcix_dask.settings import FitOptions, IndexOptions, Values, part, validated
from fcix_dask.store.sizes import rows_per_chunk


def chaos_index(
    prices: pd.DataFrame | xr.DataArray | np.ndarray,
    *,
    values: Values | None = None,
    start: str | date | None = None,
    end: str | date | None = None,
    exclude: str | Iterable[str] = (),
    members: str | os.PathLike[str] | pd.DataFrame | None = None,
    lag: int = 1,
    max_move: float | Literal["off"] | None = 3.0,
    missing: Literal["pairwise", "drop"] = "pairwise",
    min_coverage: float = 0.5,
    layout: Literal["factored", "dense"] = "factored",
    chunk_rows: int | None = None,
    max_sweeps: int = 100,
    point_in_time: bool = False,
) -> xr.Dataset:
    """The Financial Chaos Index of a time x asset table, or of a time x asset x asset tensor.

    A table holds prices, unless it is a DataArray named 'returns' or `values` says otherwise. The
    keywords are the flags of `fcix index`. Data in memory needs no cluster; a Dask-backed array
    is fitted chunk by chunk on the current client.

    The result has `fcix`, `eigenvalue`, `z` and `n_assets` over time, `x` and `y` over asset, and
    `error` over sweep. `attrs['audit']` lists all that was set aside, as in audit.csv.
    """
    given = {key: value for key, value in locals().items() if key not in ("prices", "members")}
    options, diagnostics = validated(IndexOptions, given), Diagnostics()
    frame = as_frame(prices, options.exclude)
    if frame.steps is not None and (start or end or point_in_time or members is not None):
        raise InputError(f"{NAME} has no dates, which these options need. Give it a DatetimeIndex.")
    executor = current_executor(lazy=True) if frame.is_lazy else Executor()
    name = prices.name if isinstance(prices, xr.DataArray) else None
    kind = values or ("gross" if name == "returns" else "prices")
    panel = Panel(
        NAME, frame.times, frame.assets, frame.rows, kind, bool(values) or name == "prices"
    )

    is_own, entries = frame.values.ndim == 3, []
    if is_own:
        panel = panel.cut(options.start, options.end)
        times, rows = panel.times, panel.rows
    else:
        returns = take_returns(panel, options, executor, diagnostics)
        times, rows, entries = returns.times, returns.rows, returns.audit
    cells = len(frame.assets) ** (2 if is_own or layout == "dense" else 1)
    edges = even_edges(len(times), chunk_rows or rows_per_chunk(cells, len(times)))
    tensor = Tensor(NAME, times, frame.assets, rows, edges, is_own)
    tensor, left_out = choose_universe(tensor, options, load_members(members, options), executor)
    if layout == "dense" and not is_own:
        tensor = replace(tensor, dense=tensor.slices)
    result, unfitted = fit_index(tensor, options, executor, diagnostics)

    entries = [*entries, *left_out, *unfitted]
    if entries:
        diagnostics.warn("Set aside (see attrs['audit']): " + "; ".join(audit.summarise(entries)))
    result.attrs |= {
        "settings": part(FitOptions, options).model_dump(),
        "warnings": diagnostics.warnings,
        "audit": entries,
    }
    if frame.steps is not None:
        return result.assign_coords(time=frame.steps[frame.times.searchsorted(result["time"])])
    return result
