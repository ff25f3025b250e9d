"""Where a call runs and who hears of its progress."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from fcix_dask.errors import notes_to, wrong_type
from fcix_dask.messages import printable
from fcix_dask.parallel.executors import ProgressCallback
from fcix_dask.settings import ClusterOptions
from fcix_dask.stages.session import Session

if TYPE_CHECKING:
    from distributed import Client

_SESSION: ContextVar[Session | None] = ContextVar("session", default=None)
_REDRAW_SECONDS = 0.2


@contextmanager
def using(session: Session) -> Iterator[Session]:
    """Make every call inside share this session, as those of one command do."""
    token = _SESSION.set(session)
    try:
        with session:
            yield session
    finally:
        _SESSION.reset(token)


@contextmanager
def session_for(
    client: "Client | None", cluster: ClusterOptions | None = None
) -> Iterator[Session]:
    """A `client` comes first, then a job's `cluster`, then the current client, then threads."""
    if shared := _SESSION.get():
        yield shared
        return
    with ExitStack() as stack:
        if client is not None:
            if not hasattr(client, "as_current"):
                raise wrong_type(client, "client", "a distributed.Client, such as Client(cluster)")
            stack.enter_context(client.as_current())
        progress = stack.enter_context(_notebook_progress())
        yield stack.enter_context(using(Session(cluster if client is None else None, progress)))


class _NotebookLine(logging.Handler):
    """One line of a cell's output, rewritten as the work goes on. Notes stay above it."""

    def __init__(self) -> None:
        from IPython.display import display

        super().__init__()
        self._line = display({"text/plain": ""}, raw=True, display_id=True)
        self._notes: list[str] = []
        self._label, self._drawn = "", 0.0

    def show(self, *last: str) -> None:
        self._line.update({"text/plain": "\n".join([*self._notes, *last])}, raw=True)

    def emit(self, record: logging.LogRecord) -> None:
        self._notes.append(printable(record.getMessage()))
        self.show()

    def progress(self, label: str, done: int, total: int) -> None:
        if label != self._label or time.monotonic() - self._drawn > _REDRAW_SECONDS:
            self._label, self._drawn = label, time.monotonic()
            self.show(f"{label}: {done / total:.0%}")


@contextmanager
def _notebook_progress() -> Iterator[ProgressCallback | None]:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel"):
        yield None
        return
    line = _NotebookLine()
    with notes_to(line):
        try:
            yield line.progress
        finally:
            line.show()
