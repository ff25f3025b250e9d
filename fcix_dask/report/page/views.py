"""Figures and tables as the templates take them."""

import re
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass

from fcix_dask.drawing.picture import HALF, THIRD, Picture
from fcix_dask.errors import InputError
from fcix_dask.folder.sections import SectionTable
from fcix_dask.messages import template_of
from fcix_dask.report.tables import TextTable, as_csv_table, as_text, file_stem
from fcix_dask.store.csv_files import csv_parts
from fcix_dask.study.stored import StoredResults

_MOST_OPEN_ROWS = 6


@dataclass(frozen=True)
class FigureView:
    """A figure, whose images are data URLs. Without an image, `missing` says why."""

    image: str = ""
    phone_image: str = ""
    caption: str = ""
    width: str = ""
    missing: str = ""


@dataclass(frozen=True)
class TableView:
    """`csv` is a data URL with every digit, to save as the `file`."""

    title: str
    is_open: bool
    text: TextTable
    file: str
    csv: str
    note: str


def _data_url(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{b64encode(data).decode()}"


def _compact(svg: bytes) -> bytes:
    """The drawing with its paths rounded to a tenth of a point, which halves the page."""

    def rounded(path: re.Match[bytes]) -> bytes:
        return re.sub(rb"(?<=\.\d)\d+|\s*\n", b"", path[0])

    return re.sub(rb'<path [^>]*?\bd="[^"]*"', rounded, svg)


def _figure_view(picture: Picture, results: StoredResults) -> FigureView:
    def image(for_phone: bool) -> str:
        svg = picture.render(results, "svg", for_phone=for_phone)["svg"]
        return _data_url("image/svg+xml", _compact(svg))

    try:
        full, phone = image(False), image(True) if picture.is_wide else ""
    except InputError as error:
        return FigureView(missing=template_of(error))
    width = {HALF: "half", THIRD: "third"}.get(picture.size, "wide")
    return FigureView(full, phone, picture.caption, width)


def figure_views(pictures: Sequence[Picture], results: StoredResults) -> dict[str, FigureView]:
    return {each.name: _figure_view(each, results) for each in pictures}


def table_view(name: str, table: SectionTable) -> TableView:
    """The `name` is the table's in an export, such as 'fcvar/rank_table'."""
    is_open = table.is_main and len(table.frame) <= _MOST_OPEN_ROWS
    csv = _data_url("text/csv", b"".join(csv_parts(as_csv_table(table.frame))))
    return TableView(
        table.title, is_open, as_text(table.frame), f"{file_stem(name)}.csv", csv, table.note
    )
