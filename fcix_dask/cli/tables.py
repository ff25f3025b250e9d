"""Tables on standard output."""

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from fcix_dask.messages import one_line
from fcix_dask.report.tables import as_text


def show_table(console: Console, title: str, frame: pd.DataFrame) -> None:
    header, *rows = as_text(frame)
    table = Table(
        box=box.SIMPLE_HEAD,
        title=one_line(title),
        title_justify="left",
        pad_edge=False,
        show_edge=False,
    )
    for number, name in enumerate(header):
        table.add_column(one_line(name), justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(one_line, row))
    console.print()
    console.print(table)


def plain_console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 120
    return console
