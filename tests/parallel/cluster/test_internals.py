"""The undocumented names of distributed and dask-jobqueue that `cluster/internals.py` uses."""

import asyncio
import urllib.request
from contextlib import contextmanager
from importlib.metadata import version

import pytest
from distributed import Client, LocalCluster, Status, get_client
from tornado.web import RequestHandler

from fcix_dask import InputError
from fcix_dask.parallel.cluster import connect, internals
from fcix_dask.parallel.cluster.worker_job import worker_job_class


@contextmanager
def still_in(library, names):
    try:
        yield
    except Exception as error:
        pytest.fail(
            f"{library} {version(library)} has changed {names} ({error!r}). Mend "
            "fcix_dask/parallel/cluster/internals.py."
        )


class Hello(RequestHandler):
    def get(self):
        self.write("Hello")


@pytest.mark.slow
def test_distributed_has_the_names_that_we_use():
    def fetch(page):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return direct.open(f"http://127.0.0.1:{address.port}/{page}").read().decode()

    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        with still_in("distributed", "Scheduler.http_server"):
            address = internals.dashboard_address(cluster)
            assert address.host == "127.0.0.1"
        with still_in("distributed", "Scheduler.http_application"):
            internals.add_dashboard_page(cluster, "hello", Hello)
            assert fetch("hello") == "Hello"
        with still_in("distributed", "dashboard.scheduler.template_variables"):
            assert 'href="hello"' in fetch("status")
        with Client(cluster) as client, still_in("distributed", "Client.scheduler_comm.abort"):
            assert callable(internals.stream_aborter(client))


@pytest.mark.parametrize("kind", ["slurm", "pbs", "lsf", "sge"])
def test_dask_jobqueue_has_the_names_that_we_use(kind):
    with still_in("dask-jobqueue", "job_cls, or the attributes of its jobs"):
        job = internals.job_class_of(kind)("", name="0", cores=1, memory="1GiB")
        assert job.job_header in job.job_script() and job.job_script().startswith(job.shebang)
        assert job.job_id is None and job.cancel_command and job.job_name and job.name == "0"
        assert hasattr(job, "use_stdin") == (kind == "lsf")


def test_a_closed_job_is_not_left_as_running():
    async def status_after_closing():
        job = worker_job_class("slurm", "logs", str)("", name="0", cores=1, memory="1GiB")
        job.status = Status.running
        await job.close()
        return job.status

    assert asyncio.run(status_after_closing()) == Status.closed


def test_a_client_that_could_not_join_is_not_left_as_the_default():
    with pytest.raises(InputError, match="No Dask scheduler answers"):
        connect._join("nonsense://127.0.0.1:1")
    with pytest.raises(ValueError, match="No global client"):
        get_client()
