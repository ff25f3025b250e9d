"""The ALS driver. It sees the data only through the sums of each sweep.

Passes over the data are what cost. So x and y move together, and recent steps are extrapolated
(Anderson acceleration), after a correction for cohorts of assets.
A step that raises the error is taken back and replaced by a plain
update of x or of y alone, which cannot raise it.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.tensor.cohorts import Cohorts, Holdings, Listings
from fcix_dask.tensor.sweep import Sums, Trial, Windows, index_of

TOLERANCE = 1e-12
_ROUNDING = 1e-14
_MEMORY = 6
_NEARLY_LINEAR = 0.05
# The index is taken to move by at least this share of a move in the loadings.
_LEAST_SENSITIVITY = 1e-4
# Fits are stepped together to spare Python's time, in numbers that stay in the processor's cache.
_LOADINGS_A_SEARCH = 2**15


@dataclass(frozen=True)
class Checkpoint:
    """Enough to carry on from: loadings (fits, 2, assets) and the first fit's errors so far."""

    loadings: Floats
    errors: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Fit:
    """Loadings as (windows, assets), and for each date the score that its window gave it."""

    x: Floats
    y: Floats
    seen: Bools
    scores: Floats  # as in `Sums`. A brief fit has only its `index`.
    errors: list[float]
    converged: Bools

    @cached_property
    def index(self) -> Floats:
        return index_of(self.scores)

    @property
    def z(self) -> Floats:
        return self._score(0)

    @property
    def eigenvalue(self) -> Floats:
        return self._score(1)

    @property
    def n_assets(self) -> Floats:
        return self._score(2)

    def _score(self, row: int) -> Floats:
        assert len(self.scores) > 1
        return np.asarray(self.scores[row])

    @property
    def effective_assets(self) -> Floats:
        """The number of equal weights that would be as concentrated as each date's."""
        square_sum = self._score(3)
        return self.n_assets**2 / np.where(square_sum > 0, square_sum, np.nan)


class _Outcome(NamedTuple):
    """What a sweep has shown of the points that some fits tried. `normal` is as in `Sums`."""

    normal: Floats
    seen: Bools
    misfit: Floats
    index_size: Floats
    index_change: Floats
    fit_stop: Ints


class _Search:
    """The paths of some fits, which are stepped together. Every array has a row for each fit.

    A point is the logarithms of (x, y), so loadings stay positive. `trying` is the point of the
    next sweep, and `point` the best so far. Only the `fits` that have not converged stay here.
    """

    def __init__(self, fits: Ints, loadings: Floats) -> None:
        self.fits = fits
        self.trying = self.point = self._plain = np.log(loadings)
        self.misfit, self.change = np.full((2, len(fits)), np.inf)
        self.is_nearly_done = False
        self._sensitivity = np.zeros(len(fits))
        self._retreats = np.zeros(len(fits), dtype=int)
        self._is_safe = np.ones(len(fits), dtype=bool)
        # Each entry has the targets and their residuals, as (fits, 2, 2, assets).
        self._history: list[Floats] = []
        self._n_remembered = np.zeros(len(fits), dtype=int)

    def accepts(self, misfit: Floats) -> Bools:
        """Which fits take the point that they tried, given its misfit."""
        return self._is_safe | (misfit <= self.misfit + _ROUNDING)

    def advance(self, outcome: _Outcome, cohorts: Cohorts | None) -> Bools:
        """Choose the next points to try, and say which fits have converged."""
        accepted, seen = self.accepts(outcome.misfit), outcome.seen
        moved = _largest_move(self.trying - self.point)
        has_moved = accepted & (moved > 0)
        moved[~has_moved] = np.inf
        measured = np.maximum(2 * outcome.index_change / moved, _LEAST_SENSITIVITY)
        self._sensitivity = np.where(
            has_moved, np.maximum(self._sensitivity, measured), self._sensitivity
        )
        self.point = _where(accepted, self.trying, self.point)
        self.misfit = np.where(accepted, outcome.misfit, self.misfit)
        self._plain = _where(accepted, _plain_update(outcome.normal, seen), self._plain)

        # After a retreat the data are not as the cohorts suppose, so those are given up.
        self._retreats += ~accepted
        target = self._plain
        uses_cohorts = (self._retreats == 0) & (_largest_move(target - self.point) < _NEARLY_LINEAR)
        if cohorts and uses_cohorts.any():
            plain_step = _where(uses_cohorts, target - self.point, 0.0)
            better = self.point + cohorts.step(plain_step, seen, outcome.fit_stop)
            target = _where(uses_cohorts, _with_mean_one(better, seen), target)
        residual = target - self.point
        step = _largest_move(residual)

        # Foreseeing the next change in the index saves the pass that would only confirm it.
        foreseen = step * np.where(self._sensitivity > 0, self._sensitivity, 1.0)
        self.change = np.where(accepted, foreseen / np.maximum(1, outcome.index_size), self.change)
        # A first step is followed by one of about a hundredth of its square.
        shrinks = np.where(has_moved, step / moved, step**2 / 1000)
        self.is_nearly_done = bool((self.change * shrinks < 10 * TOLERANCE).all())

        self._history = [*self._history[1 - _MEMORY :], np.stack([target, residual], axis=1)]
        self._n_remembered = np.where(accepted & (step < _NEARLY_LINEAR), self._n_remembered + 1, 1)
        self.trying, self._is_safe = self._extrapolated(target, seen), ~accepted
        for row in np.flatnonzero(~accepted):
            side = (self._retreats[row] - 1) % 2
            self.trying[row] = self.point[row]
            self.trying[row, side] = self._plain[row, side]
        return accepted & ((step < _ROUNDING) | (self.change < TOLERANCE))

    def _extrapolated(self, target: Floats, seen: Bools) -> Floats:
        """The mix of each fit's recent targets whose residuals would be least."""
        history = self._history[-int(self._n_remembered.max()) :]
        if len(history) == 1:
            return target.copy()
        n_fits, n_steps = len(target), len(history) - 1
        steps = np.stack([new - old for old, new in pairwise(history)], axis=2)
        targets, residuals = steps.reshape(n_fits, 2, n_steps, -1).swapaxes(0, 1)
        products = residuals @ residuals.swapaxes(1, 2)
        # Residuals shrink fast, so each is scaled to length 1. A forgotten one is scaled to 0.
        lengths = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
        is_remembered = np.arange(n_steps, 0, -1) < self._n_remembered[:, None]
        scales = (1 / np.where(is_remembered & (lengths > 0), lengths, np.inf))[:, :, None]
        inverse = np.linalg.pinv(scales * products * scales.swapaxes(1, 2), 1e-12, hermitian=True)
        latest = history[-1][:, 1].reshape(n_fits, -1, 1)
        mix = scales * (inverse @ (scales * (residuals @ latest)))
        jump = (mix.swapaxes(1, 2) @ targets).reshape(target.shape)
        return _with_mean_one(target - _where(_largest_move(jump) < 1, jump, 0.0), seen)

    def keep_only(self, rows: Bools) -> None:
        """Forget the fits of all other rows."""
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(self, name, value[rows])
        self._history = [entry[rows] for entry in self._history]


def _where(fits: Bools, chosen: Floats, others: Floats | float) -> Floats:
    return chosen if fits.all() else np.where(fits[:, None, None], chosen, others)


def _largest_move(steps: Floats) -> Floats:
    return np.asarray(np.abs(steps).max(axis=(1, 2)))


def _logs_with_mean_one(loadings: Floats, seen: Bools) -> Floats:
    """The logarithms of loadings that are scaled to a mean of 1. An unseen asset's loading is 1."""
    counted = seen[:, None].astype(np.float64)
    n_seen, totals = counted.sum(axis=2, keepdims=True), np.vecdot(loadings, counted)[..., None]
    scaled = loadings * (n_seen / np.where(totals > 0, totals, 1))
    return np.log(scaled * counted + (1 - counted))


def _with_mean_one(points: Floats, seen: Bools) -> Floats:
    return _logs_with_mean_one(np.exp(points), seen)


def _plain_update(normal: Floats, seen: Bools) -> Floats:
    """The point that solves the normal equations, for x and for y."""
    return _logs_with_mean_one((normal[0::2] / (normal[1::2] + ~seen)).swapaxes(0, 1), seen)


class Fitter:
    """Fits z_t x_i y_j in each window. The caller runs each `trial` over the data.

    A fit that `is_brief` keeps a quarter of the numbers for each date, and gives only its index.
    """

    def __init__(
        self, windows: Windows, start: Checkpoint, max_sweeps: int, is_brief: bool = False
    ) -> None:
        self._windows, self.errors, self._is_brief = windows, list(start.errors), is_brief
        self._scores = np.full((1 if is_brief else 4, int(windows.score_stop[-1])), np.nan)
        self._loadings = np.array(start.loadings)
        self._seen = np.zeros(self._loadings[:, 0].shape, dtype=bool)
        self._converged = np.zeros(len(windows), dtype=bool)
        self._energy, self._misfit, self._change = np.full((3, len(windows)), np.inf)
        n_searches = min(len(windows), math.ceil(self._loadings.size / _LOADINGS_A_SEARCH))
        self._searches = [
            _Search(fits, self._loadings[fits])
            for fits in np.array_split(np.arange(len(windows)), n_searches)
        ]
        self._cohorts: Cohorts | None = None
        self._is_first, self._most = True, max(max_sweeps, len(self.errors) + 1)

    @property
    def is_done(self) -> bool:
        return not self._searches or len(self.errors) >= self._most

    @property
    def is_nearly_done(self) -> bool:
        """Whether the next sweep is likely to be the last."""
        return all(search.is_nearly_done for search in self._searches)

    @property
    def error(self) -> float:
        """The relative error in the last window, which is the longest."""
        return math.sqrt(max(self._misfit[-1], 0.0))

    @property
    def change(self) -> float:
        """The largest change in the index that is foreseen. Under TOLERANCE, all is done."""
        return float(self._change.max())

    def trial(self) -> Trial:
        points = np.concatenate([search.trying for search in self._searches])
        x, y = np.exp(points.swapaxes(0, 1), order="C")
        windows = self._windows.take(np.flatnonzero(~self._converged))
        return Trial(x, y, windows, self._is_first, self._is_brief)

    def advance(self, sums: Sums) -> None:
        if self._is_first:
            self._energy, self._cohorts = sums.energy, _cohorts_of(sums, self._windows)
        edges = accumulate((len(search.fits) for search in self._searches), initial=0)
        for search, rows in zip(self._searches, list(pairwise(edges)), strict=True):
            self._advance(search, sums, slice(*rows))
        self._searches = [search for search in self._searches if len(search.fits)]
        self._is_first = False
        self.errors.append(math.sqrt(max(self._misfit[0], 0.0)))

    def _advance(self, search: _Search, sums: Sums, rows: slice) -> None:
        """Step a search, whose fits have these `rows` of the sums, and keep what it has reached."""
        fits, normal = search.fits, sums.normal[:, rows]
        windows, energy = self._windows.take(fits), self._energy[fits]
        misfit = (energy - sums.fitted[rows]) / np.where(energy > 0, energy, 1)
        accepted = search.accepts(misfit)
        self._seen[fits[accepted]] = (normal[1] > 0)[accepted]
        index_size, index_change = self._take_scores(sums.scores, windows, accepted)
        outcome = _Outcome(
            normal, self._seen[fits], misfit, index_size, index_change, windows.fit_stop
        )
        self._converged[fits] = converged = search.advance(outcome, self._cohorts)
        self._loadings[fits] = np.exp(search.point)
        self._misfit[fits], self._change[fits] = search.misfit, search.change
        if converged.any():
            search.keep_only(~converged)

    def _take_scores(self, scores: Floats, windows: Windows, accepted: Bools) -> Floats:
        """Keep the scores of the `accepted` windows.

        This gives each window's largest index, and the largest change in it.
        """
        dates = slice(windows.score_start[0], windows.score_stop[-1])
        kept, new = self._scores[:, dates], scores[:, dates]
        index, starts = index_of(new), windows.score_start - dates.start
        # The dates of windows that have converged lie between these, and are NaN in `scores`.
        largest = [
            np.fmax(np.fmax.reduceat(np.abs(values), starts), 0)
            for values in (index, index - index_of(kept))
        ]
        for start, stop in zip(starts[accepted], windows.score_stop[accepted], strict=True):
            own = slice(start, stop - dates.start)
            kept[:, own] = new[:, own]
        return np.array(largest)

    def checkpoint(self) -> Checkpoint:
        """Carrying on repeats the last sweep, so its error is left out."""
        return Checkpoint(self._loadings, self.errors[:-1])

    def result(self) -> Fit:
        x, y = self._loadings.swapaxes(0, 1)
        return Fit(x, y, self._seen, self._scores, self.errors, self._converged)


def _cohorts_of(sums: Sums, windows: Windows) -> Cohorts | None:
    """The cohorts that a first sweep has shown."""
    if sums.spans is not None:
        return Listings(sums.spans[0], -sums.spans[1])
    return Holdings(sums.held, int(windows.fit_stop[-1])) if sums.held else None
