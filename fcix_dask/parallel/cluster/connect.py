"""Give a Dask client for any kind of cluster, and notice when its workers are gone for good."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dask
from dask.utils import parse_timedelta
from distributed import Client, SpecCluster, performance_report

from fcix_dask.errors import FcixError, InputError, counted, log
from fcix_dask.parallel.cluster import internals
from fcix_dask.parallel.cluster.dashboard import (
    Links,
    login_host,
    serving_progress,
    usable_link_setting,
)
from fcix_dask.parallel.cluster.local import local_cluster
from fcix_dask.parallel.cluster.processes import HASH_SEED, WORKER_ENVIRONMENT
from fcix_dask.parallel.timeline import Timeline
from fcix_dask.settings import ClusterOptions

if TYPE_CHECKING:
    from fcix_dask.parallel.cluster.watch import JobWatch


class WorkerTracker:
    """The workers of a client, as they were at the last count."""

    def __init__(self, client: Client) -> None:
        self._client, self._vacancies = client, 0
        self._present: set[str] = set()

    def count(self) -> int:
        """Count the workers, and log those that have gone or come since the last count."""
        before, self._present = self._present, set(self._client.nthreads())
        count = f"{counted(len(self._present), 'worker')} connected"
        for worker in sorted(before - self._present):
            self._vacancies += 1
            fate = "retired" if self._has_retired(worker) else "was lost; its tasks will run again"
            log.info(f"The worker at {worker} {fate} ({count}).")
        for worker in sorted(self._present - before)[: self._vacancies]:
            self._vacancies -= 1
            log.info(f"A new worker at {worker} replaces one that has gone ({count}).")
        return len(self._present)

    def _has_retired(self, worker: str) -> bool:
        events = (event for _, event in self._client.get_events(worker))
        return any(
            event.get("expected") or event.get("reason") == "worker-lifetime-reached"
            for event in events
            if isinstance(event, dict)
        )


_CONFIG = {
    # Spot instances and walltimes end workers through no fault of their tasks.
    "distributed.scheduler.allowed-failures": 20,
    # A paused worker may never resume. One that is killed for its memory is replaced.
    "distributed.worker.memory.pause": False,
    # Sampled every 10 ms, as by default, the profile takes a few percent of the workers' time.
    "distributed.worker.profile.interval": "100ms",
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.nanny.pre-spawn-environ": WORKER_ENVIRONMENT | {"PYTHONHASHSEED": HASH_SEED},
}


class Connection:
    """A client with its cluster's pages. `release` gives the workers back, and keeps the pages."""

    def __init__(
        self,
        client: Any,
        options: ClusterOptions,
        watch: "JobWatch | None",
        links: Links,
        release: Callable[[], None],
    ) -> None:
        self.links, self.workers, self.release = links, WorkerTracker(client), release
        self.client, self._options, self._watch = client, options, watch
        self.clusters = watch.clusters if watch else None
        self._last_seen = time.monotonic()

    def jobs(self) -> list[str]:
        return list(self._watch.jobs()) if self._watch else []

    def check(self) -> int:
        """The number of workers. Raises if there have been none for too long."""
        now, count = time.monotonic(), self.workers.count()
        self._last_seen = now if count else self._last_seen
        overdue = now - self._last_seen > parse_timedelta(self._options.start_timeout)
        if self._watch:
            self._watch.check(count, overdue)
        elif overdue:
            raise FcixError(
                f"The scheduler has had no worker for {self._options.start_timeout}. Start some."
            )
        return count


@contextmanager
def connect(
    options: ClusterOptions,
    default_logs: str,
    timeline: Timeline,
    keep_report: Callable[[bytes], None] | None,
) -> Iterator[Connection]:
    """Start or join the cluster. `keep_report` is given Dask's performance report at the end."""
    with ExitStack() as stack, ExitStack() as working:
        stack.enter_context(dask.config.set(_CONFIG | usable_link_setting()))
        cluster, watch = (None, None) if options.scheduler else _start(options, default_logs, stack)
        if cluster is None:
            client = working.enter_context(_join(str(options.scheduler)))
            links = Links(client.dashboard_link)
        else:
            links = stack.enter_context(serving_progress(cluster, timeline))
            client = working.enter_context(_client_of(cluster))
            if links.tunnel and (watch or login_host()):
                log.info(f"To watch from your own machine, first run there: {links.tunnel}")
            log.info(f"Progress: {links.progress_page}")
        log.info(f"Dask dashboard: {links.dashboard}")
        if keep_report:
            # Dask reports on the current client, and one that joins a scheduler is not the default.
            working.enter_context(client.as_current())
            working.enter_context(_reporting_to(keep_report))

        def release() -> None:
            working.close()
            if watch:
                watch.stop_replacing()
            if cluster is not None:
                cluster.scale(0)

        yield Connection(client, options, watch, links, release)


def _start(
    options: ClusterOptions, default_logs: str, stack: ExitStack
) -> tuple[SpecCluster, "JobWatch | None"]:
    """A cluster that lasts as long as the stack, with the watch over its jobs if it has any."""
    if options.kind == "local":
        return stack.enter_context(local_cluster(options)), None
    from fcix_dask.parallel.cluster.batch import batch_cluster
    from fcix_dask.parallel.cluster.scripts import BatchJobs
    from fcix_dask.parallel.cluster.watch import JobWatch

    batch = BatchJobs(options, default_logs)
    cluster = stack.enter_context(batch_cluster(batch))
    return cluster, JobWatch(batch, cluster)


@contextmanager
def _client_of(cluster: SpecCluster) -> Iterator[Client]:
    client = Client(cluster)
    abort_stream = internals.stream_aborter(client)
    try:
        with client:
            yield client
    finally:
        cluster.loop.add_callback(abort_stream)


@contextmanager
def _reporting_to(keep: Callable[[bytes], None]) -> Iterator[None]:
    """Hand Dask's performance report on, once the block has ended."""
    with tempfile.TemporaryDirectory(prefix="fcix-") as scratch:
        page = Path(scratch, "report.html")
        try:
            with performance_report(str(page)):
                yield
        finally:
            if page.exists():
                keep(page.read_bytes())


def _join(address: str) -> Any:
    try:
        # One that fails to join would stay the default of this process.
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({str(error).splitlines()[0]}). Check the "
            "address; for tls://, set the certificates in Dask's configuration."
        ) from None
