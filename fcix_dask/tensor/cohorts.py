"""A better step for the loadings, when assets are listed at different times.

Plain ALS is slow then, because cohorts of assets can drift in scale against each other. Near
x = y = 1 that coupling depends only on who is present when, so solving for it needs no data.
"""

import numpy as np

from fcix_dask._types import Floats, Ints

_MOST_STEPS, _PRECISION = 200, 1e-9
# A solution this much longer than the plain step means cohorts that hardly meet.
_LONGEST = 1000


class Cohorts:
    """Takes each asset as present from its `first` date up to its `stop`."""

    def __init__(self, first: Ints, stop: Ints) -> None:
        edges, places = np.unique(np.concatenate([first, stop]), return_inverse=True)
        self._first, self._stop = np.split(places, 2)
        self._lengths = np.diff(edges)
        self._weights = self._shared(np.ones(len(first)))

    def _shared(self, values: Floats) -> Floats:
        """For each asset, the sum over its dates of the `values` of all assets that are present."""
        size = len(self._lengths) + 1
        changes = np.bincount(self._first, values, size) - np.bincount(self._stop, values, size)
        totals = np.append(0, (changes.cumsum()[:-1] * self._lengths).cumsum())
        return np.asarray(totals[self._stop] - totals[self._first])

    def step(self, plain: Floats) -> Floats:
        """From the plain step in the logarithms of x, or of y, by conjugate gradients."""
        weights = self._weights
        if len(self._lengths) < 2 or not plain.any():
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
