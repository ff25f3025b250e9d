"""CSV files that keep every digit, and in which no text is a formula."""

import csv
import io
import os
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from fcix_dask._types import Times

# How a formula begins, even behind apostrophes of its own.
_FORMULA_START = r"'*[-=+@\t\r]"
_LINES_A_PART, _THREADS = 2**14, min(4, os.cpu_count() or 1)

Columns = Mapping[str, Sequence[Any] | np.ndarray | pa.Array]


class Table(NamedTuple):
    """A table that gives the `columns` of any of its rows. A row may take several lines."""

    n_rows: int
    columns: Callable[[slice], Columns]
    lines_a_row: int = 1


def guarded(column: pa.Array) -> pa.Array:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if not pa.types.is_string(column.type):
        return column
    return pc.replace_substring_regex(column, f"^({_FORMULA_START})", r"'\1")


def stamp_cells(times: Times, unit: str) -> pa.Array:
    """The stamps as `stamp_text` writes them, with no Python string for each."""
    if unit == "D":
        return pa.array(times.astype("datetime64[D]")).cast(pa.string())
    text = pa.array(times.astype(f"datetime64[{unit}]")).cast(pa.string())
    return pc.binary_replace_slice(text, 10, 11, "T")


def csv_bytes(columns: Columns, with_header: bool = True) -> bytes:
    """A table as the bytes of a CSV file. Numbers keep every digit, and NaN is an empty cell.

    Columns that come as Arrow's are trusted to hold no formula.
    """
    arrays = [
        each if isinstance(each, pa.Array) else guarded(pa.array(each, from_pandas=True))
        for each in columns.values()
    ]
    rows = io.BytesIO()
    header = _quoted_rows([guarded(pa.array(list(columns))).to_pylist()]) if with_header else b""
    try:
        options = arrow_csv.WriteOptions(include_header=False, quoting_style="none")
        rows.write(header)
        arrow_csv.write_csv(pa.table(arrays, list(columns)), rows, options)
        return rows.getvalue()
    except pa.ArrowInvalid:
        # Some text needs quotes. Arrow would then quote all text, and every date with it.
        return header + _quoted_rows(zip(*(each.to_pylist() for each in arrays), strict=True))


def _quoted_rows(rows: Iterable[Iterable[object]]) -> bytes:
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def csv_parts(table: Table) -> Iterator[bytes]:
    """The bytes of the table's file, part by part. Threads spell a few parts ahead."""
    rows = max(1, _LINES_A_PART // table.lines_a_row)

    def part(start: int) -> bytes:
        return csv_bytes(table.columns(slice(start, start + rows)), with_header=start == 0)

    with ThreadPoolExecutor(_THREADS) as pool:
        ahead: deque[Future[bytes]] = deque()
        for start in range(0, max(1, table.n_rows), rows):
            ahead.append(pool.submit(part, start))
            if len(ahead) > _THREADS:
                yield ahead.popleft().result()
        yield from (each.result() for each in ahead)


def csv_rows(data: bytes) -> list[list[str]]:
    """The rows of a file that `csv_bytes` made, without its header."""
    rows = list(csv.reader(io.StringIO(data.decode("utf-8-sig", errors="replace"))))[1:]
    return [[unguarded(cell) for cell in row] for row in rows]


def unguarded(cell: str) -> str:
    return cell[1:] if re.match(f"'{_FORMULA_START}", cell) else cell
