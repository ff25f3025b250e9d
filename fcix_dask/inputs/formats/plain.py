"""A file in one of the two forms that workers can read in parts, and how one is made."""

import codecs
import csv
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

from fcix_dask.errors import InputError, StorageError, size_text
from fcix_dask.inputs.decoding import decode
from fcix_dask.inputs.locations import InputFile
from fcix_dask.store.file_systems import locate
from fcix_dask.store.files import new_url_in


@dataclass(frozen=True)
class PlainFile:
    """Parquet, or text with newlines in an encoding that agrees with ASCII.

    `encoding` is the user's code page, for text that is not UTF-8. `is_page_guessed` says that the
    file begins with such text, and that no code page was named.
    """

    source: InputFile
    url: str
    size: int
    is_parquet: bool = False
    encoding: str | None = None
    note: str = ""
    is_page_guessed: bool = False

    def text(self, data: bytes) -> str:
        """Some whole lines of the file, as text."""
        return decode(data, self.encoding, self.source.name)


@contextmanager
def scratch_file(scratch: str) -> Iterator[tuple[str, IO[bytes]]]:
    url = new_url_in(scratch)
    fs, path = locate(url)
    with fs.open(path, "wb") as file:
        yield url, file


def too_large(source: InputFile, limit: int) -> InputError:
    return InputError(
        f"{source.name} unpacks to over {size_text(limit)}, the limit for a file of its kind and "
        "size. If it really is a table of prices, pass it as plain CSV or Parquet."
    )


@contextmanager
def library_faults(source: InputFile, kind: str, remedy: str = "Export it again") -> Iterator[None]:
    """Word the many errors that a parser of binary files may raise as one of ours."""
    try:
        yield
    except (InputError, StorageError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in a Rust parser is not an Exception.
        cause = (str(error).splitlines() or [type(error).__name__])[0][:160]
        raise InputError(f"{source.name} cannot be read as {kind} ({cause}). {remedy}.") from None


def as_csv(
    source: InputFile, rows: Iterable[Iterable[str]], scratch: str, delimiter: str = ","
) -> PlainFile:
    with scratch_file(scratch) as (url, out):
        text = codecs.getwriter("utf-8")(out, "replace")
        csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
        return PlainFile(source, url, out.tell())
