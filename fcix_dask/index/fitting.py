"""The second step of the index: fit the market and its groups, in sweeps over the blocks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Bools, Floats
from fcix_dask.arrays import Appender, Concatenate
from fcix_dask.errors import (
    InputError,
    log,
)
from fcix_dask.index.attribution import DateAttribution, attribute_block, join_attributions
from fcix_dask.index.blocks import MARKET, ScreenedBlock
from fcix_dask.index.prepare import Prepared
from fcix_dask.index.sources import ReturnsSource, Source
from fcix_dask.index.workspace import RunContext
from fcix_dask.market_hours import has_bars
from fcix_dask.messages import option
from fcix_dask.parallel.executors import FAN_IN, Executor
from fcix_dask.parallel.lazy import Lazy, T
from fcix_dask.parallel.timeline import Sweep
from fcix_dask.returns.marks import Marks, join_marks
from fcix_dask.returns.sparse import RESAMPLE_SPARSE
from fcix_dask.returns.verdicts import with_effect
from fcix_dask.tensor.als import TOLERANCE, Checkpoint, Fit, Fitter
from fcix_dask.tensor.sweep import Sums, Trial, Windows, add_sums, sweep_block


class _Swept(NamedTuple):
    """What a sweep learns from some blocks: each fit's sums, and perhaps more."""

    sums: dict[int, Sums]
    attribution: DateAttribution | None
    marks: Marks | None = None


def _sweep_chunk(trials: dict[int, Trial], top: int | None, chunk: ScreenedBlock) -> _Swept:
    sums = {number: sweep_block(trials[number], block) for number, block in chunk.parts(trials)}
    if top is None:
        return _Swept(sums, None)
    return _Swept(sums, attribute_block(trials[MARKET].x[0], trials[MARKET].y[0], top, chunk))


def _sweep_and_mark(trials: dict[int, Trial], chunk: ScreenedBlock) -> _Swept:
    return _sweep_chunk(trials, None, chunk)._replace(marks=chunk.marks)


def _join_swept(parts: Sequence[_Swept], concatenate: Concatenate = np.concatenate) -> _Swept:
    sums = {
        number: add_sums([part.sums[number] for part in parts], concatenate)
        for number in parts[0].sums
    }
    found = [part.attribution for part in parts if part.attribution]
    marks = [part.marks for part in parts if part.marks]
    return _Swept(
        sums,
        join_attributions(found, concatenate) if found else None,
        join_marks(marks, concatenate) if marks else None,
    )


def _gathered(parts: Iterable[T], join: Callable[[Sequence[T], Concatenate], T], n_dates: int) -> T:
    """Join the parts of a pass as they come, so that the driver holds each date's figures once."""
    whole: list[T] = []
    append = Appender(n_dates)
    for part in parts:
        whole = [join([*whole, part], append)]
        del part
    return whole[0]


@dataclass
class DetailsPass:
    """The pass that checks the returns and names each date's `top` assets.

    A sweep that is likely to be the last does this work too, and leaves it in `found`. That spares
    a read of the data.
    """

    chunks: Sequence[Lazy]
    top: int
    found: tuple[Trial, DateAttribution] | None = None

    def result(self, fit: Fit, executor: Executor) -> DateAttribution:
        """The attribution at the fit's loadings, from a pass of its own if no sweep had them."""
        if self.found:
            trial, attribution = self.found
            if np.array_equal(trial.x, fit.x) and np.array_equal(trial.y, fit.y):
                return attribution
        work = partial(attribute_block, fit.x[0], fit.y[0], self.top)
        self.found = None
        parts = executor.reduce_in_parts("explain-dates", work, self.chunks, join_attributions)
        return _gathered(parts, join_attributions, len(fit.index))


def _fitters(
    windows: Windows, loadings: Mapping[int, Floats], saved: Checkpoint | None, max_sweeps: int
) -> dict[int, Fitter]:
    """A fitter for each of the `loadings`. The market's resumes from any `saved` checkpoint."""
    starts = {
        number: Checkpoint(np.broadcast_to(own, (len(windows), *own.shape)))
        for number, own in loadings.items()
    }
    if saved:
        starts[MARKET] = saved
    return {
        number: Fitter(windows, start, max_sweeps, number != MARKET or not windows.is_whole)
        for number, start in starts.items()
    }


def run_fits(
    name: str,
    chunks: Sequence[Lazy],
    windows: Windows,
    loadings: Mapping[int, Floats],
    max_sweeps: int,
    run: RunContext,
    details_pass: DetailsPass | None = None,
    batch: int | None = None,
    first_sums: dict[int, Sums] | None = None,
) -> dict[int, Fit]:
    """Fit several parts of the chunks in the same passes: the market and its groups, or lags.

    Each starts from its `loadings`, as (2, assets). The market resumes from a checkpoint, if any.
    A `batch` of windows leaves its progress to the caller. `first_sums` spare the first sweep.
    """
    checkpoint = name if batch is None else f"{name}-{batch}"
    title = name.replace("-", " ").capitalize()
    saved = run.workspace.load(checkpoint) if MARKET in loadings else None
    if saved and not batch:
        log.info(f"{title}: resuming at sweep {len(saved.errors) + 1}.")
    fitters = _fitters(windows, loadings, saved, max_sweeps)
    # With many windows, each part of the sums is as large as the whole.
    most_parts = FAN_IN if windows.is_whole else 1

    while active := {number: fitter for number, fitter in fitters.items() if not fitter.is_done}:
        trials = {number: fitter.trial() for number, fitter in active.items()}
        details = details_pass if MARKET in active and active[MARKET].is_nearly_done else None
        work = partial(_sweep_chunk, trials, details.top if details else None)
        count = 1 + max(len(fitter.errors) for fitter in active.values())
        label = f"{title}, sweep {count}" if batch is None else None
        if details:
            details.found = None
        if first_sums:
            sums, attribution, first_sums = first_sums, None, None
        else:
            blocks = details.chunks if details else chunks
            parts = run.executor.reduce_in_parts(
                f"{name}-sweep", work, blocks, _join_swept, label, most_parts
            )
            sums, attribution, _ = _gathered(parts, _join_swept, windows.n_dates)
        if details and attribution:
            details.found = trials[MARKET], attribution
        for number in active:
            active[number].advance(sums.pop(number))
        del attribution
        error, change = fitters[min(fitters)].error, max(f.change for f in active.values())
        run.executor.on_sweep(Sweep(title, count, max_sweeps, error, change, TOLERANCE))
        if MARKET in active:
            run.workspace.save(checkpoint, active[MARKET].checkpoint())
    return {number: fitter.result() for number, fitter in fitters.items()}


@dataclass(frozen=True)
class Fits:
    """The fits to all dates, and what the last pass found."""

    market: Fit
    groups: list[Fit]
    attribution: DateAttribution

    @cached_property
    def valued(self) -> Bools:
        """Which dates have a value, for which they need two assets."""
        return ~np.isnan(self.market.index)


def _no_pairs(source: Source) -> InputError:
    """The error for data that gives no value at all. It names only the options that are in use."""
    is_judged = isinstance(source, ReturnsSource) and len(with_effect(source.verdicts))
    in_use = {
        "lag": source.rules.lag > 1,
        "stale": is_judged and source.rules.stale,
        "errors": is_judged and source.rules.drops_errors,
        "members": source.tables.members,
        "overrides": source.tables.overrides,
        "weights": source.weights,
    }
    flags = ", ".join(option(name) for name, is_used in in_use.items() if is_used)
    return InputError(
        f"{source.name} has no date with returns for two assets. They must have prices on the same "
        f"two dates in a row, and move by less than {option('max_move')} allows. Give more dates"
        + (f", or check {flags}." if flags else " that they share.")
        + (f" {RESAMPLE_SPARSE}" if has_bars(source.times) else "")
    )


def first_sweep(
    prepared: Prepared, start: Floats, max_sweeps: int, run: RunContext
) -> tuple[dict[int, Sums], Marks]:
    """Sweep blocks that have not been judged, and mark them. If they are clean, the sums hold."""
    whole, saved = Windows.whole(len(prepared.source.times)), run.workspace.load("fit")
    fitters = _fitters(whole, {MARKET: start} | prepared.group_starts, saved, max_sweeps)
    trials = {number: fitter.trial() for number, fitter in fitters.items() if not fitter.is_done}
    label = f"Fit, sweep {1 + (len(saved.errors) if saved else 0)}"
    parts = run.executor.reduce_in_parts(
        "fit-sweep", partial(_sweep_and_mark, trials), prepared.marked_chunks, _join_swept, label
    )
    sums, _, marks = _gathered(parts, _join_swept, whole.n_dates)
    assert marks is not None
    return sums, marks


def fit_market_and_groups(
    prepared: Prepared,
    start: Floats,
    max_sweeps: int,
    run: RunContext,
    first_sums: dict[int, Sums] | None = None,
) -> Fits:
    """Fit all dates. The market begins from the loadings `start`, as (2, assets)."""
    whole = Windows.whole(len(prepared.source.times))
    details = DetailsPass(prepared.inspected_chunks, run.workspace.n_leaders)
    market, groups = {MARKET: start}, prepared.group_starts
    if prepared.is_expanded:
        fits = run_fits("fit", prepared.market_chunks, whole, market, max_sweeps, run)
        fits |= run_fits("groups", prepared.plain_chunks, whole, groups, max_sweeps, run)
    else:
        # Blocks in memory have no read to spare, and a sweep that is not the last would waste it.
        rider = None if prepared.is_in_memory else details
        fits = run_fits(
            "fit",
            prepared.market_chunks,
            whole,
            market | groups,
            max_sweeps,
            run,
            rider,
            first_sums=first_sums,
        )
    if not (fits[MARKET].n_assets > 1).any():
        raise _no_pairs(prepared.source)
    attribution = details.result(fits[MARKET], run.executor)
    return Fits(fits[MARKET], [fits[number] for number in groups], attribution)
