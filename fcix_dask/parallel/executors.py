"""Map and reduce over lazy blocks. This base runs them in turn, in the calling thread."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from fcix_dask.parallel.lazy import Lazy, T
from fcix_dask.parallel.memory import usable_memory
from fcix_dask.parallel.timeline import Sweep

ProgressCallback = Callable[[str, int, int], None]
_THREADS = min(8, os.cpu_count() or 1)


def no_progress(label: str, done: int, total: int) -> None:
    pass


class Executor:
    """Maps and reduces work over lazy blocks, one after another.

    `name` labels tasks on the dashboard, and the progress line too unless there is a `label`. A
    label of None shows no progress.
    """

    def __init__(self, progress: ProgressCallback = no_progress) -> None:
        self._progress = progress
        self.on_sweep: Callable[[Sweep], None] = lambda _: None

    def _reporter(self, name: str, label: str | None) -> Callable[[int, int], None]:
        progress = no_progress if label is None else self._progress
        return partial(progress, label or name.replace("-", " ").capitalize())

    def map(
        self,
        name: str,
        work: Callable[[Any], T],
        items: Sequence[Lazy],
        label: str | None = "",
    ) -> list[T]:
        return self._gathered(name, label, (work(item.value()) for item in items), len(items))

    def _gathered(self, name: str, label: str | None, results: Iterable[T], total: int) -> list[T]:
        report, gathered = self._reporter(name, label), []
        for result in results:
            gathered.append(result)
            report(len(gathered), total)
        return gathered

    def reduce(
        self,
        name: str,
        work: Callable[[Any], T],
        items: Sequence[Lazy],
        combine: Callable[[Sequence[T]], T],
        label: str | None = "",
    ) -> T:
        """Map, and join consecutive results with `combine`, which may be given its own results."""
        return combine(self.map(name, work, items, label))

    def keep(self, name: str, items: Sequence[Lazy], n_bytes: int) -> Sequence[Lazy]:
        """The same items, held in memory if they fit."""
        if not self.has_room(n_bytes):
            return items
        return [Lazy.of(item.value()) for item in items]

    def has_room(self, n_bytes: int) -> bool:
        return bool(n_bytes <= usable_memory() / 3)

    def memory_per_thread(self) -> float:
        return usable_memory()

    def memory_per_worker(self) -> float:
        return usable_memory()

    def map_values(self, name: str, work: Callable[[Any], T], values: Sequence[Any]) -> list[T]:
        return self.map(name, work, [Lazy.of(value) for value in values])


class ThreadExecutor(Executor):
    """An executor on threads, for work that spends its time outside Python, such as parsing."""

    def memory_per_thread(self) -> float:
        return usable_memory() / _THREADS

    def map(
        self,
        name: str,
        work: Callable[[Any], T],
        items: Sequence[Lazy],
        label: str | None = "",
    ) -> list[T]:
        # These threads are the parallelism, and BLAS would start more inside each.
        limit = threadpool_limits(1) if len(items) > 1 else nullcontext()
        with limit, ThreadPoolExecutor(_THREADS) as pool:
            results = pool.map(lambda item: work(item.value()), items)
            return self._gathered(name, label, results, len(items))
