"""How to reach the dashboard of a cluster that we started, and our page on it."""

import asyncio
import getpass
import math
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from urllib.parse import urljoin

import dask
from distributed import SpecCluster
from tornado.web import RequestHandler

from fcix_dask.errors import log
from fcix_dask.parallel.cluster import internals
from fcix_dask.parallel.cluster.local import LOOPBACK
from fcix_dask.parallel.cluster.page import progress_page
from fcix_dask.parallel.timeline import Timeline

PLAIN_LINK = "{scheme}://{host}:{port}/status"
_LINK_SETTING = "distributed.dashboard.link"
_SUBMIT_HOSTS = ("SLURM_SUBMIT_HOST", "PBS_O_HOST", "LSB_SUB_HOST", "SGE_O_HOST")
# An open page always has a question waiting, which is answered after this long or at the end.
_ANSWER_SECONDS = 1.0


@dataclass(frozen=True)
class Links:
    """The addresses of a run's pages. From another machine, they work through the `tunnel`."""

    dashboard: str
    progress_page: str | None = None
    tunnel: str | None = None


@dataclass
class _Progress:
    """What the page shows, and when a browser last asked for it."""

    cluster: SpecCluster
    timeline: Timeline
    asked: float = -math.inf


class _Page(RequestHandler):
    def initialize(self, progress: _Progress) -> None:
        self._progress = progress

    async def get(self) -> None:
        progress, timeline = self._progress, self._progress.timeline
        progress.asked = time.monotonic()
        due = progress.asked + _ANSWER_SECONDS * (self.request.query == "next")
        while time.monotonic() < due and not timeline.ending:
            await asyncio.sleep(0.05)
        self.set_header("Cache-Control", "no-store")
        self.write(progress_page(timeline, len(progress.cluster.scheduler.workers)))


def _link(form: str, port: int) -> str:
    """A link in the form of Dask's setting, which may name variables of the environment."""
    has_tls = dask.config.get("distributed.scheduler.dashboard.tls.cert")
    own = {"scheme": "https" if has_tls else "http", "host": LOOPBACK, "port": port}
    return form.format(**os.environ | own)


def usable_link_setting() -> dict[str, str]:
    """Dask's plain form of links, in place of one that cannot be filled in here."""
    form = dask.config.get(_LINK_SETTING)
    try:
        _link(form, 0)
    except (LookupError, ValueError, AttributeError) as error:
        cause = f"{error} is not set" if isinstance(error, KeyError) else error
        log.info(f"The links below are plain, as Dask's form {form} cannot be used here: {cause}.")
        return {_LINK_SETTING: PLAIN_LINK}
    return {}


@contextmanager
def serving_progress(cluster: SpecCluster, timeline: Timeline) -> Iterator[Links]:
    """Serve the progress page, and show on it how the block ends."""
    progress, address = _Progress(cluster, timeline), internals.dashboard_address(cluster)
    internals.add_dashboard_page(cluster, "fcix", _Page, progress=progress)
    link = _link(dask.config.get(_LINK_SETTING), address.port)
    is_proxied = f"://{LOOPBACK}:{address.port}/" not in link.replace("localhost", LOOPBACK)
    try:
        yield Links(link, urljoin(link, "fcix"), None if is_proxied else _tunnel(*address))
    except BaseException as error:
        timeline.end(error)
        raise
    else:
        timeline.end(None)
    finally:
        # The server goes with the cluster. Only a run that is being watched waits for its page.
        if time.monotonic() - progress.asked < 5 * _ANSWER_SECONDS:
            time.sleep(_ANSWER_SECONDS)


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
