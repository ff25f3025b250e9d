"""Tables as text: the CSV files beside the stores, and cells for people to read."""

import csv
import io
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fcix_dask.store.files import read_bytes, write_whole

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _cell(value: object) -> object:
    if isinstance(value, str):
        # A leading apostrophe keeps a spreadsheet from running the text as a formula.
        return "'" + value if value.lstrip("'").startswith(_FORMULA_STARTS) else value
    return None if value != value else value


def _plain(column: Sequence[Any]) -> Iterable[str] | None:
    """A column as text, if no cell of it needs quotes or a guard."""
    kinds = set(map(type, column))
    if kinds <= {float, int}:
        return "\n".join(map(repr, column)).replace("nan", "").split("\n")
    if kinds == {str}:
        joined = "\0" + "\0".join(column)
        marks = (*',"\r\n', *(f"\0{start}" for start in (*_FORMULA_STARTS, "'")))
        return None if any(mark in joined for mark in marks) else column
    return None


def write_csv(url: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text, rows = io.StringIO(), iter(rows)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    while batch := list(itertools.islice(rows, 500)):
        columns = [found for each in zip(*batch, strict=True) if (found := _plain(each))]
        # Joining is quicker than the writer, which matters with millions of dates.
        if len(columns) == len(batch[0]) > 1:
            text.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")
        else:
            writer.writerows(map(_cell, row) for row in batch)
    write_whole(url, text.getvalue().encode())


def read_csv(url: str) -> list[list[str]]:
    """The rows of a file that `write_csv` wrote, without its header."""
    rows = list(csv.reader(io.StringIO(read_bytes(url).decode("utf-8-sig", errors="replace"))))[1:]
    return [[unguarded(cell) for cell in row] for row in rows]


def unguarded(cell: str) -> str:
    is_guarded = cell.startswith("'") and cell.lstrip("'").startswith(_FORMULA_STARTS)
    return cell[1:] if is_guarded else cell


def _readable(value: object, column: str) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        if column.endswith("p-value") and 0 < value < 1e-4:
            return "< 0.0001"
        if 1e-6 <= abs(value) < 1e-4:
            return np.format_float_positional(value, 3, fractional=False)
        return f"{value:,.2f}" if 100 <= abs(value) < 1e9 else f"{value:.4g}"
    return str(value).removesuffix(" 00:00:00")


def as_text(frame: pd.DataFrame) -> list[list[str]]:
    """The header and rows of a table, its index first."""
    header = [
        str(name).replace("p_value", "p-value").replace("_", " ")
        for name in (frame.index.name, *frame)
    ]
    return [header, *(list(map(_readable, row, header)) for row in frame.itertuples())]
