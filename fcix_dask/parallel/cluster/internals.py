"""All that we use of distributed and dask-jobqueue beyond what they document.

tests/parallel/cluster/test_internals.py tries each function, and says which library changed.
"""

import importlib
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from types import ModuleType
from typing import Any, NamedTuple
from unittest import mock

from distributed import Client, SpecCluster

# distributed


class HttpAddress(NamedTuple):
    host: str
    port: int


def dashboard_address(cluster: SpecCluster) -> HttpAddress:
    """Where the dashboard listens. Dask's own link names the scheduler's address instead."""
    server = cluster.scheduler.http_server
    return HttpAddress(server.address, server.port)


def add_dashboard_page(cluster: SpecCluster, name: str, handler: type, **arguments: Any) -> None:
    """Serve a page beside Dask's, and put it in their menu."""
    cluster.scheduler.http_application.add_handlers(".*", [(f".*/{name}", handler, arguments)])
    # A run must not fail for the want of a link.
    with suppress(ImportError, KeyError, TypeError):
        from distributed.dashboard.scheduler import template_variables

        template_variables(cluster.scheduler)["pages"].insert(0, name)


def stream_aborter(client: Client) -> Callable[[], None]:
    """What stops the client's batching timer, to be called once the client is closed.

    The timer would fire as the loop stops: "Future exception was never retrieved".
    """
    return client.scheduler_comm.abort


# dask-jobqueue

_importing = threading.Lock()


def import_dask_jobqueue() -> ModuleType:
    """The library, without the handler of SIGINT that it sets as it is imported.

    That handler makes Ctrl-C exit with 0, and to set one is an error outside the main thread.
    """
    with _importing:
        if "dask_jobqueue" in sys.modules:
            return importlib.import_module("dask_jobqueue")
        real, importer = signal.signal, threading.get_ident()

        def unless_importing(number: Any, handler: Any) -> Any:
            is_importing = threading.get_ident() == importer
            return signal.getsignal(number) if is_importing else real(number, handler)

        with mock.patch("signal.signal", unless_importing):
            return importlib.import_module("dask_jobqueue")


def job_class_of(kind: str) -> Any:
    """The class that writes a queue's job scripts."""
    return getattr(import_dask_jobqueue(), f"{kind.upper()}Cluster").job_cls
