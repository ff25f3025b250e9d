"""Progress, warnings and errors, all on standard error."""

import logging
import signal
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from fcix_dask.errors import (
    FcixError,
    FcixWarning,
    InputError,
    SummaryWarning,
    failure_text,
    notes_to,
)
from fcix_dask.messages import for_command, printable

_BAR_WIDTH = 24
_LOG_EVERY_SECONDS = 30


class Terminal(logging.Handler):
    """One live line for the stage under way, on a terminal; one line a stage in a log.

    With `quiet_in_logs`, a log gets only warnings and errors, so that cron mails nothing else.
    Unless it `logs_stages`, it is told only of those that take long.
    """

    def __init__(self, quiet_in_logs: bool = False, logs_stages: bool = True) -> None:
        super().__init__()
        self._logs_stages = logs_stages
        self._began, self._logged = dict[str, float](), 0.0
        self._is_live = sys.stderr.isatty()
        self._is_quiet = quiet_in_logs and not self._is_live

    def say(self, text: str, **style: Any) -> None:
        text = printable(text)
        click.echo(("\r\x1b[K" if self._is_live else "") + click.style(text, **style), err=True)

    def emit(self, record: logging.LogRecord) -> None:
        if not self._is_quiet:
            self.say(for_command(record.msg))

    def progress(self, label: str, done: int, total: int) -> None:
        if self._is_quiet:
            return
        now = time.monotonic()
        # Sections of the study run side by side, so several stages can be under way.
        seconds = now - self._began.setdefault(label, now)
        if done == total:
            del self._began[label]
            if self._is_live:
                click.echo("\r\x1b[K", nl=False, err=True)
            elif self._logs_stages or seconds > _LOG_EVERY_SECONDS:
                self.say(f"{label}: {seconds:.1f} s", dim=True)
        elif self._is_live:
            bar = ("#" * (_BAR_WIDTH * done // total)).ljust(_BAR_WIDTH, ".")
            click.echo(f"\r\x1b[K{label} {bar} {seconds:.0f} s", nl=False, err=True)
        elif min(seconds, now - self._logged) > _LOG_EVERY_SECONDS:
            self._logged = now
            self.say(f"{label}: {done / total:.0%}")


def _stop(number: int, frame: object) -> None:
    # A second signal must not cut short the clean-up that the first began.
    signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


@contextmanager
def reporting(quiet_in_logs: bool = False, logs_stages: bool = True) -> Iterator[Terminal]:
    """Show what the library says, and turn its errors into one message and an exit code."""
    terminal = Terminal(quiet_in_logs, logs_stages)
    before = signal.signal(signal.SIGTERM, _stop)
    try:
        with notes_to(terminal), warnings.catch_warnings():
            warnings.simplefilter("always", FcixWarning)
            warnings.simplefilter("ignore", SummaryWarning)
            warnings.showwarning = lambda message, *_, **__: terminal.say(
                f"Warning: {for_command(message)}", fg="yellow"
            )
            yield terminal
    except BrokenPipeError:
        raise
    except (FcixError, OSError, MemoryError) as error:
        terminal.say(f"Error: {failure_text(error)}", fg="red")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        terminal.say("Stopped. The same command resumes from what was finished.")
        sys.exit(1)
    finally:
        signal.signal(signal.SIGTERM, before)
