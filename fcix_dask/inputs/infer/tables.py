"""Cut text into rows, and find the tables among titles, prose and each other.

A table is known by its keys: dates in a file of prices, and assets in a side table.
"""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.infer.dates import looks_like_date
from fcix_dask.inputs.infer.numbers import is_missing, looks_like_number

Row = list[str]
NumberedRow = tuple[int, Row]

DELIMITERS = (",", ";", "\t", "|")
MOST_TITLE_ROWS = 200
_UNTIDY = re.compile(r"[^!#-&(-~]")
_CELL = r'(?: *"(?:[^"]|"")*+" *|[^",;\t|]*+)'
_WELL_QUOTED = re.compile(rf"{_CELL}(?:[,;\t|]{_CELL})*+")
_MOST_LINES_IN_A_ROW = 100
_MOST_WORDS_IN_A_NAME = 8
_KEY_HEADINGS = frozenset((*vocabulary.ASSETS, *vocabulary.DATES))


def tidy(cell: str) -> str:
    """A cell without stray spaces, quotes, or the wrapper that keeps it text in Excel."""
    cell = cell.strip().strip("\ufeff\u200b\x1a")
    if '"' in cell and (wrapped := re.fullmatch(r'=?"([^"]*)"', cell)):
        return wrapped[1].strip()
    return cell[1:] if cell.startswith(("'=", "'+", "'-", "'@")) else cell


def split_line(line: str, delimiter: str) -> Row:
    line = line.rstrip("\r\n")
    if delimiter == " ":
        cells: Iterable[str] = line.split()
    elif not _UNTIDY.search(line):
        return line.split(delimiter)
    elif '"' not in line:
        cells = line.split(delimiter)
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = line.split(delimiter)
    return [tidy(cell) for cell in cells]


def likely_delimiter(lines: Sequence[str]) -> str:
    """For text with no keys to go by.

    Commas are common in prose, so this counts the lines that have a delimiter, not its uses.
    """
    rare_first = sorted(DELIMITERS, key=lambda each: each == ",")
    return max(rare_first, key=lambda each: sum(each in line for line in lines))


def whole_rows(text: str) -> list[str]:
    """The lines of a text, with a row on one line even if a quoted cell has a line break.

    The lines that were taken up are left blank, so that all others keep their numbers.
    """
    lines = text.split("\n")
    unpaired = [at for at, line in enumerate(lines) if line.count('"') % 2]
    for first, last in pairwise(unpaired):
        if lines[first] and last - first < _MOST_LINES_IN_A_ROW:
            row = " ".join(line.rstrip("\r") for line in lines[first : last + 1])
            # Two stray quotes must not swallow the full rows between them.
            widths = {len(re.findall(r"[,;\t|]", lines[at])) for at in (first - 1, first, last)}
            if _WELL_QUOTED.fullmatch(row) and (len(widths) > 1 or widths == {0}):
                lines[first : last + 1] = [row] + [""] * (last - first)
    return lines


@dataclass
class Table:
    """A header, which is empty if there is none, and the rows below it with their lines.

    `key` is the column of the keys, and `n_keyed` counts the rows that have one. `n_headers`
    is how often the header occurs, as in a table with a section for each account. `subheadings`
    are the rows above and among its own that have only one cell.
    """

    header: Row
    key: int
    rows: list[NumberedRow] = field(default_factory=list)
    n_keyed: int = 0
    n_headers: int = 1
    subheadings: list[NumberedRow] = field(default_factory=list)


def is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def n_filled(row: Row) -> int:
    return sum(map(bool, row))


class _KeyedRow:
    """A row that has a key, and so is surely data. Rows without one are compared with it.

    `value_columns` are those in which it has a number or a date.
    """

    def __init__(self, row: Row, key: int) -> None:
        self.row, self.key = row, key
        self.value_columns = [at for at, cell in enumerate(row[:60]) if is_value(cell)]
        self.fewest_cells = min(2, n_filled(row))

    def _key_cell(self, row: Row) -> str:
        return row[self.key] if self.key < len(row) else ""

    def _n_words_over_values(self, row: Row) -> int:
        """How many of the `value_columns` hold words in `row`, or 0 if any holds a value."""
        cells = [row[at] for at in self.value_columns if at < len(row) and not is_missing(row[at])]
        return 0 if any(map(is_value, cells)) else len(cells)

    def fits(self, row: Row) -> bool:
        """Whether the row is data too, like that of a holding that has no prices."""
        # A row that an unquoted delimiter has made too long is kept, so that it is refused.
        if any(row[len(self.row) :]) and any(map(is_value, row)):
            return True
        return (
            n_filled(row) >= self.fewest_cells
            and len(row) > self.key
            and len(row[self.key].split()) <= _MOST_WORDS_IN_A_NAME
            and 2 * self._n_words_over_values(row)
            <= sum(at < len(row) for at in self.value_columns)
        )

    def header_among(self, rows: Sequence[NumberedRow], last_line: int | None) -> int | None:
        """Which of the rows that precede this one heads its table, if any does.

        The header is the row with a known heading, such as Ticker, over the keys. Failing that, it
        has words over this row's values. In a table of text alone, it is the first of its block.
        `last_line` is that of the last row with a key. It is None at the top of a file.
        """
        by_heading, by_words, first_of_block = None, None, None
        follows_break = last_line is None
        for at, (line, row) in enumerate(rows):
            is_after_blank = line - 1 != (rows[at - 1][0] if at else last_line)
            is_title = n_filled(row) < self.fewest_cells and not self._n_words_over_values(row)
            follows_break |= is_after_blank or is_title
            cell, n_words = self._key_cell(row), self._n_words_over_values(row)
            if vocabulary.key(cell) in _KEY_HEADINGS and not is_title:
                # RIC and ID are tickers too.
                is_plain = (
                    by_heading is None and follows_break and (n_words or not self.value_columns)
                )
                by_heading = at if is_plain or not vocabulary.is_ticker_like(cell) else by_heading
            elif vocabulary.is_code(cell):
                continue
            elif 2 * n_words > len(self.value_columns) and (follows_break or n_words > 1):
                by_words = at if n_filled(row) >= min(2, len(self.row) - 1) else by_words
            elif not self.value_columns and last_line is None and self.fits(row):
                is_wider = not at or n_filled(row) > n_filled(rows[at - 1][1])
                is_first = first_of_block is None or (is_wider and at == first_of_block + 1)
                first_of_block = at if is_first or is_after_blank else first_of_block
        return next((at for at in (by_heading, by_words, first_of_block) if at is not None), None)

    def last_rows(self, rows: Iterable[NumberedRow]) -> Iterator[NumberedRow]:
        """Those of the rows after the last key that come before prose or another table."""
        for line, row in rows:
            if self.fits(row):
                yield line, row
            elif n_filled(row) > 1:
                return


def find_tables(
    rows: Iterable[NumberedRow],
    key_column: Callable[[Row, Row], int | None],
    header: Row | None = None,
    most_keyed: int | None = None,
) -> Iterator[Table]:
    """The tables among some rows. One goes on past blank lines, subheadings and its own header.

    `key_column` says where a row has its key, given the last row that had none. If the rows begin
    inside a table, `header` is that table's. The search ends once a table has `most_keyed` keys.
    """
    table, last, above = None, (0, Row()), header or []
    keyless: list[NumberedRow] = []
    for line, row in rows:
        if not any(row):
            continue
        if (key := key_column(row, above)) is None:
            keyless.append((line, row))
            above = row
            continue
        if table is None and header is not None:
            table = Table(header, key)
        if table is None or keyless:
            keyed = _KeyedRow(row, key)
            at = keyed.header_among(keyless, last[0] if table else None)
            before, names = ([], []) if at is None else (keyless[:at], keyless[at][1])
            if table:
                table.rows += _KeyedRow(last[1], table.key).last_rows(before)
                table.n_headers += bool(names) and names == table.header
                if names and names != table.header:
                    yield table
                    table = None
            table = table or Table(names, key)
            table.subheadings += [each for each in keyless if n_filled(each[1]) == 1]
            below = keyless if at is None else keyless[at + 1 :]
            table.rows += [each for each in below if keyed.fits(each[1])]
        keyless, last = [], (line, row)
        table.rows.append(last)
        table.n_keyed += 1
        if table.n_keyed == most_keyed:
            break
    if table:
        table.rows += _KeyedRow(last[1], table.key).last_rows(keyless)
        yield table
