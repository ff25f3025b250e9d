"""The Dask graph of one map or reduce: tasks on batches of blocks, and a tree that joins them."""

import math
import uuid
from collections.abc import Callable, Sequence
from typing import Any

from dask.delayed import Delayed
from dask.task_spec import DataNode, Task, TaskRef
from distributed import Future

from fcix_dask.parallel.executors import FAN_IN
from fcix_dask.parallel.lazy import Lazy, evaluate

# A task costs the scheduler milliseconds, so beyond these numbers each takes several blocks.
_TASKS, _TASKS_A_THREAD = 256, 4
_BLOCKS_A_TASK = 8


def most_tasks(threads: int) -> int:
    return max(_TASKS, _TASKS_A_THREAD * threads)


def tasks_to_reduce(n_items: int, threads: int) -> int:
    """How many tasks a reduction gets. Each result may travel, so few workers get few tasks."""
    return min(max(32, 16 * threads, n_items // _BLOCKS_A_TASK), most_tasks(threads))


def _fold(work: Callable[[Any], Any], combine: Any, steps: Sequence[Any], *sources: Any) -> Any:
    """One leaf: make each block, work on it, and combine the results as they pile up."""
    results: list[Any] = []
    for each in zip(sources, steps, strict=True):
        if len(results) == _BLOCKS_A_TASK:
            results = [combine(results)]
        results.append(work(evaluate(*each)))
    return combine(results)


def _join(combine: Any, *parts: Any) -> Any:
    return combine(parts)


class TaskGraph:
    """The `tasks` that do some work on each block. Their keys begin with `name`."""

    def __init__(self, name: str, work: Callable[[Any], Any]) -> None:
        self.name, self.token = name, uuid.uuid4().hex
        # One copy of the work, and so of the loadings, goes to each worker.
        self._work = f"settings-{self.token}"
        self.tasks: dict[Any, Any] = {self._work: DataNode(self._work, work)}

    def _source(self, item: Lazy) -> Any:
        if isinstance(item.source, Delayed):
            self.tasks.update(item.source.__dask_graph__())
            return TaskRef(item.source.key)
        return item.source

    def leaves(self, items: Sequence[Lazy], combine: Any, most: int) -> list[Any]:
        """Add tasks that each work on a batch of items and `combine` it, and give their keys."""
        # Blocks that are already on workers stay apart, or they would have to travel.
        size = 1 if isinstance(items[0].source, Delayed | Future) else math.ceil(len(items) / most)
        keys = []
        for at in range(0, len(items), size):
            batch, key = items[at : at + size], (f"{self.name}-{self.token}", at)
            steps = [item.steps for item in batch]
            sources = map(self._source, batch)
            self.tasks[key] = Task(key, _fold, TaskRef(self._work), combine, steps, *sources)
            keys.append(key)
        return keys

    def tree(self, keys: list[Any], combine: Any, most_parts: int = FAN_IN) -> list[Any]:
        """Add tasks that join the results to a few parts, as the whole can outgrow a worker."""
        while len(keys) > most_parts:
            size = min(FAN_IN, math.ceil(len(keys) / most_parts))
            level = [(f"combine-{self.token}", len(keys), at) for at in range(0, len(keys), size)]
            for key in level:
                parts = map(TaskRef, keys[key[2] : key[2] + size])
                self.tasks[key] = Task(key, _join, combine, *parts)
            keys = level
        return keys
