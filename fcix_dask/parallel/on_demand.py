"""The executor of a command that names no cluster: threads, until the work proves to be large."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self

from fcix_dask.parallel.executors import FAN_IN, Executor, Place, ProgressCallback, ThreadExecutor
from fcix_dask.parallel.lazy import Lazy, T

# Less than this takes seconds, and Dask and its dashboard would add a third to the wait.
WATCHED_BYTES = 2**30
# The system caches local files, so for a few passes, holding more of them would save no time.
_MOST_KEPT_BYTES = 2**28


class OnDemandExecutor(Executor):
    """An executor that works on threads, and calls `start_dask` once it is told of large work.

    The size decides, and not the clock, so that a command sums in the same order on every run.
    """

    def __init__(self, progress: ProgressCallback, start_dask: Callable[[], Executor]) -> None:
        super().__init__(progress)
        self._start_dask = start_dask
        self._current: Executor = ThreadExecutor(progress)
        self._may_hold_more = False

    def requiring(self, places: Iterable[Place]) -> Self:
        self._may_hold_more |= any("://" in place.url for place in places)
        return self

    def expect(self, n_bytes: int, n_rounds: int = 1) -> None:
        self._may_hold_more |= n_rounds > 1
        if n_bytes * n_rounds >= WATCHED_BYTES and isinstance(self._current, ThreadExecutor):
            self._current = self._start_dask()

    def map(
        self,
        name: str,
        work: Callable[[Any], T],
        items: Sequence[Lazy],
        label: str | None = "",
    ) -> list[T]:
        return self._current.map(name, work, items, label)

    def reduce_in_parts(
        self,
        name: str,
        work: Callable[[Any], T],
        items: Sequence[Lazy],
        combine: Callable[[Sequence[T]], T],
        label: str | None = "",
        most_parts: int = FAN_IN,
    ) -> Iterator[T]:
        return self._current.reduce_in_parts(name, work, items, combine, label, most_parts)

    def keep(self, name: str, items: Sequence[Lazy], n_bytes: int) -> Sequence[Lazy]:
        return self._current.keep(name, items, n_bytes) if self.has_room(n_bytes) else items

    def has_room(self, n_bytes: int) -> bool:
        is_worth_keeping = n_bytes <= _MOST_KEPT_BYTES or self._may_hold_more
        return is_worth_keeping and self._current.has_room(n_bytes)

    def memory_per_thread(self) -> float:
        return self._current.memory_per_thread()

    def memory_per_worker(self) -> float:
        return self._current.memory_per_worker()
