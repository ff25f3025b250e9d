"""Transfer entropy between two series, on bins, in bits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fcix_dask._types import Floats, Ints
from fcix_dask.analysis._checks import (
    aligned_pair,
    generator,
    real_number,
    real_numbers,
    whole_number,
    wrong_type,
)
from fcix_dask.analysis._result import Result, one_row
from fcix_dask.analysis._types import Seed, SeriesLike
from fcix_dask.errors import InputError

_BURN_IN = 50
_MAX_CELLS = 2**16
_MAX_SIMULATED = 2**23


@dataclass(frozen=True, repr=False)
class TransferEntropy(Result):
    """`effective` is None without shuffles; `p_value` and `se` are None without bootstraps."""

    value: float
    effective: float | None
    p_value: float | None
    se: float | None
    notes: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        columns = {"bits": self.value, "effective": self.effective, "se": self.se}
        return one_row("source -> target", **columns, p_value=self.p_value)


def _lag_orders(lags: object) -> tuple[int, int]:
    """The source's and the target's, from one number or two."""
    given = np.asarray(lags, dtype=object)
    if given.shape not in ((), (2,)):
        raise wrong_type(lags, "lags", "one whole number, or two for (source, target)")
    first, second = given if given.ndim else (lags, lags)
    return whole_number(first, "lags", 1), whole_number(second, "lags", 1)


def _binned(
    values: Floats, quantiles: Sequence[float], bins: int | None, limits: Sequence[float] | None
) -> Ints:
    if bins is not None:
        limits = np.linspace(values.min(), values.max(), whole_number(bins, "bins", 2) + 1)[
            1:-1
        ].tolist()
    if limits is not None:
        return np.sort(real_numbers(limits, "limits")).searchsorted(values, side="right")
    quantiles = real_numbers(quantiles, "quantiles")
    if not len(quantiles) or not all(0 < each < 1 for each in quantiles):
        raise InputError(f"quantiles is {quantiles}, but each must lie between 0 and 1.")
    return np.quantile(values, sorted(quantiles), method="median_unbiased").searchsorted(values)


def _joint_codes(first: Ints, second: Ints) -> Ints:
    """One code for each pair. Codes are renumbered when they grow, so any lag fits in memory."""
    codes = first * (int(second.max()) + 1) + second
    return np.unique(codes, return_inverse=True)[1] if codes.max() > _MAX_CELLS else codes


def _history_codes(symbols: Ints, length: int) -> Ints:
    """A code for the `length` symbols that end at each point but the last."""
    codes = symbols[length - 1 : -1]
    for back in range(1, length):
        codes = _joint_codes(codes, symbols[length - 1 - back : -1 - back])
    return codes


def _plug_in_estimate(source: Ints, target: Ints, lags: tuple[int, int], q: float) -> float:
    size = len(target) - max(lags)
    past = _history_codes(target, lags[1])
    step = _joint_codes(past, target[lags[1] :])
    other = _history_codes(source, lags[0])[-size:]
    cells = (_joint_codes(step[-size:], other), _joint_codes(past[-size:], other), step, past)
    shares = [np.bincount(codes) / len(codes) for codes in cells]
    if q != 1:
        sums = np.log2([np.sum(each[each > 0] ** q) for each in shares])
        return float((sums[1] + sums[2] - sums[0] - sums[3]) / (1 - q))
    every, pasts, steps, own = (
        np.bincount(codes[-size:], minlength=len(each))[each > 0] @ np.log2(each[each > 0]) / size
        for codes, each in zip(cells, shares, strict=True)
    )
    return float(every - pasts - steps + own)


def _markov_bootstrap(target: Ints, order: int, count: int, random: np.random.Generator) -> Ints:
    """Copies of the target as a Markov chain: jump to any point with the same past, and step on.

    The series is closed into a ring, so that a past seen only at its end still has a future.
    """
    size = len(target)
    past = _history_codes(np.concatenate([target[size - order + 1 :], target, target[:1]]), order)
    ordered = past.argsort(kind="stable")
    first = past[ordered].searchsorted(past)
    choices, following = np.bincount(past)[past], (ordered + 1) % size
    at = random.integers(size, size=count)
    path = np.empty((size + _BURN_IN, count), dtype=np.intp)
    for row, uniforms in zip(path, random.random(path.shape), strict=True):
        row[:] = at = following[first[at] + (uniforms * choices[at]).astype(np.intp)]
    return target[path[_BURN_IN:].T]


def transfer_entropy(
    source: SeriesLike,
    target: SeriesLike,
    lags: int | tuple[int, int] = 1,
    *,
    q: float = 1.0,
    quantiles: Sequence[float] = (0.05, 0.95),
    bins: int | None = None,
    limits: Sequence[float] | None = None,
    shuffles: int = 100,
    bootstraps: int = 300,
    seed: Seed = 0,
) -> TransferEntropy:
    """What the source's past adds to the target's own in foretelling the target, in bits.

    `lags` is one number, or (source, target). `q` = 1 is Shannon's entropy, and any other Renyi's.
    Series are cut at `quantiles`, or into equal `bins`, or at `limits`. The effective value is
    less the mean with a resampled source. The p-value is the share of bootstraps, with the target
    as a Markov chain of its own, that reach the value.
    """
    source_lags, target_lags = orders = _lag_orders(lags)
    q = real_number(q, "q")
    if not 0 < q < np.inf:
        raise InputError(f"q is {q}, but must be positive.")
    names = ("The source", "The target")
    series = aligned_pair(source, target, max(orders) + 20, ("source", "target"), names)
    cause, effect = (_binned(each, quantiles, bins, limits) for each in series)
    for name, symbols in zip(names, (cause, effect), strict=True):
        if not np.ptp(symbols):
            raise InputError(f"{name} falls wholly in one bin. Choose other quantiles or limits.")
    random, size = generator(seed), len(cause)
    value = _plug_in_estimate(cause, effect, orders, q)

    effective = None
    if whole_number(shuffles, "shuffles", 0):
        shuffled = (cause[random.integers(size, size=size)] for _ in range(shuffles))
        effective = value - float(
            np.mean([_plug_in_estimate(each, effect, orders, q) for each in shuffled])
        )
        effective = max(effective, 0.0) if q == 1 else effective
    null_draws: list[float] = []
    while len(null_draws) < whole_number(bootstraps, "bootstraps", 0):
        count = min(bootstraps - len(null_draws), max(1, _MAX_SIMULATED // size))
        copies = _markov_bootstrap(effect, target_lags, count, random)
        null_draws += [_plug_in_estimate(cause, each, orders, q) for each in copies]

    notes = []
    cells = (int(cause.max()) + 1) ** source_lags * (int(effect.max()) + 1) ** (target_lags + 1)
    if cells > size:
        notes.append("There are more patterns than points, so the raw value is mostly bias.")
    return TransferEntropy(
        value,
        effective,
        float(np.mean(np.array(null_draws) >= value - 1e-13)) if null_draws else None,
        float(np.std(null_draws)) if null_draws else None,
        tuple(notes),
    )
