"""CSV files that keep every digit, and in which no text is a formula."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

# How a formula begins, even behind apostrophes of its own.
_FORMULA_START = r"'*[-=+@\t\r]"


def _guarded(column: pa.Array) -> pa.Array:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if not pa.types.is_string(column.type):
        return column
    return pc.replace_substring_regex(column, f"^({_FORMULA_START})", r"'\1")


def csv_bytes(columns: Mapping[str, Sequence[Any] | np.ndarray]) -> bytes:
    """A table as the bytes of a CSV file. Numbers keep every digit, and NaN is an empty cell."""
    arrays = [_guarded(pa.array(each, from_pandas=True)) for each in columns.values()]
    header, rows = (",".join(columns) + "\n").encode(), io.BytesIO()
    try:
        options = arrow_csv.WriteOptions(include_header=False, quoting_style="none")
        arrow_csv.write_csv(pa.table(arrays, list(columns)), rows, options)
        return header + rows.getvalue()
    except pa.ArrowInvalid:
        # Some text needs quotes. Arrow would then quote all text, and every date with it.
        text, cells = io.StringIO(), zip(*(each.to_pylist() for each in arrays), strict=True)
        csv.writer(text, lineterminator="\n").writerows(cells)
        return header + text.getvalue().encode()


def csv_rows(data: bytes) -> list[list[str]]:
    """The rows of a file that `csv_bytes` made, without its header."""
    rows = list(csv.reader(io.StringIO(data.decode("utf-8-sig", errors="replace"))))[1:]
    return [[unguarded(cell) for cell in row] for row in rows]


def unguarded(cell: str) -> str:
    return cell[1:] if re.match(f"'{_FORMULA_START}", cell) else cell
