"""Run the fits on the workers, and say when one should not be trusted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from fcix_dask._types import Bools, Floats, Times
from fcix_dask.errors import (
    ConvergenceWarning,
    Diagnostics,
    FewAssetsWarning,
    FewDatesWarning,
    counted,
    log,
    some,
)
from fcix_dask.index.attribution import DateAttribution, date_details, details_of, join_details
from fcix_dask.index.sources import ScreenedBlock
from fcix_dask.index.workspace import Workspace
from fcix_dask.market_hours import market_days
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.parallel.timeline import Sweep
from fcix_dask.settings import FitOptions
from fcix_dask.tensor.als import TOLERANCE, Checkpoint, Fit, Fitter
from fcix_dask.tensor.sweep import Sums, Trial, Windows, add_sums, sweep_block

FEW_ASSETS = 50
FEW_DATES = 50
_ODD_LOADING, _ODD_SPREADS = 0.05, 8


Swept = tuple[dict[int, Sums], DateAttribution | None]


def _sweep_chunk(trials: dict[int, Trial], top: int | None, chunk: ScreenedBlock) -> Swept:
    sums = {at: sweep_block(trials[at], block) for at, block in chunk.parts(trials)}
    return sums, None if top is None else details_of(trials[0].x[0], trials[0].y[0], top, chunk)


def _add_each(parts: Sequence[Swept]) -> Swept:
    sums = {at: add_sums([own[at] for own, _ in parts]) for at in parts[0][0]}
    return sums, parts[0][1] and join_details([details for _, details in parts if details])


@dataclass
class LastPass:
    """Gathers the details from `chunks` in a sweep that looks like the last, to spare a pass."""

    chunks: Sequence[Lazy]
    top: int
    found: tuple[Trial, DateAttribution] | None = None

    def details(self, fit: Fit, executor: Executor) -> DateAttribution:
        if self.found:
            trial, details = self.found
            if np.array_equal(trial.x, fit.x) and np.array_equal(trial.y, fit.y):
                return details
        return date_details(self.chunks, fit, self.top, executor)


def run_fits(
    name: str,
    chunks: Sequence[Lazy],
    windows: Windows,
    loadings: Mapping[int, Floats],
    max_sweeps: int,
    executor: Executor,
    workspace: Workspace,
    last_pass: LastPass | None = None,
) -> dict[int, Fit]:
    """Fit several parts of the chunks in the same passes: the market and its groups, or lags.

    Each starts from its `loadings`, as (2, assets), unless there is a checkpoint.
    """
    title = name.replace("-", " ").capitalize()
    starts = {
        at: Checkpoint(np.broadcast_to(own, (len(windows), *own.shape)))
        for at, own in loadings.items()
    }
    if 0 in starts and (saved := workspace.load(name)):
        starts[0] = saved
        log.info(f"{title}: resuming at sweep {len(saved.errors) + 1}.")
    fitters = {at: Fitter(windows, start, max_sweeps) for at, start in starts.items()}
    while active := {at: fitter for at, fitter in fitters.items() if not fitter.is_done}:
        trials = {at: fitter.trial() for at, fitter in active.items()}
        details_pass = last_pass if 0 in active and active[0].is_nearly_done else None
        work = partial(_sweep_chunk, trials, details_pass.top if details_pass else None)
        number = 1 + max(len(fitter.errors) for fitter in active.values())
        shown = f"{title}, sweep {number}"
        blocks = details_pass.chunks if details_pass else chunks
        swept, details = executor.reduce(f"{name}-sweep", work, blocks, _add_each, shown)
        if details_pass and details:
            details_pass.found = trials[0], details
        for at, sums in swept.items():
            active[at].advance(sums)
        error, change = fitters[min(fitters)].error, max(f.change for f in active.values())
        executor.on_sweep(Sweep(title, number, max_sweeps, error, change, TOLERANCE))
        if 0 in active:
            workspace.save(name, active[0].checkpoint())
    return {at: fitter.result() for at, fitter in fitters.items()}


def point_in_time(
    run: Callable[[Windows], dict[int, Fit]],
    times: Times,
    wanted: Bools,
    finals: Sequence[pd.Series],
    diagnostics: Diagnostics,
) -> list[Floats]:
    """For the market and each group. Months whose `wanted` dates are all final are not fitted."""
    months = market_days(times).astype("datetime64[M]")
    starts = np.flatnonzero(months[1:] != months[:-1]) + 1
    if not starts.size:
        diagnostics.warn("All dates lie in one month, so the point-in-time series has no value.")
    is_final = np.array([np.isin(times, final.index) for final in finals])
    series = [final.reindex(times).to_numpy(dtype=float) for final in finals]
    needed = np.flatnonzero(wanted & ~is_final.all(axis=0))
    if not starts.size or not needed.size:
        return series
    starts = starts[max(0, starts.searchsorted(needed[0], "right") - 1) :]
    windows = Windows.expanding(starts, len(months))
    fits = run(windows)
    if not (converged := np.all([fit.converged for fit in fits.values()], axis=0)).all():
        diagnostics.warn(
            f"The point-in-time fit did not converge for {some(months[starts[~converged]])}. "
            f"Look for bad prices before then, or raise {option('max_sweeps')}.",
            ConvergenceWarning,
        )
    for at, fit in fits.items():
        index = fit.index
        for unfitted in np.flatnonzero(~fit.seen.any(axis=1)):
            index[windows.score_start[unfitted] : windows.score_stop[unfitted]] = np.nan
        series[at] = np.where(is_final[at], series[at], index)
    return series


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
    if (fit.n_assets > 1).sum() < FEW_DATES:
        # It gives no count, so that an update knows it for the same warning.
        diagnostics.warn(
            f"The index has under {FEW_DATES} dates. On T dates it is low by about 1/T of itself, "
            "which is 2% at 50 dates and 10% at 10. Give a longer history if you can.",
            FewDatesWarning,
        )
