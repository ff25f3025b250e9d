"""How to reach the dashboard of a cluster that we started, and our page on it."""

import getpass
import os
import socket
from dataclasses import dataclass
from urllib.parse import urljoin

from distributed import SpecCluster
from distributed.utils import format_dashboard_link
from tornado.web import RequestHandler

from fcix_dask.parallel.cluster.local import LOOPBACK
from fcix_dask.parallel.cluster.page import progress_page
from fcix_dask.parallel.timeline import Timeline

_SUBMIT_HOSTS = ("SLURM_SUBMIT_HOST", "PBS_O_HOST", "LSB_SUB_HOST", "SGE_O_HOST")


@dataclass(frozen=True)
class Links:
    """From another machine, the addresses work through the tunnel."""

    dashboard: str
    progress_page: str | None = None
    tunnel: str | None = None


class _Page(RequestHandler):
    def initialize(self, cluster: SpecCluster, timeline: Timeline) -> None:
        self._cluster, self._timeline = cluster, timeline

    def get(self) -> None:
        self.set_header("Cache-Control", "no-store")
        self.write(progress_page(self._timeline, len(self._cluster.scheduler.workers)))


def serve_progress(cluster: SpecCluster, timeline: Timeline) -> Links:
    route = (r".*/fcix", _Page, {"cluster": cluster, "timeline": timeline})
    cluster.scheduler.http_application.add_handlers(".*", [route])
    server = cluster.scheduler.http_server
    # Dask's own link names the scheduler's address, where the dashboard does not listen.
    link = format_dashboard_link(LOOPBACK, server.port)
    return Links(link, urljoin(link, "fcix"), _tunnel(server.address, server.port))


def login_host() -> str | None:
    """Where the job that we are in was submitted, if we are in one."""
    return next(filter(None, map(os.environ.get, _SUBMIT_HOSTS)), None)


def _tunnel(address: str, port: int) -> str:
    try:
        user = f"{getpass.getuser()}@"
    except (KeyError, OSError):  # A container's user may have no name.
        user = ""
    jump = f" -J {user}{login}" if (login := login_host()) else ""
    target = LOOPBACK if address in ("0.0.0.0", "::") else address
    return f"ssh -N -L {port}:{target}:{port}{jump} {user}{socket.gethostname()}"
