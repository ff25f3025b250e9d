"""What is known of a table before its rows are read, and the cells that a piece gives."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from fcix_dask.errors import InputError, size_text
from fcix_dask.inputs import limits
from fcix_dask.inputs.formats.plain import PlainFile
from fcix_dask.inputs.infer.layout import ColumnGroup, Layout
from fcix_dask.inputs.locations import NotPrices


class DecimalMarks(NamedTuple):
    """What a table's first rows show of its decimal mark, from the surest evidence down."""

    certain: str | None = None  # the user's, or that of the prices themselves
    in_other_columns: str | None = None
    usual: str | None = "point"  # in files that are delimited and quoted as this one is

    @property
    def likely(self) -> str | None:
        """The mark to go by where none is certain."""
        return self.in_other_columns or self.usual


@dataclass(frozen=True)
class TablePlan:
    """A file, and all that is needed to read any part of it."""

    file: PlainFile
    layout: Layout
    delimiter: str = ","
    data_start: int = 0
    first_line: int = 1
    line_bytes: int = 0
    header_line: bytes = b""
    marks: DecimalMarks = DecimalMarks()  # noqa: RUF009
    french: bool = False
    iso_dates: bool = False
    group_rows: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        return self.file.source.name


def line_too_long(name: str) -> InputError:
    return InputError(
        f"{name} has a line of over {size_text(limits.MAX_LINE_BYTES)}, which is the limit. "
        "Check that it is a table, with one date to a line."
    )


def check_width(name: str, width: int) -> None:
    if width > limits.MAX_ASSETS:
        raise InputError(
            f"{name} has {width:,} columns, and the limit is {limits.MAX_ASSETS:,}. Check that "
            "dates run down the table and assets across."
        )


@dataclass(frozen=True)
class Columns:
    """The cells that a piece's parts need, by position, and what the user should hear of."""

    cells: dict[int, pa.ChunkedArray]
    warnings: list[str]
    mark_used: str | None = None
    n_short: int = 0  # rows that lacked only their last, unread cells


def label_columns(parts: tuple[ColumnGroup, ...]) -> set[int]:
    labels = {at for part in parts for at in (part.date, part.asset, part.time, part.issue)}
    # A delisting return is kept as text, so that its letter codes can be counted.
    labels |= {at for part in parts for at in (part.series, part.adjustments.delisting)}
    return {at for at in labels if at is not None}


def number_columns(parts: tuple[ColumnGroup, ...]) -> set[int]:
    return {at for part in parts for at in (*part.values, *part.adjustments.factors)}


def _has_delimiter(line: str) -> bool:
    """In a padded line, commas may belong to a name or a number."""
    is_padded = "  " in line and "," not in line.split()[0]
    return bool(re.search(r"[;\t|]" if is_padded else r"[;\t|,]", line))


def is_fixed_width(lines: Sequence[str]) -> bool:
    """Whether most lines are of one length, and nothing but their places tells fields apart."""
    filled = [line.rstrip("\r\n") for line in lines[:200] if line.strip()]
    bare = [line for line in filled if not _has_delimiter(line)]
    lengths = Counter(len(line) for line in bare if len(line) >= 14 and re.search(r"\d{3}", line))
    return max(lengths.values(), default=0) >= max(3, 0.6 * len(filled))


def fixed_width_error(name: str) -> InputError:
    return NotPrices(
        f"{name} is a file of fixed-width fields, which we do not read, as only its vendor's "
        "manual says where each begins. Convert it to CSV, for example with pandas.read_fwf."
    )
