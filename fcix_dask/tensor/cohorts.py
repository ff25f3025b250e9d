"""A better step for the loadings, when assets are listed at different times or weights change.

Plain ALS is slow then, because cohorts of assets can drift in scale against each other. Near
x = y = 1 that coupling depends only on who is present when, and with what weight. So
solving for it needs no data.
"""

from abc import ABC, abstractmethod

import numpy as np

from fcix_dask._types import Bools, Floats, Ints

_MOST_STEPS, _PRECISION = 200, 1e-6
# A solution this much longer than the plain step means cohorts that hardly meet.
_LONGEST = 1000
_MOST_RUNS = 256


class Cohorts(ABC):
    """Who shares dates with whom. Presence is even within each run of dates between the `edges`."""

    edges: Ints

    @abstractmethod
    def _shared(self, values: Floats, run_lengths: Floats) -> Floats:
        """For each asset, the sum over its dates of the `values` of all assets that are present.

        Each row of `values` has its own row of `run_lengths`.
        """

    def step(self, plain: Floats, seen: Bools, fit_stop: Ints) -> Floats:
        """Improve the plain steps in the logarithms of x and y, by conjugate gradients.

        `plain` is (fits, 2, assets). Each fit has `seen` some assets before its `fit_stop`.
        """
        if len(self.edges) < 3:
            return plain
        lengths = np.diff(np.minimum(self.edges, fit_stop[:, None])).astype(np.float64)
        weights = (self._shared(seen.astype(np.float64), lengths) * seen).repeat(2, axis=0)
        has_weight, lengths = weights > 0, lengths.repeat(2, axis=0)
        inverse = has_weight / np.where(has_weight, weights, 1)
        steps = plain.reshape(weights.shape)
        # All loadings may be scaled alike, so that direction is taken out.
        mean = _ratio(np.vecdot(weights, steps), weights.sum(axis=1))
        direction = (steps - mean) * has_weight
        found, residual = np.zeros_like(steps), weights * direction
        size = first_size = np.vecdot(residual, direction)
        goes_on = size > 0
        for _ in range(_MOST_STEPS):
            image = weights * direction - self._shared(direction, lengths)
            curvature = np.vecdot(direction, image)
            goes_on &= curvature > 1e-9 * size
            distance = _ratio(size * goes_on, curvature)
            found += distance * direction
            residual -= distance * image
            scaled = residual * inverse
            size, size_before = np.vecdot(residual, scaled), size
            goes_on &= size > _PRECISION**2 * first_size
            if not goes_on.any():
                break
            direction = scaled + _ratio(size * goes_on, size_before) * direction
        is_sound = (size <= 1e-4 * first_size) & (
            np.abs(found).max(axis=1) < _LONGEST * np.abs(steps).max(axis=1)
        )
        return np.where(is_sound[:, None], found, steps).reshape(plain.shape)


def _ratio(above: Floats, below: Floats) -> Floats:
    """The ratios as a column, with 0 where `below` is not positive."""
    return np.asarray(above / np.where(below > 0, below, np.inf))[:, None]


class Listings(Cohorts):
    """Takes each asset as present from its `first` date up to its `stop`, if that is later."""

    def __init__(self, first: Ints, stop: Ints) -> None:
        spans = np.where(first < stop, [first, stop], first.min())
        self.edges, places = np.unique(spans.ravel(), return_inverse=True)
        self._first, self._stop = np.split(places, 2)
        self._flat_places = np.empty((2, 0), np.intp)

    def _shared(self, values: Floats, run_lengths: Floats) -> Floats:
        shape = len(values), len(self.edges)
        if self._flat_places.shape[1] < values.size:
            offsets = shape[1] * np.arange(shape[0])[:, None]
            self._flat_places = np.reshape([self._first + offsets, self._stop + offsets], (2, -1))
        first, stop = self._flat_places[:, : values.size]
        flat, size = values.ravel(), shape[0] * shape[1]
        changes = np.bincount(first, flat, size) - np.bincount(stop, flat, size)
        totals = np.zeros(shape)
        by_run = changes.reshape(shape).cumsum(axis=1)[:, :-1]
        np.cumsum(by_run * run_lengths, axis=1, out=totals[:, 1:])
        return np.asarray(totals.take(stop) - totals.take(first)).reshape(values.shape)


class Holdings(Cohorts):
    """Takes the weights as even within each run of dates. `held` has their sums by run's number."""

    def __init__(self, held: dict[int, Floats], n_dates: int) -> None:
        n_assets = len(next(iter(held.values())))
        self.edges = np.append(np.arange(0, n_dates, run_length(n_dates, n_assets)), n_dates)
        sums = np.array([held.get(run, np.zeros(n_assets)) for run in range(len(self.edges) - 1)])
        self._held = sums * _ratio(np.ones(1), np.sqrt(sums.sum(axis=1) * np.diff(self.edges)))

    def _shared(self, values: Floats, run_lengths: Floats) -> Floats:
        return np.asarray(values @ self._held.T * run_lengths @ self._held)


def run_length(n_dates: int, n_assets: int) -> int:
    """The dates in each run of `Holdings`, so that its sums take at most 16 MiB."""
    return -(-n_dates // min(_MOST_RUNS, max(2, 2**21 // n_assets)))
