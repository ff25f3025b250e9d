"""The one screen of `fcix today`, in plain text that fits an e-mail."""

import textwrap

import click

from fcix_dask.messages import one_line
from fcix_dask.readings.records import Today
from fcix_dask.report.reading_lines import terminal_lines

_WIDTH, _LABEL = 80, 11


def show_today(found: Today) -> None:
    for line in terminal_lines(found):
        for at, text in enumerate(textwrap.wrap(one_line(line.text), _WIDTH - _LABEL)):
            click.echo(click.style(("" if at else line.label).ljust(_LABEL), bold=True) + text)
