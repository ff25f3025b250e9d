"""Map and reduce over lazy blocks. This base runs them in turn, in the calling thread."""

import math
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import psutil

from fcix_dask.parallel.lazy import Lazy, T


class Executor:
    """`name` labels tasks on the dashboard, and the progress line too unless there is a `label`.

    A label of None shows no progress.
    """

    def map(
        self,
        name: str,
        work: Callable[[Any], T],
        items: Sequence[Lazy],
        label: str | None = "",
    ) -> list[T]:
        return [work(item.value()) for item in items]

    def reduce(
        self,
        name: str,
        work: Callable[[Any], T],
        items: Sequence[Lazy],
        combine: Callable[[Sequence[T]], T],
        label: str | None = "",
    ) -> T:
        """`combine` joins the results of consecutive items, and may be given its own results."""
        return combine(self.map(name, work, items))

    def keep(self, name: str, items: Sequence[Lazy], n_bytes: int) -> Sequence[Lazy]:
        """The same items, held in memory if they fit."""
        if n_bytes > psutil.virtual_memory().available / 3:
            return items
        return [Lazy.of(item.value()) for item in items]

    def memory_per_thread(self) -> float:
        return math.inf

    def map_values(self, name: str, work: Callable[[Any], T], values: Sequence[Any]) -> list[T]:
        return self.map(name, work, [Lazy.of(value) for value in values])


class ThreadExecutor(Executor):
    """For work that spends its time outside Python, such as parsing."""

    def map(
        self,
        name: str,
        work: Callable[[Any], T],
        items: Sequence[Lazy],
        label: str | None = "",
    ) -> list[T]:
        with ThreadPoolExecutor(min(8, os.cpu_count() or 1)) as pool:
            return list(pool.map(lambda item: work(item.value()), items))


def current_executor(lazy: bool = False) -> Executor:
    """The current Dask client's; else Dask's own scheduler for `lazy` data, or plain threads."""
    if not lazy and "distributed" not in sys.modules:
        return ThreadExecutor()
    from distributed import get_client

    from fcix_dask.parallel.dask_executor import DaskExecutor

    try:
        return DaskExecutor(get_client())
    except ValueError:
        return DaskExecutor() if lazy else ThreadExecutor()
