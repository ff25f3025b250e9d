"""From a command's flags and job file to the session in which its work runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from fcix_dask.cli.flags import from_flags, typed_flags
from fcix_dask.cli.terminal import Terminal
from fcix_dask.job import TABLES, load_job
from fcix_dask.settings import ClusterOptions, validated

if TYPE_CHECKING:
    from fcix_dask.stages.session import Session


def given_options(job: str | None, table: str) -> dict[str, Any]:
    """The options of one table that a job file sets, if there is one, with the flags over them."""
    in_file = getattr(load_job(job), table).model_dump(exclude_unset=True) if job else {}
    return in_file | typed_flags(TABLES[table])


def cluster_of(job: str | None) -> ClusterOptions:
    return validated(ClusterOptions, given_options(job, "cluster"))


@contextmanager
def session_on(terminal: Terminal, cluster: ClusterOptions | None = None) -> Iterator["Session"]:
    """The calls inside run on this cluster, or else on the one that the flags describe."""
    options = cluster or from_flags(ClusterOptions)
    from fcix_dask.api.context import using
    from fcix_dask.parallel.cluster.processes import allocate_as_a_worker
    from fcix_dask.stages.session import Session

    if options.kind == "local" and not (options.workers or options.scheduler):
        allocate_as_a_worker()  # The workers are threads of this process.
    with using(Session(options, terminal.progress)) as session:
        yield session


def for_study(cluster: ClusterOptions, has_vix: bool) -> ClusterOptions:
    """The cluster for a study. Its draws are mostly Python, which threads cannot run together."""
    from fcix_dask.parallel.cluster import processes

    if cluster.scheduler or cluster.kind != "local":
        return cluster
    is_unsized = not (cluster.workers or cluster.cores or cluster.memory)
    if is_unsized and has_vix and (workers := processes.affordable_workers()) > 1:
        cluster = cluster.model_copy(update={"workers": workers})
    if cluster.workers:
        processes.preload(["fcix_dask.study.catalogue"])
    return cluster
