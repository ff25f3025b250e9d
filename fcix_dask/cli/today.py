"""The one screen of `fcix today`, in plain text that fits an e-mail."""

import textwrap
from collections.abc import Iterable, Sequence

import click

from fcix_dask.cli.tables import plain_console, show_text_table
from fcix_dask.messages import one_line
from fcix_dask.readings.records import Today
from fcix_dask.report.reading_lines import Line, doubts_among, latest_day, overview, terminal_lines

_WIDTH, _LABEL = 80, 11


def _show(lines: Iterable[Line]) -> None:
    for line in lines:
        wrapped = textwrap.wrap(one_line(line.text), _WIDTH - _LABEL, break_on_hyphens=False)
        for at, text in enumerate(wrapped):
            click.echo(click.style(("" if at else line.label).ljust(_LABEL), bold=True) + text)


def show_today(found: Today, top: int) -> None:
    _show(terminal_lines(found, top))


def show_overview(readings: Sequence[tuple[str, Today]]) -> None:
    """One table of several folders, and then their alerts and doubts."""
    _show([Line("Date", latest_day(readings))])
    show_text_table(plain_console(), overview(readings))
    alerts = [
        Line("ALERT", f"{name}: {' '.join(own.alerts)}") for name, own in readings if own.alerts
    ]
    doubts = [
        Line("CHECK", f"{name}: {' '.join(said)}")
        for name, found in readings
        if (said := doubts_among(found, readings))
    ]
    if alerts or doubts:
        click.echo()
    _show([*alerts, *doubts])
