"""The ALS driver. It sees the data only through the sums of each sweep.

Passes over the data are what cost. So x and y move together, and recent steps are extrapolated
(Anderson acceleration), after a correction for cohorts of assets.
A step that raises the error is taken back and replaced by a plain
update of x or of y alone, which cannot raise it.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fcix_dask._types import Bools, Floats
from fcix_dask.tensor.cohorts import Cohorts, Holdings, Listings
from fcix_dask.tensor.sweep import Sums, Trial, Windows, index_of

TOLERANCE = 1e-12
_ROUNDING = 1e-14
_MEMORY = 6
_NEARLY_LINEAR = 0.05
# The index is taken to move by at least this share of a move in the loadings.
_LEAST_SENSITIVITY = 1e-4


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


class _Search:
    """The path of one fit. Points are the logarithms of (x, y), so loadings stay positive."""

    def __init__(self, loadings: Floats, scores: Floats) -> None:
        self.trying = self.point = self._plain = np.log(loadings)
        self.scores = scores
        self.seen = np.zeros(loadings.shape[1], dtype=bool)
        self.energy = 0.0
        self.misfit = self.change = np.inf
        self.converged = self.is_nearly_done = False
        self._sensitivity = 0.0
        self._retreats = 0
        self.cohorts: Cohorts | None = None
        self._safe = True
        self._history: list[tuple[Floats, Floats]] = []

    def advance(self, normal: Floats, fitted: float, scores: Floats) -> None:
        misfit = 1 - fitted / self.energy if self.energy else 0.0
        if not self._safe and not misfit <= self.misfit + _ROUNDING:
            self._retreat()
            return
        index = index_of(scores)
        moved = np.abs(self.trying - self.point).max()
        if moved > 0:
            change = _largest(index - index_of(self.scores))
            self._sensitivity = max(self._sensitivity, 2 * change / moved, _LEAST_SENSITIVITY)
        self.point, self.misfit, self.scores[:] = self.trying, misfit, scores
        self.seen = normal[1] > 0
        update = np.ones_like(self.point)
        if self.seen.any():
            ratio = normal[0::2, self.seen] / normal[1::2, self.seen]
            update[:, self.seen] = ratio / ratio.mean(axis=1, keepdims=True)
        self._plain = target = np.log(update)
        if self.cohorts and np.abs(target - self.point).max() < _NEARLY_LINEAR:
            target = self._for_cohorts(self.cohorts, target)
        step = np.abs(target - self.point).max()
        # Foreseeing the next change in the index saves the pass that would only confirm it.
        next_change = step * (self._sensitivity or 1.0)
        self.converged = step < _ROUNDING or next_change < TOLERANCE * max(1.0, _largest(index))
        self.change = next_change / max(1.0, _largest(index))
        # A first step is followed by one of about a hundredth of its square.
        shrinks = step / moved if moved > 0 else step**2 / 1000
        self.is_nearly_done = self.change * shrinks < 10 * TOLERANCE
        earlier = self._history[1 - _MEMORY :] if step < _NEARLY_LINEAR else []
        self._history = [*earlier, (target, target - self.point)]
        self.trying, self._safe = self._extrapolate(), False

    def _for_cohorts(self, cohorts: Cohorts, plain: Floats) -> Floats:
        here, target = self.point[:, self.seen], plain.copy()
        moved = here + [cohorts.step(step) for step in plain[:, self.seen] - here]
        target[:, self.seen] = moved - np.log(np.exp(moved).mean(axis=1, keepdims=True))
        return target

    def _retreat(self) -> None:
        # The data are not as the cohorts suppose, so those are given up.
        self._history = [] if self.cohorts else self._history[-1:]
        self.cohorts = None
        side = self._retreats % 2
        self._retreats += 1
        self.trying, self._safe = self.point.copy(), True
        self.trying[side] = self._plain[side]

    def _extrapolate(self) -> Floats:
        target, residual = self._history[-1]
        if len(self._history) == 1:
            return target
        targets, residuals = np.diff(np.array(self._history), axis=0).transpose(1, 0, 2, 3)
        mix = np.linalg.lstsq(residuals.reshape(len(targets), -1).T, residual.ravel(), rcond=1e-10)
        jump = np.tensordot(mix[0], targets, 1)
        if not np.abs(jump).max() < 1:
            return target
        point = target - jump
        point[:, self.seen] -= np.log(np.exp(point[:, self.seen]).mean(axis=1, keepdims=True))
        return point


def _largest(values: Floats) -> float:
    return float(np.fmax.reduce(np.abs(values), initial=0.0))


class Fitter:
    """Fits z_t x_i y_j in each window. The caller runs each `trial` over the data.

    A fit that `is_brief` keeps a quarter of the numbers for each date, and gives only its index.
    """

    def __init__(
        self, windows: Windows, start: Checkpoint, max_sweeps: int, is_brief: bool = False
    ) -> None:
        self._windows, self.errors, self._is_brief = windows, list(start.errors), is_brief
        self._scores = np.full((1 if is_brief else 4, int(windows.score_stop[-1])), np.nan)
        ends = zip(windows.score_start, windows.score_stop, strict=True)
        self._spans = [slice(*each) for each in ends]
        self._searches = [
            _Search(loadings, self._scores[:, span])
            for loadings, span in zip(start.loadings, self._spans, strict=True)
        ]
        self._active, self._is_first = np.arange(len(windows)), True
        self._most = max(max_sweeps, len(self.errors) + 1)

    @property
    def is_done(self) -> bool:
        return not self._active.size or len(self.errors) >= self._most

    @property
    def is_nearly_done(self) -> bool:
        """Whether the next sweep is likely to be the last."""
        return all(search.is_nearly_done for search in self._searches)

    @property
    def error(self) -> float:
        """The relative error in the last window, which is the longest."""
        return float(np.sqrt(max(self._searches[-1].misfit, 0.0)))

    @property
    def change(self) -> float:
        """The largest change in the index that is foreseen. Under TOLERANCE, all is done."""
        return float(max(search.change for search in self._searches))

    def trial(self) -> Trial:
        x, y = np.exp(np.stack([self._searches[fit].trying for fit in self._active], axis=1))
        return Trial(x, y, self._windows.take(self._active), self._is_first, self._is_brief)

    def advance(self, sums: Sums) -> None:
        for row, fit in enumerate(self._active):
            search = self._searches[fit]
            if self._is_first:
                search.energy = sums.energy[row]
            seen = sums.normal[1, row] > 0
            if sums.spans is not None and seen.any():
                first, stop = sums.spans[0, seen], -sums.spans[1, seen]
                search.cohorts = Listings(first, stop.clip(max=self._windows.fit_stop[fit]))
            elif sums.held and seen.any():
                search.cohorts = Holdings(np.array(list(sums.held.values()))[:, seen])
            search.advance(sums.normal[:, row], sums.fitted[row], sums.scores[:, self._spans[fit]])
        self._active = np.flatnonzero([not search.converged for search in self._searches])
        self._is_first = False
        self.errors.append(float(np.sqrt(max(self._searches[0].misfit, 0.0))))

    def checkpoint(self) -> Checkpoint:
        """Carrying on repeats the last sweep, so its error is left out."""
        return Checkpoint(np.exp([search.point for search in self._searches]), self.errors[:-1])

    def result(self) -> Fit:
        reached = self.checkpoint().loadings
        return Fit(
            x=reached[:, 0],
            y=reached[:, 1],
            seen=np.array([search.seen for search in self._searches]),
            scores=self._scores,
            errors=self.errors,
            converged=np.array([search.converged for search in self._searches]),
        )
