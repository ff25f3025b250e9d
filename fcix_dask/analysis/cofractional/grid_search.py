"""A search of all of d and b that is quick enough to repeat for every bootstrap copy."""

from dataclasses import dataclass

import numpy as np

from fcix_dask._types import Floats
from fcix_dask.analysis.cofractional.interpolation import InterpolatedLikelihood
from fcix_dask.analysis.cofractional.likelihood import Specification, has_closed_form, logliks_of
from fcix_dask.analysis.cofractional.search import ParameterSpace

# The spacings of the finer grids round the best point, as shares of the range searched.
_ZOOMS = (0.03, 0.008)
_NEIGHBOURS = np.array([(d, b) for b in range(-2, 3) for d in range(-2, 3)])


@dataclass(frozen=True, eq=False)
class Hypothesis:
    space: ParameterSpace
    spec: Specification


def _around(space: ParameterSpace, point: Floats, share: float) -> Floats:
    steps = share * np.arange(-2, 3)
    if space.dimension == 1:
        first, last = space.ends()
        span = last - first
        at = (point - first) @ span / (span @ span or 1)
        return first + (at + steps).clip(0, 1)[:, None] * span
    points = (point + share * _NEIGHBOURS * (space.high - space.low)).clip(space.low, space.high)
    if space.ordered:
        points[:, 1] = points.min(axis=1)
    return points


def grid_maxima(profile: InterpolatedLikelihood, *hypotheses: Hypothesis) -> list[float]:
    """The highest log-likelihood of each, over the points where interpolation is precise."""
    sample, known = profile.sample, {}

    def best(points: Floats, spec: Specification) -> tuple[float, Floats]:
        if (key := (points.tobytes(), spec.lags)) not in known:
            known[key] = profile.factors(points, spec.lags)
        factors = known[key]
        precise = ~np.isnan(factors[:, 0, 0])
        if precise.any():
            points = points[precise]
        if precise.any() and has_closed_form(sample, spec):
            values = logliks_of(sample, factors[precise], spec)
        else:
            values = profile.logliks(points, spec)
        return float(values.max()), points[values.argmax()]

    maxima = []
    for each in hypotheses:
        points = each.space.grid()
        if each.space.dimension == 2:
            points = points[np.ix_(*[[*range(0, len(points) - 2, 2), -1]] * 2)]
        points = points.reshape(-1, 2)
        loglik, point = best(points[~np.isnan(points[:, 0])], each.spec)
        for share in _ZOOMS if each.space.dimension else ():
            loglik, point = best(_around(each.space, point, share), each.spec)
        maxima.append(loglik)
    return maxima
