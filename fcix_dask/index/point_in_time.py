"""The series that uses no later data: each month is scored with a fit to the months before it."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.arrays import among
from fcix_dask.errors import ConvergenceWarning, some
from fcix_dask.index.blocks import MARKET
from fcix_dask.index.fitting import run_fits
from fcix_dask.index.prepare import Prepared
from fcix_dask.index.sources import Source
from fcix_dask.index.workspace import RunContext
from fcix_dask.market_hours import market_days
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, even_edges
from fcix_dask.store.sizes import CHUNK_BYTES
from fcix_dask.tensor.sweep import Windows

_NAME = "point-in-time"
_FEWEST_BLOCKS = 8
# Large data make a pass dear and a plain fit large, so their batches may be larger too.
_LOADINGS_A_BATCH, _CELLS_A_LOADING = (2**18, 2**20), 32


def _no_values() -> pd.Series:
    return pd.Series(index=pd.DatetimeIndex([], dtype="datetime64[ns]"), dtype=float)


@dataclass(frozen=True)
class PointInTime:
    """Point-in-time values by date, of the market and of each group by its name."""

    market: pd.Series = field(default_factory=_no_values)
    groups: Mapping[str, pd.Series] = field(default_factory=dict)

    @classmethod
    def of(cls, index: xr.Dataset) -> "PointInTime":
        """The values that an index holds, which may be none."""
        if "fcix_point_in_time" not in index:
            return cls()
        groups = index.get("fcix_by_group_point_in_time")
        by_name = {} if groups is None else dict(groups.to_pandas().items())
        return cls(index["fcix_point_in_time"].to_series(), by_name)

    def before(self, time: np.datetime64) -> "PointInTime":
        groups = {name: own[own.index < time] for name, own in self.groups.items()}
        return PointInTime(self.market[self.market.index < time], groups)


def fit_point_in_time(
    prepared: Prepared, wanted: Bools, final: PointInTime, max_sweeps: int, run: RunContext
) -> PointInTime:
    """The series on all dates. A month whose `wanted` dates are all in `final` is not fitted."""
    times, names = prepared.source.times, [group.name for group in prepared.source.groups]
    months = market_days(times).astype("datetime64[M]")
    starts = np.flatnonzero(months[1:] != months[:-1]) + 1
    if not starts.size:
        run.diagnostics.warn(
            "All dates lie in one month, so the point-in-time series has no value."
        )

    # These lists go by the number of the fit.
    known = [final.market, *(final.groups.get(name, _no_values()) for name in names)]
    is_final = np.array([among(times, own.index.to_numpy("M8[ns]")) for own in known])
    dates = pd.DatetimeIndex(times)
    series = [own.reindex(dates).astype(float) for own in known]
    needed = np.flatnonzero(wanted & ~is_final.all(axis=0))
    if starts.size and needed.size:
        starts = starts[max(0, starts.searchsorted(needed[0], "right") - 1) :]
        for number, values in _fit_months(prepared, months, starts, max_sweeps, run).items():
            series[number] = series[number].where(is_final[number], values)
    market, *groups = series
    return PointInTime(market, dict(zip(names, groups, strict=True)))


def _fit_months(
    prepared: Prepared, months: Times, starts: Ints, max_sweeps: int, run: RunContext
) -> dict[int, Floats]:
    """Each fit's index on all dates. Only the months that begin at the rows `starts` have one."""
    source, windows = prepared.source, Windows.expanding(starts, len(months))
    ones = {MARKET: np.ones((2, len(source.assets)))} | prepared.group_starts
    values = {number: np.full(len(months), np.nan) for number in ones}
    converged = np.ones(len(windows), dtype=bool)
    edges, chunks = _even_blocks(prepared, run.executor)
    batches, report = _batches(len(windows), source), run.executor.reporter(_NAME)
    for done, chosen in enumerate(batches):
        own, batch = windows.take(chosen), done if len(batches) > 1 else None
        if batch is not None:
            report(done, len(batches))
        needed = chunks[: bisect_left(edges, own.score_stop[-1])]
        fits = run_fits(_NAME, needed, own, ones, max_sweeps, run, batch=batch)
        for number, fit in fits.items():
            converged[chosen] &= fit.converged
            for at in np.flatnonzero(fit.seen.any(axis=1)):
                rows = slice(own.score_start[at], own.score_stop[at])
                values[number][rows] = fit.index[rows]
    if len(batches) > 1:
        report(1, 1)
    if not converged.all():
        run.diagnostics.warn(
            f"The point-in-time fit did not converge for {some(months[starts[~converged]])}. "
            f"Look for bad prices before then, or raise {option('max_sweeps')}.",
            ConvergenceWarning,
        )
    return values


def _even_blocks(prepared: Prepared, executor: Executor) -> tuple[list[int], Sequence[Lazy]]:
    """The edges and the blocks to sweep, of which there are enough for the workers to share.

    Every month learns from the first dates, so the first of a few blocks has most of the work.
    """
    source = prepared.source
    if len(source.edges) > _FEWEST_BLOCKS or source.n_bytes < CHUNK_BYTES:
        return source.edges, prepared.plain_chunks
    edges = even_edges(len(source.times), math.ceil(len(source.times) / _FEWEST_BLOCKS))
    blocks = [source.chunk(*span) for span in pairwise(edges)]
    return edges, executor.keep("load-chunk", blocks, source.n_bytes)


def _batches(n_months: int, source: Source) -> list[Ints]:
    """The months that are fitted together. Each batch reads the data again.

    The driver and every task hold several numbers for each month and asset of a batch.
    """
    n_assets = len(source.assets) + sum(len(group.columns) for group in source.groups)
    loadings = np.clip(len(source.times) * n_assets // _CELLS_A_LOADING, *_LOADINGS_A_BATCH)
    n_batches = min(n_months, math.ceil(n_months * n_assets / loadings))
    return np.array_split(np.arange(n_months), n_batches)
