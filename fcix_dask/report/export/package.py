"""A replication package: data, tables as CSV or LaTeX, vector figures, and the record."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from fcix_dask.errors import InputError
from fcix_dask.messages import option
from fcix_dask.report.export import latex
from fcix_dask.report.export.contents import TITLES, ExportContents
from fcix_dask.report.export.layouts import LAYOUTS, MAIN
from fcix_dask.report.export.record import RECORD, readme_text, record_of
from fcix_dask.report.figures import all_pictures
from fcix_dask.report.tables import as_csv_table, file_stem
from fcix_dask.store.csv_files import csv_parts
from fcix_dask.store.user_files import write_user_files

_README = "README.txt"
IF_IN_THE_WAY = (
    f"Choose another {option('output')}, or pass {option('overwrite', True)} to replace it."
)


class _File(NamedTuple):
    """A file of the package. Its `parts` may be made only as they are read."""

    title: str
    parts: Iterable[bytes]


def _figures(contents: ExportContents) -> dict[str, _File]:
    files = {}
    for picture in all_pictures(None):
        with suppress(InputError):  # Its section was not computed.
            pdf = picture.render(contents.results, "pdf")["pdf"]
            files[f"figures/{picture.name}.pdf"] = _File(picture.caption, [pdf])
    return files


def _latex_files(
    contents: ExportContents, method: str, figures: dict[str, _File]
) -> dict[str, _File]:
    paragraphs = "\n\n".join(map(latex.escaped, method.split("\n\n")))
    main, others = dict[str, str](), dict[str, str]()
    titles = {"method.tex": "The text on the method"}
    for name in sorted(contents.tables, key=list(LAYOUTS).index):
        path, table = f"tables/{file_stem(name)}.tex", contents.tables[name]
        (main if name in MAIN else others)[path] = latex.table_source(name, table)
        titles[path] = table.title
    parts = {
        "Method": {"method.tex": latex.with_its_letters(paragraphs)},
        "Main tables": main,
        "Diagnostics and further tables": others,
    }
    document = latex.document_source(parts, {path: each.title for path, each in figures.items()})
    files = {
        path: _File(titles[path], [source.encode()])
        for sources in parts.values()
        for path, source in sources.items()
    }
    about = "A document of all tables and figures, for pdflatex"
    return files | {"all.tex": _File(about, [document.encode()])}


def _files(contents: ExportContents, format: str, method: str) -> dict[str, _File]:
    data = contents.series | {name: as_csv_table(own) for name, own in contents.records.items()}
    files = {f"data/{name}.csv": _File(TITLES[name], csv_parts(own)) for name, own in data.items()}
    figures = _figures(contents)
    if format == "latex":
        return files | _latex_files(contents, method, figures) | figures
    for name, table in contents.tables.items():
        parts = csv_parts(as_csv_table(table.frame))
        files[f"tables/{file_stem(name)}.csv"] = _File(table.title, parts)
    return files | figures


def write_package(folder: str, contents: ExportContents, format: str, overwrite: bool) -> None:
    """Write the package. It replaces an earlier one, and leaves the folder's other files alone."""
    record = record_of(contents, format)
    files = _files(contents, format, record["method"])
    readme = readme_text(record, {path: each.title for path, each in files.items()})
    parts = {path: file.parts for path, file in files.items()} | {_README: [readme.encode()]}
    write_user_files(folder, parts, RECORD, record, IF_IN_THE_WAY, overwrite)
