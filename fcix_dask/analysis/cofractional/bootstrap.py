"""The wild bootstrap of a likelihood ratio (Boswijk, Cavaliere, Rahbek and Taylor 2016)."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft

from fcix_dask._types import Bools, Floats
from fcix_dask.analysis._checks import flag, generator, whole_number
from fcix_dask.analysis._types import Seed
from fcix_dask.analysis.cofractional.design import EstimationSample
from fcix_dask.analysis.cofractional.grid_search import Hypothesis, grid_maxima
from fcix_dask.analysis.cofractional.interpolation import InterpolatedLikelihood, basis_for
from fcix_dask.analysis.cofractional.process import FcvarProcess
from fcix_dask.errors import InputError, wrong_type

# The builtin `map`, or one that runs its calls elsewhere and keeps their order.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

NEEDS_DRAWS = "No asymptotic test is valid here. For a p_value, pass draws=199."
# Beyond this growth of a shock, a copy is all explosion and rounding.
_EXPLOSIVE = 1e8
_SMALLEST_BATCH, _SMALLEST_ROUND = 5, 10
# A sequential test stops once its p-value must exceed this, and so many copies have reached the
# statistic. Such a p-value is good to about a third of itself.
STOPS_ABOVE, _FEWEST_REACHED = 0.05, 10


@dataclass(frozen=True, eq=False)
class Rebuilder:
    """Makes copies of a sample from other shocks: the path without any, plus their effects."""

    sample: EstimationSample
    drift: Floats
    weights: Floats

    @classmethod
    def of(cls, process: FcvarProcess, sample: EstimationSample) -> "Rebuilder":
        calm = np.zeros((sample.size, sample.n_series, 1))
        drift = process._iterate(calm, sample.values[: sample.initial])[:, :, 0]
        bare = replace(sample, frame=pd.DataFrame())  # It travels with every batch.
        return cls(bare, drift, process.moving_average(sample.size - 1))

    def copies(self, shocks: Iterable[Floats]) -> Iterator[EstimationSample]:
        sample = self.sample
        padded = fft.next_fast_len(2 * sample.size - 1, real=True)
        response = fft.rfft(self.weights, padded, axis=0)
        for each in shocks:
            product = np.einsum("fij,fj->fi", response, fft.rfft(each, padded, axis=0))
            path = self.drift + fft.irfft(product, padded, axis=0)[: sample.size]
            yield replace(sample, values=np.vstack([sample.values[: sample.initial], path]))


def _map_draws(work: Callable[[range], list[float]], draws: range, mapper: Mapper) -> list[float]:
    """A result for each draw, from batches that are long enough to be worth a task."""
    size = max(_SMALLEST_BATCH, len(draws) // 400)
    batches = [draws[start : start + size] for start in range(0, len(draws), size)]
    return [result for batch in mapper(work, batches) for result in batch]


def treated_like(data: Floats, copy: Floats) -> Floats:
    """Centre and scale a copy where the data were, since the models depend on location."""
    data, copy = np.asfortranarray(data), np.asfortranarray(copy)  # Columns sum faster so.
    spread = data.std(axis=0)
    centred = np.abs(data.mean(axis=0)) < 1e-6 * spread
    scaled = np.minimum(abs(spread - 1), abs(data.std(axis=0, ddof=1) - 1)) < 1e-6
    return (copy - centred * copy.mean(axis=0)) * np.where(scaled, spread / copy.std(axis=0), 1)


def _statistic(sample: EstimationSample, null: Hypothesis, free: Hypothesis) -> float:
    basis = basis_for(len(sample.values), free.spec.lags, null.space, free.space)
    with np.errstate(all="ignore"):
        low, high = grid_maxima(InterpolatedLikelihood(sample, basis=basis, quick=True), null, free)
    return float(np.maximum(2 * (high - low), 0))


def _statistics(
    rebuilder: Rebuilder,
    residuals: Floats,
    hypotheses: tuple[Hypothesis, Hypothesis],
    seed: int,
    draws: range,
) -> list[float]:
    signs = (np.random.default_rng([seed, k]).choice((-1, 1), (len(residuals), 1)) for k in draws)
    data = rebuilder.sample.values
    return [
        _statistic(replace(copy, values=treated_like(data, copy.values)), *hypotheses)
        for copy in rebuilder.copies(residuals * each for each in signs)
    ]


def sequential_p_value(reaches: Callable[[range], Bools], draws: int, enough: int) -> float:
    """Besag and Clifford's p-value: it stops once `enough` copies have reached the statistic.

    `reaches` tells which of some numbered draws do. They count in the order of their numbers, so
    the result does not depend on how many are made at a time.
    """
    reached, done, count = list[int](), 0, enough
    while done < draws:
        numbers = range(done, min(done + count, draws))
        reached += (done + np.flatnonzero(reaches(numbers))).tolist()
        if len(reached) >= enough:
            return enough / (reached[enough - 1] + 1)
        done = numbers.stop
        # As many more as are likely to be needed.
        count = max((enough - len(reached)) * done // max(len(reached), 1), _SMALLEST_ROUND)
    return (1 + len(reached)) / (1 + draws)


@dataclass(frozen=True)
class WildBootstrap:
    """How the copies of a test are drawn. A `sequential` one may stop before its `draws`."""

    draws: int
    seed: Seed
    mapper: Mapper
    sequential: bool = False

    def __post_init__(self) -> None:
        whole_number(self.draws, "draws", 0)
        generator(self.seed)
        if not callable(self.mapper):
            raise wrong_type(self.mapper, "mapper", "a function like the builtin map")
        flag(self.sequential, "sequential")

    def p_value(
        self,
        sample: EstimationSample,
        process: FcvarProcess,
        residuals: Floats,
        hypotheses: tuple[Hypothesis, Hypothesis],
        exact: float,
    ) -> tuple[float, tuple[str, ...]]:
        """The p-value and any notes, from the fit under the first hypothesis, which is the null."""
        try:
            rebuilder = Rebuilder.of(process, sample)
        except InputError:
            rebuilder = None
        if rebuilder is None or np.abs(rebuilder.weights).max() > _EXPLOSIVE:
            return np.nan, ("The fit under the null explodes, so it has no bootstrap p-value.",)
        seed = int(generator(self.seed).integers(2**63))
        work = partial(_statistics, rebuilder, residuals - residuals.mean(axis=0), hypotheses, seed)
        own, notes = _statistic(sample, *hypotheses), []
        if not abs(own - exact) < max(2, exact / 10):
            notes.append(
                f"The bootstrap's coarser search of d and b gives LR = {own:.1f}, not {exact:.1f}. "
                "Its p-value is for that statistic, which every copy shares."
            )

        def reaches(draws: range) -> Bools:
            # A copy that cannot be fitted counts against rejecting.
            return ~(np.array(_map_draws(work, draws, self.mapper)) < own)

        enough = max(math.ceil(STOPS_ABOVE * (self.draws + 1)), _FEWEST_REACHED)
        enough = enough if self.sequential else self.draws + 1
        return sequential_p_value(reaches, self.draws, enough), tuple(notes)
