"""Transfer entropy between two series, on bins, in bits."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from fcix_dask._types import Floats, Ints
from fcix_dask.analysis._checks import (
    aligned_pair,
    generator,
    real_number,
    real_numbers,
    whole_number,
)
from fcix_dask.analysis._result import Result, one_row
from fcix_dask.analysis._types import Seed, SeriesLike
from fcix_dask.analysis.granger import common_labels
from fcix_dask.analysis.sieve import Sieve
from fcix_dask.errors import InputError, wrong_type

_BURN_IN = 50
_MAX_CELLS = 2**16
_MAX_SIMULATED = 2**23
_MOST_STATES = 10
# Points simulated in one task. It is fixed, so that the tasks do not depend on the workers.
_BATCH_POINTS = 2**18
NEGATIVE_RENYI = (
    "Renyi's transfer entropy can be negative, as knowing more can raise that entropy. A negative "
    "effective value means that a shuffled source scores higher, and is no flow the other way."
)

MapDraws: TypeAlias = Callable[
    [Callable[[range], list[float]], Sequence[range]], Iterable[list[float]]
]


@dataclass(frozen=True, repr=False)
class TransferEntropy(Result):
    """The result of `transfer_entropy`.

    Attributes
    ----------
    value : float
        The plug-in estimate in bits, which a finite sample biases upwards.
    effective : float or None
        The value less its mean with a resampled source, or None without shuffles. Shannon's is
        never below 0. Renyi's can be, raw or effective, since conditioning can raise that entropy.
    p_value : float or None
        The share of bootstraps that reach the value, and never below ``1 / (bootstraps + 1)``. The
        sieve counts the data as one more bootstrap. It is None without bootstraps.
    se : float or None
        The standard deviation of the bootstraps, or None without them.
    notes : tuple of str
        Remarks on a discrete series, a negative value, or more patterns of bins than points.
    """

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


def _is_discrete(values: Floats) -> bool:
    return len(np.unique(values)) <= _MOST_STATES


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
    if _is_discrete(values):
        return np.unique(values, return_inverse=True)[1]
    cuts = np.quantile(values, sorted(quantiles), method="median_unbiased")
    # A cut at a tied maximum would leave the top bin empty.
    return np.minimum(cuts, np.nextafter(values.max(), -np.inf)).searchsorted(values)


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


def _sieve_draws(
    sieve: Sieve, bins: tuple[Ints, Ints], lags: tuple[int, int], q: float, seed: int, draws: range
) -> list[float]:
    source, target = bins
    return [_plug_in_estimate(copy, target, lags, q) for copy in sieve.copies(source, seed, draws)]


def _batches(count: int, size: int) -> list[range]:
    step = max(1, _BATCH_POINTS // size)
    return [range(first, min(first + step, count)) for first in range(0, count, step)]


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
    null: Literal["sieve", "markov"] = "sieve",
    seed: Seed = 0,
    map_draws: MapDraws | None = None,
) -> TransferEntropy:
    """What the source's past adds to the target's own in predicting the target, in bits.

    Parameters
    ----------
    source, target : Series or array_like
        Finite values in time order, at least 20 more than the longest lag. Two labelled series are
        compared on their common dates, with a warning if that leaves some out. Arrays must have the
        same length.
    lags : int or (int, int), default 1
        The length of the past: one number for both series, or the source's and the target's.
    q : float, default 1.0
        The order of the entropy: 1 is Shannon's, and any other positive number is Renyi's.
    quantiles : sequence of float, default (0.05, 0.95)
        The quantiles at which each series is cut into bins. A series with at most 10 distinct
        values gets a bin for each instead.
    bins : int, optional
        A number of bins of equal width, used in place of `quantiles` and `limits`.
    limits : sequence of float, optional
        The values at which both series are cut, used in place of `quantiles`.
    shuffles : int, default 100
        How many times the source is resampled for the effective value. 0 leaves that out.
    bootstraps : int, default 300
        How many copies are simulated for the p-value. 0 leaves that out.
    null : {"sieve", "markov"}, default "sieve"
        How the copies are made. "markov" is the paper's way: see the notes.
    seed : int, Generator or None, default 0
        The seed of the random draws. None gives other draws at each call.
    map_draws : callable, optional
        A function like the builtin `map`, such as an executor's, that runs the sieve's batches of
        draws. The result does not depend on it.

    Returns
    -------
    TransferEntropy
        The raw and effective values, and the p-value.

    Notes
    -----
    The "sieve" null keeps the target, and makes copies of the source from its regression on the
    calendar, the past of both series and the present target, with the residuals' signs flipped at
    random. They keep its memory, its volatility and the other direction. Under the "markov" null
    the binned target is a Markov chain of its own, whose order is its lag. A series with long
    memory is no such chain, and that test then finds flows between unrelated series.

    References
    ----------
    .. [1] Schreiber (2000). Measuring information transfer. Physical Review Letters 85.
    .. [2] Behrendt, Dimpfl, Peter and Zimmermann (2019). RTransferEntropy: quantifying information
           flow between different time series using effective transfer entropy. SoftwareX 10.

    Examples
    --------
    >>> import numpy as np
    >>> from fcix_dask import analysis
    >>> source, noise = np.random.default_rng(0).normal(size=(2, 1000))
    >>> target = np.roll(source, 1) + noise
    >>> analysis.transfer_entropy(source, target).p_value < 0.01
    True
    >>> analysis.transfer_entropy(target, source).p_value < 0.01
    False
    """
    source_lags, target_lags = orders = _lag_orders(lags)
    q = real_number(q, "q")
    if not 0 < q < np.inf:
        raise InputError(f"q is {q}, but must be positive.")
    if not isinstance(null, str) or null not in ("markov", "sieve"):
        raise wrong_type(null, "null", '"sieve" or "markov"')
    if map_draws is not None and not callable(map_draws):
        raise wrong_type(map_draws, "map_draws", "a function like map")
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
    if whole_number(bootstraps, "bootstraps", 0) and null == "sieve":
        sieve = Sieve.fit(*series, common_labels(source, target))
        root = int(seed) if isinstance(seed, int | np.integer) else int(random.integers(2**63))
        work = partial(_sieve_draws, sieve, (cause, effect), orders, q, root)
        for batch in (map_draws or map)(work, _batches(bootstraps, size)):
            null_draws += batch
    while null == "markov" and len(null_draws) < bootstraps:
        count = min(bootstraps - len(null_draws), max(1, _MAX_SIMULATED // size))
        copies = _markov_bootstrap(effect, target_lags, count, random)
        null_draws += [_plug_in_estimate(cause, each, orders, q) for each in copies]

    notes = []
    cells = (int(cause.max()) + 1) ** source_lags * (int(effect.max()) + 1) ** (target_lags + 1)
    if cells > size:
        notes.append("There are more patterns than points, so the raw value is mostly bias.")
    for name, values in zip(names, series, strict=True):
        if bins is None and limits is None and _is_discrete(values):
            notes.append(f"{name} is discrete, so each value is a bin. Give limits to merge some.")
    if q != 1 and min(value, effective or 0) < 0:
        notes.append(NEGATIVE_RENYI)
    if not null_draws:
        return TransferEntropy(value, effective, None, None, tuple(notes))
    reached = int(np.sum(np.array(null_draws) >= value - 1e-13))
    counts_data = null == "sieve" or not reached
    p_value = (reached + counts_data) / (len(null_draws) + counts_data)
    return TransferEntropy(value, effective, p_value, float(np.std(null_draws)), tuple(notes))
