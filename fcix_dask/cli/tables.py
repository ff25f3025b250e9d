"""Tables on standard output."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from fcix_dask.messages import one_line
from fcix_dask.report.tables import TextTable, as_text

if TYPE_CHECKING:
    from rich.console import Console

_GAP = 3


def show_table(console: "Console", title: str, frame: pd.DataFrame) -> None:
    console.print(f"\n{one_line(title)}", style="italic")
    text = as_text(frame)
    show_text_table(console, text._replace(is_text=[True] + [False] * len(frame.columns)))


def _column_runs(widths: Sequence[int], room: int) -> Iterator[list[int]]:
    """The numbers of the columns, in runs that fit the room. Each begins with the labels."""
    part = [0]
    for at in range(1, len(widths)):
        if len(part) > 1 and sum(widths[each] for each in (*part, at)) > room:
            yield part
            part = [0]
        part.append(at)
    yield part


def show_text_table(console: "Console", text: TextTable) -> None:
    """Print a table, in several parts if it is wider than the terminal."""
    from rich import box
    from rich.table import Table

    header, *rows = cells = [list(map(one_line, row)) for row in (text.header, *text.rows)]
    widths = [max(map(len, column)) + _GAP for column in zip(*cells, strict=True)]
    for number, part in enumerate(_column_runs(widths, console.width + _GAP)):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for at in part:
            table.add_column(
                header[at], justify="left" if text.is_text[at] else "right", overflow="fold"
            )
        for row in rows:
            table.add_row(*(row[at] for at in part))
        if number:
            console.print()
        console.print(table)


def plain_console() -> "Console":
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 120
    return console
