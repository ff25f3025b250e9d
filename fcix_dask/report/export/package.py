"""A replication package: data, tables as CSV or LaTeX, vector figures, and the record."""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from fcix_dask.errors import InputError, log, some, without_secrets
from fcix_dask.messages import option
from fcix_dask.report.export import latex
from fcix_dask.report.export.contents import TITLES, ExportContents
from fcix_dask.report.export.record import MADE_BY, RECORD, Inputs, readme_text, record_of
from fcix_dask.report.figures import all_pictures
from fcix_dask.report.tables import as_csv_table, file_stem
from fcix_dask.store.csv_files import csv_parts
from fcix_dask.store.files import (
    exists,
    is_file,
    read_if_present,
    read_streamed,
    remove,
    write_streamed,
    write_whole,
)

_README = "README.txt"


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
    sources = {"method.tex": ("The paragraph on the method", latex.escaped(method) + "\n")}
    for name, table in contents.tables.items():
        stem = file_stem(name)
        sources[f"tables/{stem}.tex"] = table.title, latex.table_source(stem, table)
    document = latex.document_source(
        {path: source for path, (_, source) in sources.items()},
        {path: each.title for path, each in figures.items()},
    )
    sources["all.tex"] = "A document of all tables and figures, for pdflatex", document
    return {path: _File(title, [source.encode()]) for path, (title, source) in sources.items()}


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


def _sha256(parts: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return digest.hexdigest()


def _earlier_files(folder: str) -> set[str]:
    """The files of an earlier export to this folder that nobody has changed since."""
    try:
        record = json.loads(read_if_present(f"{folder}/{RECORD}") or b"")
        listed = dict(record["files"]) if record["made_by"] == MADE_BY else None
    except (ValueError, KeyError, TypeError):
        listed = None
    if listed is None:
        return set()
    return {RECORD} | {
        path
        for path, digest in listed.items()
        if ".." not in path
        and is_file(f"{folder}/{path}")
        and _sha256(read_streamed(f"{folder}/{path}")) == digest
    }


def would_be_lost(url: str) -> InputError:
    return InputError(
        f"{without_secrets(url)} exists, and is not as an export left it. Choose another "
        f"{option('output')}, or pass {option('overwrite', True)} to replace it."
    )


def write_package(
    folder: str, contents: ExportContents, inputs: Inputs, format: str, overwrite: bool
) -> None:
    """Write the package. It replaces an earlier one, and leaves the folder's other files alone."""
    record = record_of(contents, inputs, format)
    files = _files(contents, format, record["method"])
    readme = readme_text(record, {path: each.title for path, each in files.items()})
    files[_README] = _File("", [readme.encode()])
    earlier = _earlier_files(folder)
    for path in (RECORD, *files):
        if not overwrite and path not in earlier and exists(f"{folder}/{path}"):
            raise would_be_lost(f"{folder}/{path}")
    for path, file in files.items():
        write_streamed(f"{folder}/{path}", file.parts)
    if outdated := sorted(earlier - {RECORD, *files}):
        log.info(f"Removed what only the earlier export had: {some(outdated, 3)}.")
    for path in outdated:
        remove(f"{folder}/{path}")
    record["files"] = {path: _sha256(read_streamed(f"{folder}/{path}")) for path in files}
    write_whole(f"{folder}/{RECORD}", json.dumps(record, indent=2).encode() + b"\n")
