"""Run the fits on the workers, and say when one should not be trusted."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from fcix_dask._types import Bools, Floats, Times
from fcix_dask.errors import (
    ConvergenceWarning,
    Diagnostics,
    FewAssetsWarning,
    counted,
    log,
    some,
)
from fcix_dask.index.sources import ScreenedBlock
from fcix_dask.index.workspace import Workspace
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.sessions import market_days
from fcix_dask.settings import FitOptions
from fcix_dask.spelling import option
from fcix_dask.tensor.als import Checkpoint, Fit, fit_rank_one
from fcix_dask.tensor.sweep import Sums, Trial, Windows, add_sums, sweep_block

FEW_ASSETS = 50
_ODD_LOADING, _ODD_SPREADS = 0.05, 8


def _sweep_chunk(trial: Trial, chunk: ScreenedBlock) -> Sums:
    return sweep_block(trial, chunk.block)


def run_fit(
    name: str,
    chunks: Sequence[Lazy],
    windows: Windows,
    loadings: Floats,
    max_sweeps: int,
    executor: Executor,
    workspace: Workspace,
    quiet: bool = False,
) -> Fit:
    """`loadings` is where to start, as (2, assets), unless there is a checkpoint.

    Progress is shown for each sweep, unless it is `quiet`.
    """
    title = name.replace("-", " ").capitalize()

    def sweep(trial: Trial, number: int) -> Sums:
        work = partial(_sweep_chunk, trial)
        shown = None if quiet else f"{title}, sweep {number}"
        return executor.reduce(f"{name}-sweep", work, chunks, add_sums, shown)

    start = workspace.load(name)
    if start is None:
        start = Checkpoint(np.broadcast_to(loadings, (len(windows), *loadings.shape)))
    else:
        log.info(f"{title}: resuming at sweep {len(start.errors) + 1}.")
    return fit_rank_one(sweep, windows, start, max_sweeps, partial(workspace.save, name))


def point_in_time(
    run: Callable[[Windows], Fit],
    times: Times,
    wanted: Bools,
    final: pd.Series,
    diagnostics: Diagnostics,
) -> Floats:
    """Months are fitted only from the first that has a `wanted` date with no `final` value."""
    months = market_days(times).astype("datetime64[M]")
    starts = np.flatnonzero(months[1:] != months[:-1]) + 1
    if not starts.size:
        diagnostics.warn("All dates lie in one month, so the point-in-time series has no value.")
    is_final, kept = np.isin(times, final.index), final.reindex(times).to_numpy(dtype=float)
    needed = np.flatnonzero(wanted & ~is_final)
    if not starts.size or not needed.size:
        return np.asarray(kept)
    starts = starts[max(0, starts.searchsorted(needed[0], "right") - 1) :]
    windows = Windows.expanding(starts, len(months))
    fit = run(windows)
    if not fit.converged.all():
        diagnostics.warn(
            f"The point-in-time fit did not converge for {some(months[starts[~fit.converged]])}. "
            f"Look for bad prices before then, or raise {option('max_sweeps')}.",
            ConvergenceWarning,
        )
    index = fit.index
    for unfitted in np.flatnonzero(~fit.seen.any(axis=1)):
        index[windows.score_start[unfitted] : windows.score_stop[unfitted]] = np.nan
    return np.where(is_final, kept, index)


def warn_of_poor_fit(
    fit: Fit, assets: list[str], options: FitOptions, diagnostics: Diagnostics
) -> None:
    seen = np.flatnonzero(fit.seen[0])
    if not fit.converged[0]:
        screen = (
            f"turn the screen on ({option('max_move', 3)}), " if options.max_move is None else ""
        )
        diagnostics.warn(
            f"The fit did NOT converge in {counted(len(fit.errors), 'sweep')}, so do not trust "
            f"this index. Bad prices are the usual cause: {screen}exclude odd assets, or raise "
            f"{option('max_sweeps')}.",
            ConvergenceWarning,
        )
    logs = np.log([fit.x[0, seen], fit.y[0, seen]])
    gaps = np.abs(logs - np.median(logs, axis=1, keepdims=True)).max(axis=0)
    limit = max(_ODD_LOADING, _ODD_SPREADS * 1.48 * np.median(gaps))
    if odd := [seen[at] for at in np.argsort(-gaps) if gaps[at] > limit]:
        found = some(f"{assets[at]} (x {fit.x[0, at]:.3g}, y {fit.y[0, at]:.3g})" for at in odd)
        remedy = option("exclude", [assets[at] for at in odd[:5]])
        diagnostics.warn(
            f"Loadings far from the rest: {found}. Such an asset bends the index on other days "
            f"too. Check its prices, or leave it out with {remedy}"
        )
    if len(seen) < FEW_ASSETS:
        diagnostics.warn(
            f"Only {len(seen)} assets: with under {FEW_ASSETS} the index is noisy, and says more "
            "of single assets than of the market.",
            FewAssetsWarning,
        )
