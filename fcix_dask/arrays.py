"""Work on arrays that have an entry for each date, in less time or memory than NumPy's own takes.

Stamps are mostly in order already. NumPy's `unique` and `isin` hash or sort them all the same.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fcix_dask._types import Bools, Ints

Array = TypeVar("Array", bound=NDArray[Any])
# Joins the arrays of consecutive dates, as `np.concatenate` does.
Concatenate = Callable[..., Any]
_SLOTS_A_VALUE = 4


def is_sorted(values: NDArray[Any]) -> bool:
    return not (values[1:] < values[:-1]).any()


def begins_run(values: NDArray[Any]) -> Bools:
    """Which values differ from the one before. The first does."""
    begins = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=begins[1:])
    return begins


def runs(values: Array) -> tuple[Array, Ints]:
    """The value of each run of equal values, and its length."""
    if (begins := begins_run(values)).all():
        return values, np.ones(len(values), dtype=np.intp)
    starts = np.flatnonzero(begins)
    return values[starts], np.diff(starts, append=len(values))  # type: ignore[return-value]


def run_slices(labels: Ints) -> Iterator[tuple[int, slice]]:
    """The label of each run of equal labels, and the rows that it takes."""
    for start, stop in pairwise([*np.flatnonzero(begins_run(labels)).tolist(), len(labels)]):
        yield int(labels[start]), slice(start, stop)


def in_order(values: Array) -> Array:
    # A stable sort merges the runs that are in order.
    return values if is_sorted(values) else np.sort(values, kind="stable")  # type: ignore[return-value]


def distinct(values: Array) -> Array:
    """The distinct values, in order."""
    ordered = in_order(values)
    return ordered[begins_run(ordered)]  # type: ignore[return-value]


def merged(one: Array, other: Array) -> Array:
    """The distinct values of both, in order."""
    return distinct(np.concatenate([one, other]))  # type: ignore[return-value]


def union(parts: Sequence[Ints]) -> tuple[Ints, list[Ints]]:
    """All the numbers of parts that are each distinct and in order, and the parts' places in them.

    Bars lie on a grid, on which a table of places spares both the sort and the search.
    """
    longest = max(parts, key=len)
    if all(np.array_equal(each, longest) for each in parts):
        return longest, [np.arange(len(longest))] * len(parts)
    filled = [each for each in parts if len(each)]
    low, high = min(int(each[0]) for each in filled), max(int(each[-1]) for each in filled)
    step = math.gcd(high - low, *(int(value) - low for value in longest[:64]))
    if high - low < min(2**63, _SLOTS_A_VALUE * step * sum(map(len, parts))):
        slots = [(each - low) // step for each in parts]
        if all(np.array_equal(at * step + low, own) for at, own in zip(slots, parts, strict=True)):
            used = np.zeros((high - low) // step + 1, dtype=bool)
            for own in slots:
                used[own] = True
            places = used.cumsum() - 1
            return np.flatnonzero(used) * step + low, [places.take(own) for own in slots]
    values = distinct(np.concatenate(parts))
    return values, [values.searchsorted(each) for each in parts]


def among(values: NDArray[Any], ordered: NDArray[Any]) -> Bools:
    """Which `values` are in an array that is in order."""
    if not len(ordered):
        return np.zeros(len(values), dtype=bool)
    return np.asarray(ordered.take(ordered.searchsorted(values), mode="clip") == values)


class Appender:
    """Concatenates into arrays that have room for `n_dates`, so that the whole is never held twice.

    If the first part is an earlier result, the others are written behind it.
    """

    def __init__(self, n_dates: int) -> None:
        self._n_dates, self._rooms = n_dates, list[NDArray[Any]]()

    def __call__(self, parts: Sequence[NDArray[Any]], axis: int = 0) -> NDArray[Any]:
        first = parts[0]
        room = next((each for each in self._rooms if each is first.base), None)
        filled = 0 if room is None else first.shape[axis]
        if room is None:
            shape = (*first.shape[:axis], self._n_dates, *first.shape[axis + 1 :])
            self._rooms.append(room := np.empty(shape, first.dtype))
        by_date = room.swapaxes(0, axis)
        for part in parts[filled > 0 :]:
            by_date[filled : filled + part.shape[axis]] = part.swapaxes(0, axis)
            filled += part.shape[axis]
        return by_date[:filled].swapaxes(0, axis)


def compacted(values: Array, chosen: Bools) -> Array:
    """The `chosen` rows. They are moved to the front of `values`, which is spoilt."""
    if chosen.all():
        return values
    if not values.flags.writeable:
        return values[chosen]  # type: ignore[return-value]
    filled = 0
    for start in range(0, len(values), 2**14):
        own = values[start : start + 2**14][chosen[start : start + 2**14]]
        values[filled : filled + len(own)] = own
        filled += len(own)
    return values[:filled]  # type: ignore[return-value]
