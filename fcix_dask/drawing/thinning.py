"""Fewer points to draw, with no spike lost."""

from itertools import pairwise

import numpy as np

from fcix_dask._types import Floats, Ints


def thinned(values: Floats, most: int) -> Ints:
    """At most `most` positions: both ends, and the lowest and highest of each even stretch."""
    if len(values) <= most:
        return np.arange(len(values))
    edges = np.linspace(0, len(values), most // 2).astype(int)
    lows, highs = (np.where(np.isnan(values), gap, values) for gap in (np.inf, -np.inf))
    extremes = [(a + lows[a:b].argmin(), a + highs[a:b].argmax()) for a, b in pairwise(edges)]
    return np.unique([(0, len(values) - 1), *extremes])
