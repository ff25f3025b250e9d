"""Small pieces of work, gathered into tasks for whatever parallel map the caller has."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from fcix_dask.inputs import limits

Item = TypeVar("Item")


Result = TypeVar("Result")


class Map(Protocol):
    def __call__(
        self, name: str, work: Callable[[Item], Result], values: Sequence[Item], /
    ) -> list[Result]: ...


def in_batches(items: Sequence[Item], weight: Callable[[Item], int]) -> list[list[Item]]:
    """Consecutive runs that are each worth a task."""
    batches: list[list[Item]] = []
    room = 0
    for item in items:
        cost = weight(item) + 2**16
        if cost > room:
            batches.append([])
            room = limits.TASK_BYTES
        batches[-1].append(item)
        room -= cost
    return batches
