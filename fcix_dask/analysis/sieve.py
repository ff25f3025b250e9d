"""The sieve bootstrap: copies of two series that keep their memory, with one direction off."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.signal import fftconvolve, lfilter

from fcix_dask._types import Floats, Ints
from fcix_dask.analysis.granger import normal_scores, past_means

_BURN_IN_SPANS = 4
_DAMPING = 0.995


def _regression(values: Floats, *terms: Floats) -> tuple[Floats, Floats]:
    """The slopes and residuals, on the last dates of `values`."""
    design = np.column_stack([np.ones(len(terms[0])), *terms])
    values = values[-len(design) :]
    coefficients = np.linalg.lstsq(design, values, rcond=1e-8)[0]
    return coefficients[1:], values - design @ coefficients


def _lag_weights(slopes: Floats, spans: Sequence[int]) -> Floats:
    """Slopes on past means, as weights on the lags 0, 1, 2 and so on."""
    weights = np.zeros(max(spans) + 1)
    for slope, span in zip(slopes, spans, strict=True):
        weights[1 : span + 1] += slope / span
    return weights


def _response(weights: Floats, length: int) -> Floats:
    """An autoregression's response to one shock. An explosive one is damped until it is not."""
    shock = np.eye(1, length)[0]
    while True:
        response = lfilter([1], np.concatenate([[1], -weights[1:]]), shock)
        early, late = (np.abs(half).max() for half in np.array_split(response, 2))
        if np.isfinite(late) and late <= early:
            return response
        weights = weights * _DAMPING ** np.arange(len(weights))


def _filtered(rows: Floats, weights: Floats) -> Floats:
    return fftconvolve(rows, weights[None], axes=1)[:, : rows.shape[1]]


@dataclass(frozen=True)
class Sieve:
    """The Granger test's regressions. The target drives the source, but not the other way round."""

    size: int
    residuals: Floats
    source_response: Floats
    target_response: Floats
    feedback: Floats

    @classmethod
    def fit(
        cls, source: Floats, target: Floats, other_spans: Sequence[int], own_spans: Sequence[int]
    ) -> Self:
        x, y, start = normal_scores(source), normal_scores(target), max(own_spans)
        y_past = past_means(y, own_spans, start)
        y_slopes, restricted = _regression(y, y_past)
        # The restricted residuals would carry the tested effect into the copies, by their sizes.
        _, y_residuals = _regression(y, y_past, past_means(x, other_spans, start))
        y_residuals *= restricted.std() / (y_residuals.std() or 1)
        x_slopes, x_residuals = _regression(
            x, past_means(x, own_spans, start), past_means(y, other_spans, start)
        )
        own, other = np.split(x_slopes, [len(own_spans)])
        length = len(x) + _BURN_IN_SPANS * start
        return cls(
            len(x),
            np.array([x_residuals, y_residuals]),
            _response(_lag_weights(own, own_spans), length),
            _response(_lag_weights(y_slopes, own_spans), length),
            _lag_weights(other, other_spans),
        )

    def _shocks(self, random: np.random.Generator) -> Floats:
        """Blocks keep clusters of volatility. A pair shares its sign, to keep its correlation."""
        length, count = len(self.target_response), self.residuals.shape[1]
        block = round(count**0.5)
        starts = random.integers(count, size=(-(-length // block), 1))
        dates = (starts + np.arange(block)).ravel()[:length] % count
        return self.residuals[:, dates] * random.choice([-1.0, 1.0], length)

    def copies(self, source: Ints, target: Ints, seed: int, draws: range) -> tuple[Ints, Ints]:
        """A row for each draw: the data's own bins, in the order of a simulated pair's ranks."""
        shocks = np.array([self._shocks(np.random.default_rng([seed, k])) for k in draws])
        y = _filtered(shocks[:, 1], self.target_response)
        x = _filtered(shocks[:, 0] + _filtered(y, self.feedback), self.source_response)

        def reordered(bins: Ints, paths: Floats) -> Ints:
            rows = np.empty((len(draws), self.size), bins.dtype)
            np.put_along_axis(rows, paths[:, -self.size :].argsort(axis=1), np.sort(bins), axis=1)
            return rows

        return reordered(source, x), reordered(target, y)
