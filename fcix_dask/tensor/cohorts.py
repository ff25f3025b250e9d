"""A better step for the loadings, when assets are listed at different times or weights change.

Plain ALS is slow then, because cohorts of assets can drift in scale against each other. Near
x = y = 1 that coupling depends only on who is present when, and with what weight. So
solving for it needs no data.
"""

from abc import ABC, abstractmethod

import numpy as np

from fcix_dask._types import Floats, Ints

_MOST_STEPS, _PRECISION = 200, 1e-9
# A solution this much longer than the plain step means cohorts that hardly meet.
_LONGEST = 1000
_MOST_RUNS = 256


class Cohorts(ABC):
    """Who shares dates with whom, in a form that takes little room."""

    @abstractmethod
    def _shared(self, values: Floats) -> Floats:
        """For each asset, the sum over its dates of the `values` of all assets that are present."""

    def __init__(self, n_assets: int, n_runs: int) -> None:
        self._weights, self._n_runs = self._shared(np.ones(n_assets)), n_runs

    def step(self, plain: Floats) -> Floats:
        """From the plain step in the logarithms of x, or of y, by conjugate gradients."""
        weights = self._weights
        if self._n_runs < 2 or not plain.any():
            return plain
        # All loadings may be scaled alike, so that direction is taken out.
        direction = plain - weights @ plain / weights.sum()
        found, residual = np.zeros_like(plain), weights * direction
        size = first_size = residual @ direction
        for _ in range(_MOST_STEPS):
            image = weights * direction - self._shared(direction)
            curvature = direction @ image
            if size <= _PRECISION**2 * first_size or curvature <= 1e-9 * size:
                break
            found += size / curvature * direction
            residual -= size / curvature * image
            size, before = residual @ (residual / weights), size
            direction = residual / weights + size / before * direction
        is_sound = (
            size <= 1e-4 * first_size and np.abs(found).max() < _LONGEST * np.abs(plain).max()
        )
        return found if is_sound else plain


class Listings(Cohorts):
    """Takes each asset as present from its `first` date up to its `stop`."""

    def __init__(self, first: Ints, stop: Ints) -> None:
        edges, places = np.unique(np.concatenate([first, stop]), return_inverse=True)
        self._first, self._stop = np.split(places, 2)
        self._lengths = np.diff(edges)
        super().__init__(len(first), len(self._lengths))

    def _shared(self, values: Floats) -> Floats:
        size = len(self._lengths) + 1
        changes = np.bincount(self._first, values, size) - np.bincount(self._stop, values, size)
        totals = np.append(0, (changes.cumsum()[:-1] * self._lengths).cumsum())
        return np.asarray(totals[self._stop] - totals[self._first])


class Holdings(Cohorts):
    """Takes the weights as even within each run of dates. `held` has their sums, (runs, assets)."""

    def __init__(self, held: Floats) -> None:
        held = held[held.any(axis=1)]
        self._held = held / np.sqrt(held.sum(axis=1, keepdims=True))
        super().__init__(held.shape[1], len(held))

    def _shared(self, values: Floats) -> Floats:
        return np.asarray(self._held @ values @ self._held)


def run_length(n_dates: int, n_assets: int) -> int:
    """The dates in each run of `Holdings`, so that its sums take at most 16 MiB."""
    return -(-n_dates // min(_MOST_RUNS, max(2, 2**21 // n_assets)))
