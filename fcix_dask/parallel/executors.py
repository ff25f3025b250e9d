"""Map and reduce over lazy blocks. This base runs them in turn, in the calling thread."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache, partial
from typing import Any, Self

from threadpoolctl import ThreadpoolController

from fcix_dask.parallel.lazy import Lazy, T, itself
from fcix_dask.parallel.memory import usable_cores, usable_memory
from fcix_dask.parallel.timeline import Sweep

ProgressCallback = Callable[[str, int, int], None]
# Called on a worker, it gives what is wrong there, or None.
PlaceTest = Callable[[], str | None]
# How many results one task joins.
FAN_IN = 8
_THREADS = min(8, usable_cores())


def no_progress(label: str, done: int, total: int) -> None:
    pass


class Place(ABC):
    """Storage that tasks use, and that a worker on another machine may lack. It is hashable."""

    url: str

    @property
    @abstractmethod
    def use(self) -> str:
        """What workers must do, such as 'read prices.csv'."""

    @property
    @abstractmethod
    def remedy(self) -> str:
        """The advice for a user whose workers cannot."""

    @abstractmethod
    def test(self) -> AbstractContextManager[PlaceTest]:
        """A test for the workers, which holds until the block ends."""


class Executor:
    """Maps and reduces work over lazy blocks, one after another.

    `name` labels tasks on the dashboard, and the progress line too unless there is a `label`. A
    label of None shows no progress.
    """

    def __init__(self, progress: ProgressCallback = no_progress) -> None:
        self._progress = progress
        self.on_sweep: Callable[[Sweep], None] = lambda _: None

    def requiring(self, places: Iterable[Place]) -> Self:
        """This executor, which from now on refuses a worker that cannot use these places."""
        return self

    def expect(self, n_bytes: int, n_rounds: int = 1) -> None:
        """Get ready for work on so many bytes. A round is the few passes of one plain fit."""

    def reporter(self, name: str, label: str | None = "") -> Callable[[int, int], None]:
        """What shows a stage's progress, given how many of its steps are done, and of how many."""
        progress = no_progress if label is None else self._progress
        return partial(progress, label or name.replace("-", " ").capitalize())

    def map(
        self,
        name: str,
        work: Callable[[Any], T],
        items: Sequence[Lazy],
        label: str | None = "",
    ) -> list[T]:
        return list(self._reported(name, label, self._results(work, items), len(items)))

    def _results(self, work: Callable[[Any], T], items: Sequence[Lazy]) -> Iterator[T]:
        return (work(item.value()) for item in items)

    def _reported(
        self, name: str, label: str | None, results: Iterable[T], total: int
    ) -> Iterator[T]:
        report = self.reporter(name, label)
        if total:
            report(0, total)
        for done, result in enumerate(results, 1):
            report(done, total)
            yield result

    def reduce_in_parts(
        self,
        name: str,
        work: Callable[[Any], T],
        items: Sequence[Lazy],
        combine: Callable[[Sequence[T]], T],
        label: str | None = "",
        most_parts: int = FAN_IN,
    ) -> Iterator[T]:
        """As `reduce`, but the last join is left to the caller, who gets one part at a time.

        A cluster sends at most `most_parts`.
        """
        return self._reported(name, label, self._results(work, items), len(items))

    def reduce(
        self,
        name: str,
        work: Callable[[Any], T],
        items: Sequence[Lazy],
        combine: Callable[[Sequence[T]], T],
        label: str | None = "",
    ) -> T:
        """Map, and join consecutive results with `combine`, which may be given its own results."""
        return combine(list(self.reduce_in_parts(name, work, items, combine, label)))

    def keep(self, name: str, items: Sequence[Lazy], n_bytes: int) -> Sequence[Lazy]:
        """The same items, held in memory if they fit."""
        if not self.has_room(n_bytes):
            return items
        return [Lazy.of(value) for value in self.map(name, itself, items, None)]

    def has_room(self, n_bytes: int) -> bool:
        return bool(n_bytes <= usable_memory() / 3)

    def memory_per_thread(self) -> float:
        return usable_memory()

    def memory_per_worker(self) -> float:
        return usable_memory()

    def map_values(self, name: str, work: Callable[[Any], T], values: Sequence[Any]) -> list[T]:
        return self.map(name, work, [Lazy.of(value) for value in values])


@cache
def _native_pools() -> ThreadpoolController:
    """The thread pools of BLAS and the like. Finding them takes longer than a small pass."""
    return ThreadpoolController()


class ThreadExecutor(Executor):
    """An executor on threads, for work that spends its time outside Python, such as parsing."""

    def memory_per_thread(self) -> float:
        return usable_memory() / _THREADS

    def _results(self, work: Callable[[Any], T], items: Sequence[Lazy]) -> Iterator[T]:
        if len(items) < 2:
            yield from super()._results(work, items)
            return
        # These threads are the parallelism, and BLAS would start more inside each.
        with _native_pools().limit(limits=1), ThreadPoolExecutor(_THREADS) as pool:
            yield from pool.map(lambda item: work(item.value()), items)
