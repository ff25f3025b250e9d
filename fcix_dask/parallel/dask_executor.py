"""Map and reduce as Dask graphs. Tasks carry a place to read from, never the data."""

import contextlib
import itertools
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, Self

import dask
from distributed import Future, KilledWorker

from fcix_dask.errors import FcixError, counted, log, size_text
from fcix_dask.messages import option
from fcix_dask.parallel.executors import FAN_IN, Executor, Place, ProgressCallback, no_progress
from fcix_dask.parallel.lazy import Lazy, T, itself
from fcix_dask.parallel.memory import usable_memory
from fcix_dask.parallel.task_graph import TaskGraph, most_tasks, tasks_to_reduce
from fcix_dask.parallel.worker_checks import WorkerChecks

_MOST_KEPT = 1024
_SHARE_OF_MEMORY_TO_KEEP, _LIBRARIES_BYTES = 0.4, 300 * 2**20
PAUSED_SECONDS, _SILENT_SECONDS = 60.0, 300.0


def _listed(work: Callable[[Any], T], value: Any) -> list[T]:
    return [work(value)]


def _only(results: list[Any]) -> Any:
    return results[0]


def _chained(lists: Iterable[list[Any]]) -> list[Any]:
    return list(itertools.chain.from_iterable(lists))


class DaskExecutor(Executor):
    """An executor on a client's cluster, or without a client on Dask's default scheduler.

    `check` raises if no worker can be hoped for. Workers that are our `own_processes` on this
    machine have our code and files, and all others are checked for them.
    """

    def __init__(
        self,
        client: Any = None,
        progress: ProgressCallback = no_progress,
        check: Callable[[], None] = lambda: None,
        own_processes: bool = False,
    ) -> None:
        super().__init__(progress)
        self.client, self._check = client, check
        self._worker_checks = WorkerChecks(client) if client and not own_processes else None

    def requiring(self, places: Iterable[Place]) -> Self:
        if self._worker_checks:
            self._worker_checks.require(places)
        return self

    def _check_workers(self) -> None:
        if self._worker_checks:
            self._worker_checks.check()

    def map(
        self,
        name: str,
        work: Callable[[Any], T],
        items: Sequence[Lazy],
        label: str | None = "",
    ) -> list[T]:
        if not items:
            return []
        graph = TaskGraph(name, partial(_listed, work))
        leaves = graph.leaves(items, _chained, most_tasks(self._threads()))
        return _chained(self._run(graph, leaves, graph.tree(leaves, _chained), label))

    def reduce_in_parts(
        self,
        name: str,
        work: Callable[[Any], T],
        items: Sequence[Lazy],
        combine: Callable[[Sequence[T]], T],
        label: str | None = "",
        most_parts: int = FAN_IN,
    ) -> Iterator[T]:
        graph = TaskGraph(name, work)
        leaves = graph.leaves(items, combine, tasks_to_reduce(len(items), self._threads()))
        return self._run(graph, leaves, graph.tree(leaves, combine, most_parts), label)

    def keep(self, name: str, items: Sequence[Lazy], n_bytes: int) -> Sequence[Lazy]:
        if self.client is None or not self.has_room(n_bytes) or len(items) > _MOST_KEPT:
            return items
        graph = TaskGraph(name, itself)
        keys = graph.leaves(items, _only, len(items))
        self._check_workers()
        return [Lazy(future) for future in self.client.get(graph.tasks, keys, sync=False)]

    def has_room(self, n_bytes: int) -> bool:
        if self.client is None:
            return super().has_room(n_bytes)
        memory = sum(
            max(0, (each["memory_limit"] or 0) - _LIBRARIES_BYTES) for each in self._workers()
        )
        return bool(n_bytes <= _SHARE_OF_MEMORY_TO_KEEP * memory)

    def memory_per_thread(self) -> float:
        if self.client is None:
            return usable_memory() / (dask.config.get("num_workers", None) or os.cpu_count() or 1)
        # A worker without a limit is taken to have as much as this machine.
        shares = (
            (each["memory_limit"] or usable_memory()) / each["nthreads"] for each in self._workers()
        )
        return min(shares, default=math.inf)

    def memory_per_worker(self) -> float:
        limits = (each["memory_limit"] or usable_memory() for each in self._workers())
        return min(limits, default=usable_memory())

    def _threads(self) -> int:
        return sum(self.client.nthreads().values()) if self.client else os.cpu_count() or 1

    def _workers(self) -> list[dict[str, Any]]:
        if self.client is None:
            return []
        return list(
            self.client.sync(self.client.scheduler.identity, n_workers=-1)["workers"].values()
        )

    def _run(
        self, graph: TaskGraph, leaves: list[Any], roots: list[Any], label: str | None
    ) -> Iterator[Any]:
        """The results of the `roots`. Each is fetched when it is asked for, and then let go."""
        if self.client is None:
            yield from (dask.base.get_scheduler() or dask.threaded.get)(graph.tasks, roots)
            return
        report = self.reporter(graph.name, label)
        # A sample of the tasks stands for them all; each is let go as soon as it is done.
        sample = [key for key in leaves[:: math.ceil(len(leaves) / 64)] if key not in roots]
        self._check_workers()
        futures = self.client.get(graph.tasks, [*roots, *sample], sync=False)
        results, watched, total = futures[: len(roots)], futures[len(roots) :], len(futures)
        checked, stall = time.monotonic(), _StallWatch(label or graph.name)
        try:
            while pending := [each for each in results if not each.done()]:
                if any(each.status == "error" for each in results):
                    break
                watched = _unfinished(watched)
                left = len(watched) + len(pending)
                report(total - left, total)
                with contextlib.suppress(TimeoutError):
                    # distributed.wait would need the client to be the process's default.
                    pending[0].exception(timeout=0.2)
                if time.monotonic() - checked > 1:
                    self._check()
                    self._check_workers()
                    stall.check(left, self._workers)
                    checked = time.monotonic()
            # A worker that has just joined may have made a result, or be the cause of an error.
            self._check_workers()
            for failed in (each for each in results if each.status == "error"):
                failed.result()
            for future in results:
                yield self.client.gather(future)
                future.release()
        except KilledWorker as error:
            raise FcixError(
                f"Workers kept dying in the stage '{label or graph.name}', most likely for lack of "
                f"memory. Give them more ({option('memory')}), or use smaller chunks "
                f"({option('chunk_rows')})."
            ) from error
        finally:
            for future in (*results, *watched):
                future.release()
        report(1, 1)


class _StallWatch:
    """Raises if a stage stalls on paused workers, and logs any other long silence.

    A worker that is short of memory pauses, and may never resume. Ours are set not to.
    """

    def __init__(self, stage: str) -> None:
        self._stage, self._left = stage, -1
        self._moved = self._unpaused = time.monotonic()

    def check(self, left: int, get_workers: Callable[[], list[dict[str, Any]]]) -> None:
        now = time.monotonic()
        if left != self._left:
            self._left, self._moved, self._unpaused = left, now, now
            return
        if now - self._unpaused < min(10, PAUSED_SECONDS / 2):
            return
        workers = get_workers()
        is_busy = any(each["metrics"].get("task_counts", {}).get("executing") for each in workers)
        paused = [each for each in workers if each["status"] == "paused"]
        if is_busy or not paused:
            self._unpaused = now
        elif now - self._unpaused > PAUSED_SECONDS:
            raise FcixError(
                f"The stage '{self._stage}' cannot go on: Dask has paused "
                f"{counted(len(paused), 'worker')} for using most of "
                f"{size_text(paused[0]['memory_limit'])}. Give the workers more memory, or set "
                "distributed.worker.memory.pause to false, and run this again to resume."
            )
        if now - self._moved > _SILENT_SECONDS:
            self._moved = now
            log.info(
                f"The stage '{self._stage}' has shown no progress for {_SILENT_SECONDS / 60:.0f} "
                f"minutes. Of {counted(len(workers), 'worker')}, "
                f"{'some are' if is_busy else 'none is'} running a task."
            )


def _unfinished(futures: list[Future]) -> list[Future]:
    waiting = []
    for future in futures:
        if future.done():
            future.release()
        else:
            waiting.append(future)
    return waiting
