"""The sieve bootstrap: copies of two series that keep memory and calendar, with one way off."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve, lfilter

from fcix_dask._types import Floats, Ints
from fcix_dask.analysis._checks import timestamps
from fcix_dask.analysis.calendar_terms import calendar_terms, orthonormal_basis
from fcix_dask.analysis.granger import normal_scores, past_means, regression_spans

_BURN_IN_SPANS = 4
_DAMPING = 0.995
_SCORING_ROUNDS = 20


class _Regression(NamedTuple):
    """A fit's slopes on its lagged terms, its residuals, and what the calendar adds by date."""

    slopes: Floats
    residuals: Floats
    season: Floats


def _regression(values: Floats, calendar: Floats, *lagged: Floats) -> _Regression:
    """Regress the last dates of `values`, which are those that have the `lagged` terms."""
    terms, count = np.hstack(lagged), len(lagged[0])
    design, values = np.hstack([calendar[-count:], terms]), values[-count:]
    coefficients = np.linalg.lstsq(design.T @ design, design.T @ values, rcond=1e-12)[0]
    of_calendar, slopes = np.split(coefficients, [calendar.shape[1]])
    season = calendar @ of_calendar
    return _Regression(slopes, values - design @ coefficients, season - season.mean())


def _latent_scores(values: Floats, calendar: Floats) -> Floats:
    """Scores in the order of the values, which are a calendar pattern plus a normal variable.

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


def _filtered(rows: Floats, weights: Floats) -> Floats:
    return fftconvolve(rows, weights[None], axes=1)[:, : rows.shape[1]]


@dataclass(frozen=True)
class Sieve:
    """The Granger test's regressions. The target drives the source, but not the other way round."""

    size: int
    residuals: Floats
    seasons: Floats
    source_response: Floats
    target_response: Floats
    feedback: Floats

    @classmethod
    def fit(cls, source: Floats, target: Floats, labels: pd.Index) -> Self:
        other_spans, own_spans = regression_spans(labels)
        calendar, start = calendar_terms(timestamps(labels), len(labels)), max(own_spans)
        x, y = _latent_scores(source, calendar), _latent_scores(target, calendar)
        y_past = past_means(y, own_spans, start)
        restricted = _regression(y, calendar, y_past)
        # The restricted residuals would carry the tested effect into the copies, by their sizes.
        y_residuals = _regression(y, calendar, y_past, past_means(x, other_spans, start)).residuals
        y_residuals *= restricted.residuals.std() / (y_residuals.std() or 1)
        of_source = _regression(
            x, calendar, past_means(x, own_spans, start), past_means(y, other_spans, start)
        )
        own, other = np.split(of_source.slopes, [len(own_spans)])
        length = len(x) + _BURN_IN_SPANS * start
        return cls(
            len(x),
            np.array([of_source.residuals, y_residuals]),
            np.pad([of_source.season, restricted.season], [(0, 0), (length - len(x), 0)]),
            _response(_lag_weights(own, own_spans), length),
            _response(_lag_weights(restricted.slopes, own_spans), length),
            _lag_weights(other, other_spans),
        )

    def _shocks(self, random: np.random.Generator) -> Floats:
        """Blocks keep clusters of volatility. A pair shares its sign, to keep its correlation."""
        length, count = len(self.target_response), self.residuals.shape[1]
        block = round(count**0.5)
        starts = random.integers(count, size=(-(-length // block), 1))
        dates = (starts + np.arange(block)).ravel()[:length] % count
        return self.seasons + self.residuals[:, dates] * random.choice([-1.0, 1.0], length)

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
