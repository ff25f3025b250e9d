"""The distinct values of arrays that are mostly in order already, as stamps are.

NumPy's `unique` hashes or sorts them all the same, which costs many times a look at neighbours.
"""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fcix_dask._types import Bools, Ints

Array = TypeVar("Array", bound=NDArray[Any])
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


def in_order(values: Array) -> Array:
    # A stable sort merges the runs that are in order.
    return values if is_sorted(values) else np.sort(values, kind="stable")  # type: ignore[return-value]


def distinct(values: Array) -> Array:
    """The distinct values, in order."""
    ordered = in_order(values)
    return ordered[begins_run(ordered)]  # type: ignore[return-value]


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
