"""Find the table in a text file: its delimiter, the rows above it, and its first rows."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.infer.dates import looks_like_date
from fcix_dask.inputs.infer.numbers import is_error, is_missing, looks_like_number
from fcix_dask.inputs.infer.unix_time import may_be_early_unix_time, unix_time
from fcix_dask.settings import ReadOptions

SAMPLE_ROWS = 12
_MOST_SUMMARY_ROWS = 24
_MOST_TITLE_ROWS = 200
DELIMITERS = (",", ";", "\t", "|")

_UNIX_NAMES = (
    "t", "ts", "windowstart", "unix", "unixtime", "unixtimestamp", "epoch", "epochtime",
    "opentime", "starttime", "tsevent", "timestampms", "timestampus", "timestampns", "timems",
)  # fmt: skip
_EARLY_UNIX_NAMES = ("date", "datetime", "timestamp", "time", *_UNIX_NAMES[2:])

# Labels of rows that sum up the columns, between the header and the prices.
_STATISTIC = re.compile(
    r"m(in|ax)(imum)?|mean|average|avg|median|st(d|dev|ddev)|count|sum|total|high|low"
)
_UNTIDY = re.compile(r"[^!#-&(-~]")

Row = list[str]


@dataclass(frozen=True)
class Outline:
    """`above` holds the rows before the data that are not blank, each with its line number."""

    above: list[tuple[int, Row]]
    sample: list[Row]
    date_column: int
    delimiter: str = ","
    first_line: int = 1
    numbers: list[Row] | None = None  # the true cells, if `sample` has stand-ins for some
    is_long: bool = True  # whether it has more rows than a summary, so that the rest need no look
    follows_summary: bool = False


def tidy(cell: str) -> str:
    """A cell without stray spaces, quotes, or the wrapper that keeps it text in Excel."""
    cell = cell.strip().strip("\ufeff\u200b\x1a")
    if '"' in cell and (wrapped := re.fullmatch(r'=?"([^"]*)"', cell)):
        return wrapped[1].strip()
    return cell[1:] if re.match(r"'[=+\-@]", cell) else cell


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
    """For text with no dated row of numbers to go by.

    Commas are common in prose, so this counts the lines that have a delimiter, not its uses.
    """
    rare_first = sorted(DELIMITERS, key=lambda each: each == ",")
    return max(rare_first, key=lambda each: sum(each in line for line in lines))


def named_date_column(
    names: Row, options: ReadOptions, known: tuple[str, ...] = vocabulary.DATES
) -> int | None:
    """The column that the user named as the dates, or else the one with a `known` name."""
    wanted = (vocabulary.key(options.date_column),) if options.date_column else known
    return vocabulary.first_named(names, wanted) if len(names) > 1 else None


def unix_column(names: Row, row: Row) -> int | None:
    """Unix time under a name that alone proves nothing: T is a ticker too."""
    for at, (name, cell) in enumerate(zip(names[:20], row, strict=False)):
        if vocabulary.key(name) in _UNIX_NAMES and unix_time(cell):
            return at
    return None


def _date_cell(row: Row, above: Row, named: int | None, options: ReadOptions) -> int | None:
    """Where the row has its date. A bare number is a date only under a name or on the left."""
    if named is not None and named < len(row) and looks_like_date(row[named], options.date_format):
        return named
    for column, cell in enumerate(row[:20]):
        if not looks_like_number(cell) and looks_like_date(cell, options.date_format):
            return column
    if (stamps := unix_column(above, row)) is not None:
        return stamps
    for column, cell in enumerate(row[:20]):
        is_long = re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d|\d+\.\d+\.\d+", cell)
        if is_long and looks_like_date(cell, options.date_format):
            return column
    if row and named is None and looks_like_date(row[0], options.date_format):
        return 0
    stamps = vocabulary.first_named(above[:20], _EARLY_UNIX_NAMES)
    is_early = stamps is not None and stamps < len(row) and may_be_early_unix_time(row[stamps])
    return stamps if is_early else None


def first_data_row(rows: Iterable[Row], options: ReadOptions) -> tuple[int, int] | None:
    """The first row of the first run of dated rows that holds a number, and its date column."""
    named, run, lone = None, None, None
    above: Row = []
    for number, row in enumerate(rows):
        if not any(row):
            continue
        column = _date_cell(row, above, named, options)
        if column is None:
            above = row
            found = named_date_column(row, options)
            if lone and found is None:
                return lone
            named, run, lone = named if found is None else found, None, None
            continue
        if lone and lone[1] == column:
            return lone
        if run is None or run[1] != column:
            run = (number, column)
        if any(looks_like_number(cell) for at, cell in enumerate(row) if at != column and cell):
            # One such row may still be a title, if a header follows it.
            lone = run
    return lone


class _DatedRows(NamedTuple):
    """A run of dated rows. It is counted only until it is longer than a summary."""

    start: int
    date_column: int
    n_rows: int
    header: Row

    @property
    def merit(self) -> tuple[bool, bool, int]:
        names_dates = vocabulary.first_named(self.header, vocabulary.DATES) == self.date_column
        is_plain = names_dates or (self.date_column == 0 and all(self.header[1:]))
        return self.n_rows > _MOST_SUMMARY_ROWS, is_plain, self.n_rows


def _dated_runs(lines: Sequence[str], delimiter: str, options: ReadOptions) -> Iterator[_DatedRows]:
    """The runs of dated rows, up to the first that is too long for a summary."""

    def rows(start: int) -> Iterator[Row]:
        return (split_line(line, delimiter) for line in islice(lines, start, None))

    stop = 0
    while found := first_data_row(rows(stop), options):
        start, column = stop + found[0], found[1]
        above = (split_line(line, delimiter) for line in reversed(lines[stop:start]))
        header: Row = next(filter(any, above), [])
        stop, n_rows = start, 0
        for row in rows(start):
            if any(row) and _date_cell(row, header, column, options) != column:
                break
            stop, n_rows = stop + 1, n_rows + any(row)
            if n_rows > _MOST_SUMMARY_ROWS:
                yield _DatedRows(start, column, n_rows, header)
                return
        yield _DatedRows(start, column, n_rows, header)
        stop = max(stop, start + 1)


def _main_table(runs: Sequence[_DatedRows]) -> _DatedRows:
    """The first run, unless a better one follows under a header of its own."""
    first, *later = runs
    others = [run for run in later if _is_header(run.header) and not _goes_on(first, run)]
    return max([first, *others], key=lambda run: run.merit)


def _goes_on(first: _DatedRows, later: _DatedRows) -> bool:
    """Whether these are two tables of prices, as joining files leaves them."""
    have_tickers = all(any(map(vocabulary.is_code, each.header[1:])) for each in (first, later))
    return first.header == later.header or (first.n_rows > 2 and have_tickers)


def _is_header(row: Row) -> bool:
    """Whether the row holds names, unlike a title or a row of data with a broken date."""
    names = [cell for cell in row[1:] if cell]
    is_dated = vocabulary.first_named(row, vocabulary.DATES) is not None
    return bool(names) and (
        is_dated or not any(looks_like_number(cell) or is_missing(cell) for cell in names)
    )


def _is_prose(words: Row) -> bool:
    return sum(not (looks_like_number(word) or is_missing(word)) for word in words) > 3


def _lacks_only_details(header: Row, width: int) -> bool:
    """Whether a first row of this width stops after its price, as Stooq's do with no volume."""
    lacking = header[width:]
    is_detail = [vocabulary.is_field(name) and not vocabulary.meaning(name) for name in lacking]
    return bool(lacking) and all(is_detail) and any(map(vocabulary.meaning, header))


def find_outline(lines: Sequence[str], options: ReadOptions) -> Outline | None:
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\s*', lines[0].lstrip("\ufeff")) if lines else None
    best = None
    for delimiter in [declared[1]] if declared and declared[1].isascii() else (*DELIMITERS, " "):
        if best and delimiter == " ":
            break
        reach = lines[: best[0] + 2] if best else lines[: _MOST_TITLE_ROWS * 50]
        if delimiter != " " and not any(delimiter in line for line in reach):
            continue
        found = first_data_row((split_line(line, delimiter) for line in reach), options)
        if found and delimiter == " " and _is_prose(lines[found[0]].split()):
            break
        if found and (best is None or found[0] < best[0]):
            best = (*found, delimiter)
    if best is None or best[0] > _MOST_TITLE_ROWS:
        return None
    delimiter = best[2]
    runs = list(_dated_runs(lines, delimiter, options))
    main = _main_table(runs)
    start, date_column = main.start, main.date_column
    rows = [split_line(line, delimiter) for line in lines[: start + SAMPLE_ROWS]]
    width, body = len(rows[start]), rows[start:]
    while start and len(rows[start - 1]) == width and is_error(rows[start - 1][date_column]):
        start -= 1
    above = [(number, row) for number, row in enumerate(rows[:start], 1) if any(row)]
    n_above = len(above)
    while len(above) > 1 and _STATISTIC.fullmatch(
        vocabulary.key("".join(above[-1][1][date_column:][:1]))
    ):
        above.pop()
    if above and _lacks_only_details(above[-1][1], width):
        shortest, width = width, len(above[-1][1])
        body = [row + [""] * (width - len(row)) for row in body if len(row) >= shortest]
    sample = [row for row in body if len(row) == width and row[date_column]]
    sample = [row for row in sample if not is_error(row[date_column])]
    return Outline(
        above[bool(declared) :],
        sample,
        date_column,
        delimiter,
        start + 1,
        is_long=runs[-1].n_rows > _MOST_SUMMARY_ROWS,
        follows_summary=main is not runs[0] or len(above) < n_above,
    )
