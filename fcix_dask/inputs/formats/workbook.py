"""Excel and OpenDocument workbooks, turned into CSV text."""

import csv
import io
import zipfile
from typing import TYPE_CHECKING

from fcix_dask.errors import InputError, did_you_mean
from fcix_dask.inputs import limits
from fcix_dask.inputs.formats.plain import (
    PlainFile,
    library_faults,
    open_url,
    scratch_file,
    too_large,
)
from fcix_dask.inputs.infer.outline import first_data_row
from fcix_dask.inputs.locations import InputFile, NotPrices
from fcix_dask.settings import ReadOptions
from fcix_dask.spelling import option

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook


def _cell_text(cell: object) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return str(cell).replace("\r", " ").replace("\n", " ")


def from_workbook(source: InputFile, url: str, options: ReadOptions, scratch: str) -> PlainFile:
    from python_calamine import CalamineWorkbook

    with library_faults(source, "a workbook"), open_url(url) as file:
        if zipfile.is_zipfile(file):
            entries = zipfile.ZipFile(file).infolist()
            if not any(each.filename.startswith(("xl/", "content.xml")) for each in entries):
                raise NotPrices(f"{source.name} is an archive. Unpack it, or end its name in .zip.")
            if sum(each.file_size for each in entries) > limits.MAX_WORKBOOK_BYTES:
                raise too_large(source, limits.MAX_WORKBOOK_BYTES)
        file.seek(0)
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.read()))
        name, note = _choose_sheet(source, book, options.sheet)
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell_text, row) for row in rows)
    with scratch_file(scratch) as (text_url, out):
        out.write(text.getvalue().encode())
        return PlainFile(source, text_url, out.tell(), encoding="utf-8", note=note)


def _choose_sheet(
    source: InputFile, book: "CalamineWorkbook", wanted: str | None
) -> tuple[str, str]:
    names = book.sheet_names
    if wanted in names or (wanted is None and len(names) == 1):
        return wanted or names[0], ""
    if wanted is not None:
        if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1], ""
        raise InputError(
            f"{source.name} has no sheet {wanted!r}. Its sheets are {', '.join(names)}."
            + did_you_mean(wanted, names)
        )
    dated = []
    for name in names:
        rows = book.get_sheet_by_name(name).to_python(nrows=60)
        if first_data_row(
            [[_cell_text(cell).strip() for cell in row] for row in rows], ReadOptions()
        ):
            dated.append(name)
    if len(dated) > 1:
        raise InputError(
            f"{source.name} has dated tables on several sheets: {', '.join(dated)}. "
            f"Choose one with {option('sheet')}."
        )
    name = (dated or names)[0]
    return (
        name,
        f"took the sheet {name!r}, as no other has a dated table ({option('sheet')} chooses)",
    )
