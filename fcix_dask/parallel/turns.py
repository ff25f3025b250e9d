"""Jobs side by side. One runs in this process at a time, while the others wait for the workers.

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
    """Ends a job, because another has failed."""


class Turns:
    def __init__(self) -> None:
        self._turn, self._errors = threading.Semaphore(), list[BaseException]()

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Let another job run meanwhile."""
        self._turn.release()
        try:
            yield
        finally:
            self._turn.acquire()
        if self._errors:
            raise _Abandoned

    def run(self, jobs: Sequence[Job], fillers: deque[Job]) -> None:
        """Run the `jobs`, two at once, and take `fillers` for as long as a job is still waiting.

        The first job stays on this thread, which is the one that Ctrl-C reaches.
        """
        left, is_over = deque(jobs), threading.Event()

        def work() -> None:
            while left and not self._errors:
                left.popleft()()

        def fill() -> None:
            while fillers and not (is_over.is_set() or self._errors):
                fillers.popleft()()
                with self.waiting():
                    is_over.wait(0.01)

        # Libraries change the warning filters for a moment, and two threads can leave them so.
        with warnings.catch_warnings():
            try:
                with self._turn:
                    second, filler = self._started(work), self._started(fill)
                    work()
                second.join()
                is_over.set()
                filler.join()
            except BaseException as error:
                self._errors.append(error)
        if self._errors:
            raise self._errors[0]

    def _started(self, job: Job) -> threading.Thread:
        def in_its_turn() -> None:
            try:
                with self._turn:
                    job()
            except BaseException as error:
                self._errors.append(error)

        context = contextvars.copy_context()
        thread = threading.Thread(target=context.run, args=[in_its_turn], daemon=True)
        thread.start()
        return thread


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

    def reduce_in_parts(
        self,
        name: str,
        work: Callable[[Any], T],
        items: Sequence[Lazy],
        combine: Callable[[Sequence[T]], T],
        label: str | None = "",
    ) -> Iterator[T]:
        with self._turns.waiting():
            return iter(list(self._executor.reduce_in_parts(name, work, items, combine, label)))

    def keep(self, name: str, items: Sequence[Lazy], n_bytes: int) -> Sequence[Lazy]:
        return self._executor.keep(name, items, n_bytes)

    def has_room(self, n_bytes: int) -> bool:
        return self._executor.has_room(n_bytes)

    def memory_per_thread(self) -> float:
        return self._executor.memory_per_thread()

    def memory_per_worker(self) -> float:
        return self._executor.memory_per_worker()
