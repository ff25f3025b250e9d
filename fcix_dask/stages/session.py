"""One command's cluster, started only when it is first needed."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from fcix_dask.errors import log, without_secrets
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot, read_folder, read_manifest
from fcix_dask.messages import option
from fcix_dask.parallel.current import current_executor
from fcix_dask.parallel.executors import Executor, ProgressCallback
from fcix_dask.parallel.on_demand import OnDemandExecutor
from fcix_dask.parallel.timeline import Timeline
from fcix_dask.settings import ClusterOptions
from fcix_dask.stages.driver import driving
from fcix_dask.store.staging import Writer
from fcix_dask.store.user_files import check_replaceable, write_user_file

if TYPE_CHECKING:
    from fcix_dask.parallel.cluster.connect import Connection

_IF_NO_REPORT = f"Give {option('performance_report')} the name of a new file."


class Session(ExitStack):
    """The workers and the progress of one command. Without `cluster`, the current workers serve."""

    def __init__(
        self,
        cluster: ClusterOptions | None = None,
        progress: ProgressCallback | None = None,
    ) -> None:
        super().__init__()
        if cluster and cluster.performance_report:
            check_replaceable(cluster.performance_report, _is_performance_report, _IF_NO_REPORT)
        self._cluster, self._progress = cluster, progress
        self._executor: Executor | None = None
        self._folder: Folder | None = None
        self._lock_record: dict[str, object] = {}
        # What holds for the whole command. Each stage takes a new lock, and copies these into it.
        self._facts: dict[str, object] = {}
        self._timeline = Timeline()
        self._driven_folders = set[str]()
        self._connection: Connection | None = None
        self._workers_counted_at = 0.0

    @contextmanager
    def writing(self, folder: Folder) -> Iterator[Writer]:
        """Be the folder's writer, and tell `fcix status` what is going on through its lock."""
        with folder.writing() as writer:
            self._lock_record, self._folder = writer.lock.record, folder
            self._tell(**self._facts | {"stop_signal": _stop_signal()})
            self._timeline.title, self._timeline.results = folder.name, without_secrets(folder.url)
            if folder.url not in self._driven_folders:
                self._driven_folders.add(folder.url)
                self.enter_context(driving(folder))
            yield writer

    @contextmanager
    def changing(self, folder: Folder) -> Iterator[tuple[Snapshot, Writer]]:
        """Be the writer of a folder that has an index, and give what it holds."""
        read_manifest(folder)  # A wrong name is refused before a lock is made there.
        with self.writing(folder) as writer:
            yield Snapshot(folder), writer

    @property
    def own_processes(self) -> int:
        """The number of worker processes that the session starts on this machine."""
        return (
            (self._cluster.workers or 0) if self._cluster and self._cluster.kind == "local" else 0
        )

    def release_workers(self) -> None:
        """Give the workers back while the run goes on."""
        if connection := self._connection:
            self._connection = None
            connection.release()
            self._tell(workers=0, jobs=[])

    def _tell(self, **facts: object) -> None:
        """Put facts into the lock, where `fcix status` finds them."""
        self._facts |= facts
        self._lock_record.update(facts)

    def advance(self, label: str, done: int, total: int) -> None:
        """Show a stage's progress: in the lock, on the progress page and to the caller."""
        self._lock_record.update(stage=label, done=done / total)
        self._timeline.advance(label, done / total)
        if self._connection and time.monotonic() - self._workers_counted_at > 1:
            self._workers_counted_at = time.monotonic()
            self._tell(workers=self._connection.workers.count())
        if self._progress:
            self._progress(label, done, total)

    @property
    def executor(self) -> Executor:
        if self._executor is None:
            self._executor = self._choose_executor()
            self._executor.on_sweep = self._timeline.swept
        return self._executor

    def _choose_executor(self) -> Executor:
        options = self._cluster
        if options is None:
            return current_executor(progress=self.advance)
        if options.kind == "local" and (
            options.queue or options.walltime or options.account or options.jobqueue
        ):
            log.info("Running on this machine, not in a queue, as the cluster's kind is local.")
        if options.asks_for_dask:
            return self._start(options)
        # Between the passes too, BLAS's own threads would cost more than they give.
        self.enter_context(threadpool_limits(1))
        return OnDemandExecutor(self.advance, partial(self._start, options))

    def executor_to_read(self, folder: Folder) -> Executor:
        """The executor, for tasks that read the numbers behind a folder's index."""
        return self.executor.requiring(read_folder(folder, lambda snapshot: snapshot.places))

    def _start(self, options: ClusterOptions) -> Executor:
        """Start or join the cluster, and wait for its first worker."""
        from fcix_dask.parallel.cluster.connect import connect
        from fcix_dask.parallel.dask_executor import DaskExecutor

        report = options.performance_report
        keep_report = partial(_keep_performance_report, report) if report else None
        logs = self._folder.logs if self._folder else "fcix-logs"
        connection = self._connection = self.enter_context(
            connect(options, logs, self._timeline, keep_report)
        )
        if self._folder and options.kind != "local":
            self._folder.share_logs()
        self._tell(**asdict(connection.links), kind=options.kind, cluster=connection.clusters)
        checking = threading.Lock()

        def check() -> None:
            with checking:
                self._tell(workers=connection.check(), jobs=connection.jobs())

        check()
        if not self._facts["workers"]:
            while not self._facts["workers"]:
                self.advance("Waiting for a worker", 0, 1)
                time.sleep(0.25)
                check()
            self.advance("Waiting for a worker", 1, 1)
        is_here = options.kind == "local" and not options.scheduler
        return DaskExecutor(connection.client, self.advance, check, is_here)


def _is_performance_report(page: bytes) -> bool:
    return b"<title>Dask Performance Report</title>" in page[:1000]


def _keep_performance_report(location: str, page: bytes) -> None:
    write_user_file(location, page, _is_performance_report, _IF_NO_REPORT)
    log.info(f"Dask's performance report is in {without_secrets(location)}")


def _stop_signal() -> int:
    """What `cancel` should send. SIGTERM would end a notebook's kernel, not just our work."""
    handled = (each for each in (signal.SIGTERM, signal.SIGINT) if callable(signal.getsignal(each)))
    return int(next(handled, signal.SIGTERM))
