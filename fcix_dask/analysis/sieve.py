"""The sieve bootstrap: copies of a source that cannot tell anything of the target's future."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve, lfilter

from fcix_dask._types import Floats, Ints
from fcix_dask.analysis.calendar_terms import calendar_terms, orthonormal_basis
from fcix_dask.analysis.granger import normal_scores, past_means, regression_spans

_DAMPING = 0.995
_SCORING_ROUNDS = 20


def _latent_scores(values: Floats, calendar: Floats) -> Floats:
    """The values' ranks, on a scale on which they are a calendar pattern plus normal noise.

    Plain normal scores squeeze the dates of a strong pattern together, so copies would lose it.
    """
    scores, basis = normal_scores(values), orthonormal_basis(calendar)
    places = pd.Series(values).rank().to_numpy() - 1
    for _ in range(_SCORING_ROUNDS if basis.shape[1] > 1 else 0):
        pattern = basis @ (basis.T @ scores)
        rest = scores - pattern
        quantiles = np.sort(pattern + rest.std() * normal_scores(rest))
        scores = np.interp(places, np.arange(len(values)), quantiles)
    return scores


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


@dataclass(frozen=True)
class Sieve:
    """The source's regression on the calendar, the past of both series, and the present target.

    The target stays as it was observed, with all of its memory, calendar and bursts of volatility.
    A simulated target would lose those bursts' dates, and the test would reject too often.
    `scores` stand for the source, and `response` is its path after one residual of size 1.
    """

    scores: Floats
    residuals: Floats
    response: Floats

    @classmethod
    def fit(cls, source: Floats, target: Floats, labels: pd.Index) -> Self:
        spans, calendar = regression_spans(labels)[1], calendar_terms(labels)
        x, y, start = _latent_scores(source, calendar), _latent_scores(target, calendar), spans[-1]
        past = [past_means(each, spans, start) for each in (x, y)]
        design = np.column_stack([*past, y[start:], calendar[start:]])
        slopes = np.linalg.lstsq(design.T @ design, design.T @ x[start:], rcond=1e-12)[0]
        residuals = np.pad(x[start:] - design @ slopes, (start, 0))
        return cls(x, residuals, _response(_lag_weights(slopes[: len(spans)], spans), len(x)))

    def copies(self, bins: Ints, seed: int, draws: range) -> Ints:
        """A row for each draw: the source's own `bins`, in the order of a copy's ranks.

        A copy is the source as it would be if a random half of its residuals had the other sign.
        """
        size = len(self.scores)
        is_flipped = [np.random.default_rng([seed, draw]).random(size) < 0.5 for draw in draws]
        changes = fftconvolve(-2 * self.residuals * is_flipped, self.response[None], axes=1)
        rows = np.empty((len(draws), size), bins.dtype)
        order = (self.scores + changes[:, :size]).argsort(axis=1)
        np.put_along_axis(rows, order, np.sort(bins), axis=1)
        return rows
