"""One command's cluster, started only when it is first needed."""

import time
from contextlib import ExitStack

from fcix_dask.parallel.executors import Executor, ProgressCallback, current_executor
from fcix_dask.settings import ClusterOptions
from fcix_dask.store.folder import Writer


class Session(ExitStack):
    """Without cluster options, as in Python, the current workers are used."""

    def __init__(
        self,
        cluster: ClusterOptions | None = None,
        progress: ProgressCallback | None = None,
    ) -> None:
        super().__init__()
        self._cluster, self._progress = cluster, progress
        self._executor: Executor | None = None
        self._logs = "fcix-logs"
        self._status: dict[str, object] = {}
        self._facts: dict[str, object] = {}

    def work_for(self, writer: Writer) -> None:
        """Tell `fcix status` what is going on, through this writer's lock."""
        self._status, self._logs = writer.status, writer.folder.logs
        self._tell(**self._facts)

    def _tell(self, **facts: object) -> None:
        self._facts |= facts
        self._status.update(facts)

    def advance(self, label: str, done: int, total: int) -> None:
        self._status.update(stage=label, done=done / total)
        if self._progress:
            self._progress(label, done, total)

    @property
    def executor(self) -> Executor:
        if self._executor is None:
            self._executor = (
                self._start(self._cluster)
                if self._cluster
                else current_executor(progress=self.advance)
            )
        return self._executor

    def _start(self, options: ClusterOptions) -> Executor:
        from fcix_dask.parallel.cluster.connect import connect
        from fcix_dask.parallel.dask_executor import DaskExecutor

        connection = self.enter_context(connect(options, self._logs))
        self.callback(self._tell, dashboard=None, workers=0, jobs=[])
        self._tell(dashboard=connection.client.dashboard_link, kind=options.kind)

        def check() -> None:
            self._tell(workers=connection.check(), jobs=connection.jobs())

        check()
        if not self._facts["workers"]:
            while not self._facts["workers"]:
                self.advance("Waiting for a worker", 0, 1)
                time.sleep(0.25)
                check()
            self.advance("Waiting for a worker", 1, 1)
        return DaskExecutor(connection.client, self.advance, check)
