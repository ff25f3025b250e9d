"""Jobs side by side. One runs in this process at a time, while the other waits for the workers.

Taking turns keeps the workers busy, and spares the jobs from having to be safe on threads.
"""

import contextvars
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, T

Job = Callable[[], None]


class _Abandoned(BaseException):
    """Ends a job, because the other one has failed."""


class Turns:
    def __init__(self) -> None:
        self._turn, self._errors = threading.Semaphore(), list[BaseException]()

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Let the other job run meanwhile."""
        self._turn.release()
        try:
            yield
        finally:
            self._turn.acquire()
        if self._errors:
            raise _Abandoned

    def run(self, jobs: Sequence[Job], fillers: deque[Job]) -> None:
        """Run the `jobs`, and take `fillers` only for as long as a job is still waiting.

        The first job stays on this thread, which is the one that Ctrl-C reaches.
        """
        left, has_begun, is_over = deque(jobs), threading.Event(), threading.Event()

        def assist() -> None:
            try:
                with self._turn:
                    has_begun.set()
                    while left and not self._errors:
                        left.popleft()()
                    while fillers and not is_over.is_set():
                        fillers.popleft()()
                        with self.waiting():
                            is_over.wait(0.01)
            except BaseException as error:
                self._errors.append(error)

        helper = threading.Thread(target=contextvars.copy_context().run, args=[assist], daemon=True)
        # Libraries change the warning filters for a moment, and two threads can leave them so.
        with warnings.catch_warnings():
            try:
                with self._turn:
                    first = left.popleft()
                    helper.start()
                    # The other job goes ahead, so that the workers have something to do.
                    with self.waiting():
                        has_begun.wait()
                    first()
                    while left:
                        left.popleft()()
                    is_over.set()
                helper.join()
            except BaseException as error:
                self._errors.append(error)
        if self._errors:
            raise self._errors[0]


class TakingTurns(Executor):
    """An executor that gives up the turn whenever it waits."""

    def __init__(self, executor: Executor, turns: Turns) -> None:
        super().__init__()
        self._executor, self._turns = executor, turns

    def map(
        self, name: str, work: Callable[[Any], T], items: Sequence[Lazy], label: str | None = ""
    ) -> list[T]:
        with self._turns.waiting():
            return self._executor.map(name, work, items, label)

    def reduce(
        self,
        name: str,
        work: Callable[[Any], T],
        items: Sequence[Lazy],
        combine: Callable[[Sequence[T]], T],
        label: str | None = "",
    ) -> T:
        with self._turns.waiting():
            return self._executor.reduce(name, work, items, combine, label)

    def keep(self, name: str, items: Sequence[Lazy], n_bytes: int) -> Sequence[Lazy]:
        return self._executor.keep(name, items, n_bytes)

    def has_room(self, n_bytes: int) -> bool:
        return self._executor.has_room(n_bytes)

    def memory_per_thread(self) -> float:
        return self._executor.memory_per_thread()

    def memory_per_worker(self) -> float:
        return self._executor.memory_per_worker()
