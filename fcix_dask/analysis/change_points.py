"""Kernel change points by dynamic programming, for Pythons on which ruptures does not install.

A regime costs the scatter of its points in the kernel's feature space: the trace of its block of
the Gram matrix, less the sum of that block over its length (Arlot, Celisse and Harchaoui, 2019).
The matrix is made one row at a time, so memory grows with T and time with T squared.

A series must get the same breaks on every Python. So the kernel, the pruning and the choice among
equal costs (the earliest start) are those of ruptures' ``KernelCPD("rbf")``.
"""

import numpy as np

from fcix_dask._types import Floats

# ruptures holds the kernel's exponent in this range, and rounds it to single precision.
_EXPONENT_RANGE = 0.01, 100.0


def breaks_by_count(values: Floats, gamma: float, min_size: int, count: int) -> list[int]:
    """The `count` breaks of least cost. There must be room for them."""
    regimes = _OpenRegimes(values, gamma)
    # At [k, end]: the least cost of values[:end] with k breaks, and the last of those breaks.
    least = np.full((count + 1, len(values) + 1), np.inf)
    last_break = np.zeros(least.shape, np.intp)
    for end in range(1, len(values) + 1):
        costs = regimes.extend()
        if end < min_size:
            continue
        least[0, end] = costs[0]
        n_starts = end - min_size + 1
        totals = least[:-1, :n_starts] + costs[:n_starts]
        last_break[1:, end] = best = totals.argmin(axis=1)
        least[1:, end] = totals[np.arange(count), best]
    found = [len(values)]
    for row in last_break[:0:-1]:
        found.append(int(row[found[-1]]))
    return found[:0:-1]


def breaks_by_penalty(values: Floats, gamma: float, min_size: int, penalty: float) -> list[int]:
    """The breaks that PELT finds when each costs `penalty` (Killick, Fearnhead and Eckley, 2012).

    PELT drops a start once a break at the present point would beat it, although `min_size` forbids
    that break for the next few points. So it can miss the least cost, just where ruptures does.
    """
    regimes = _OpenRegimes(values, gamma)
    # At [end]: the least cost of values[:end] with a penalty for each regime, and its last break.
    least = np.full(len(values) + 1, np.inf)
    least[0] = 0
    last_break = np.zeros(len(least), np.intp)
    for end in range(1, len(values) + 1):
        costs = regimes.extend()
        if end < min_size:
            continue
        first, stop = regimes.first, end - min_size + 1
        totals = least[first:stop] + costs[: stop - first]
        penalised = totals + penalty
        best = penalised.argmin()
        least[end], last_break[end] = penalised[best], first + best
        # Only the oldest starts are dropped, up to the first that is not beaten.
        if end >= 2 * min_size:
            kept = totals < least[end]
            regimes.first = first + int(kept.argmax()) if kept.any() else max(stop, min_size)
    found = [len(values)]
    while start := int(last_break[found[-1]]):
        found.append(start)
    return found[:0:-1]


class _OpenRegimes:
    """The regimes that start at `first` or later and end at the latest point taken."""

    def __init__(self, values: Floats, gamma: float) -> None:
        self.first = 0
        self._end = 0
        self._values, self._gamma = values, gamma
        self._diagonal = _kernel(np.zeros(1), gamma)[0]
        self._traces = np.r_[0, np.full(len(values), self._diagonal).cumsum()]
        self._block_sums = np.zeros(len(values))
        self._lengths = np.arange(len(values), 0, -1, dtype=float)

    def extend(self) -> Floats:
        """Add the next point to every regime, and give their costs in order of their starts."""
        self._end += 1
        starts = slice(self.first, self._end)
        row = _kernel(self._values[starts] - self._values[self._end - 1], self._gamma)
        # A block gains a row and a column, which share one cell.
        self._block_sums[starts] += 2 * row[::-1].cumsum()[::-1] - self._diagonal
        traces = self._traces[self._end] - self._traces[starts]
        return traces - self._block_sums[starts] / self._lengths[-len(row) :]


def _kernel(differences: Floats, gamma: float) -> Floats:
    exponents = (gamma * differences**2).clip(*_EXPONENT_RANGE).astype(np.float32)
    return np.exp(-exponents, dtype=float)
