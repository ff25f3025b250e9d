"""An Excel workbook: a sheet for each table, with real dates and numbers, and text as text."""

import io
import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, time
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import xlsxwriter

from fcix_dask.errors import InputError
from fcix_dask.messages import option
from fcix_dask.paths import without_folders
from fcix_dask.report.export.contents import TITLES, ExportContents
from fcix_dask.report.export.method import method_paragraphs
from fcix_dask.report.tables import file_stem
from fcix_dask.store.csv_files import Table, unguarded

MOST_ROWS = 2**20 - 1  # below the header
_AUTHOR = "fcix-dask"
# Columns of fractions. Each cell keeps its value, and is shown in percent.
_FRACTIONS = {
    "market_return", "session_return", "overnight_return", "return", "weight", "breadth",
    "comovement", "between_share", "share", "gain",
}  # fmt: skip
_FIRST_DATE = datetime(1900, 3, 1)  # Excel cannot count earlier ones.
_NARROWEST, _WIDEST = 11, 45


def is_untouched(workbook: bytes) -> bool:
    """Whether we wrote this workbook, and no program has saved it since."""
    with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(io.BytesIO(workbook)) as archive:
        about = archive.read("docProps/core.xml").decode(errors="replace")
        stamps = re.findall(r"<dcterms:(?:created|modified)[^>]*>([^<]*)", about)
        return f"<cp:lastModifiedBy>{_AUTHOR}<" in about and len(set(stamps)) == 1
    return False


def check_fits(contents: ExportContents) -> None:
    """Raise if a table has more rows than a sheet."""
    lengths = {name: own.n_rows * own.lines_a_row for name, own in contents.series.items()}
    lengths |= {name: len(own) for name, own in contents.records.items()}
    for name, rows in lengths.items():
        if rows > MOST_ROWS:
            raise InputError(
                f"The table '{name}' of {contents.folder} has {rows:,} rows, and a sheet holds "
                f"{MOST_ROWS:,}. Export to a folder, whose files have no limit: "
                f"{option('output', 'tables')} {option('format', 'csv')}"
            )


def _frame_of(table: Table) -> pd.DataFrame:
    """The rows of a CSV table, without the apostrophes that guard its text."""
    columns = table.columns(slice(None))
    return pd.DataFrame(
        {
            name: list(map(unguarded, own.to_pylist())) if isinstance(own, pa.Array) else own
            for name, own in columns.items()
        }
    ).set_index("date")


def _with_dates(column: pd.Series) -> pd.Series:
    """A column of ISO text as dates. A suspect's year stays the text that it is."""
    if column.name != "date" or column.dtype.kind == "M":
        return column
    dates = pd.to_datetime(column, format="ISO8601", errors="coerce")
    is_date = dates.notna() & (column.astype(str).str.len() >= len("2000-01-01"))
    return dates if is_date.all() else dates.astype(object).where(is_date, column)


def _number_format(column: pd.Series) -> str:
    """A format that shows about four digits of the column's usual value."""
    if column.dtype.kind != "f":
        return "#,##0" if column.dtype.kind in "iu" else "General"
    if column.name in _FRACTIONS:
        return "0.00%"
    sizes = column.abs()[np.isfinite(column) & (column != 0)]
    if str(column.name).endswith("p_value") or sizes.empty:
        return "0.0000"
    decimals = 3 - int(np.floor(np.log10(sizes.median())))
    return "0.000E+00" if decimals > 9 else f"#,##0.{'0' * max(decimals, 1)}"


def _date_format(column: pd.Series) -> str:
    has_times = any(each != each.normalize() for each in column if isinstance(each, pd.Timestamp))
    return "yyyy-mm-dd hh:mm:ss" if has_times else "yyyy-mm-dd"


def _width(column: pd.Series, date_format: str) -> int:
    texts = [len(each) for each in column[:1000] if isinstance(each, str)]
    dates = len(date_format) if column.dtype.kind == "M" or column.name == "date" else 0
    return min(_WIDEST, max(_NARROWEST, len(str(column.name)) + 2, dates, *texts) + 2)


class _Writer:
    def __init__(self, book: Any) -> None:
        self._book = book
        self._style = cache(lambda number: book.add_format({"num_format": number}))
        self._bold = book.add_format({"bold": True, "bottom": 1})

    def table(self, name: str, frame: pd.DataFrame) -> None:
        sheet = self._book.add_worksheet(name)
        columns = [_with_dates(own) for _, own in frame.reset_index(allow_duplicates=True).items()]
        styles = []
        for at, column in enumerate(columns):
            dates = _date_format(column) if column.dtype.kind in "MO" else ""
            styles.append((self._style(_number_format(column)), self._style(dates)))
            sheet.set_column(at, at, _width(column, dates))
            sheet.write_string(0, at, str(column.name), self._bold)
        for row, cells in enumerate(zip(*(each.tolist() for each in columns), strict=True), 1):
            for at, value in enumerate(cells):
                _write_cell(sheet, row, at, value, *styles[at])
        sheet.freeze_panes(1, 1)
        sheet.autofilter(0, 0, len(frame), len(columns) - 1)

    def contents(
        self, titles: dict[str, str], notes: dict[str, str], remarks: Sequence[str]
    ) -> None:
        sheet = self._book.add_worksheet("contents")
        sheet.set_column(0, 0, 28)
        sheet.set_column(1, 1, 110)
        sheet.write_row(0, 0, ["sheet", "what it holds", "notes"], self._bold)
        for row, (name, title) in enumerate(titles.items(), 1):
            sheet.write_url(row, 0, f"internal:'{name}'!A1", string=name)
            sheet.write_string(row, 1, title)
            sheet.write_string(row, 2, notes.get(name, ""))
        wrapped = self._book.add_format({"text_wrap": True, "valign": "top"})
        for row, remark in enumerate(remarks, len(titles) + 2):
            sheet.set_row(row, 15 * (1 + len(remark) // 110))
            sheet.write_string(row, 1, remark, wrapped)


def _write_cell(sheet: Any, row: int, at: int, value: Any, number: Any, date: Any) -> None:
    """Write a value with the call for its type.

    The general call takes text for formulas and links.
    """
    if value is None or value != value or value == "":
        return
    if isinstance(value, bool):
        sheet.write_boolean(row, at, value)
    elif isinstance(value, int | float) and abs(value) != np.inf:
        sheet.write_number(row, at, value, number)
    elif isinstance(value, datetime) and value >= _FIRST_DATE:
        sheet.write_datetime(row, at, value, date)
    else:
        sheet.write_string(row, at, str(value))


def workbook_bytes(contents: ExportContents, left_out: Sequence[str]) -> bytes:
    """The workbook. Its first sheet lists the others, with the method and what is `left_out`."""
    data = {name: _frame_of(own) for name, own in contents.series.items()} | contents.records
    tables = {file_stem(name): table for name, table in contents.tables.items()}
    titles = {name: TITLES[name] for name in data} | {key: own.title for key, own in tables.items()}
    remarks = [without_folders(each, [contents.folder]) for each in left_out]
    with xlsxwriter.Workbook(file := io.BytesIO(), {"constant_memory": True}) as book:
        # It is stamped with the day's start, so that even a save in the same second shows.
        day = datetime.combine(datetime.now(UTC).date(), time())
        book.set_properties({"title": "Financial Chaos Index", "author": _AUTHOR, "created": day})
        writer = _Writer(book)
        notes = {key: own.note for key, own in tables.items()}
        writer.contents(titles, notes, [*remarks, *method_paragraphs(contents)])
        for name, frame in (data | {key: own.frame for key, own in tables.items()}).items():
            writer.table(name, frame)
    return file.getvalue()
