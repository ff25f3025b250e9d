"""What is needed to take an update back: one small file for each, of what it replaced."""

import gzip
import json
import zlib
from dataclasses import dataclass
from typing import Any, TypedDict

from fcix_dask.errors import InputError
from fcix_dask.folder.location import Folder
from fcix_dask.messages import option
from fcix_dask.store.files import read_bytes, write_whole
from fcix_dask.store.schema import HISTORY


class UpdateEntry(TypedDict):
    """An update as `fcix status` lists it. `id` is the fingerprint that it gave the index."""

    id: str
    time: str
    inputs: list[str]
    summary: str
    first_added: str | None
    warnings: list[str]


@dataclass(frozen=True)
class UndoRecord:
    """Dates go by their text and assets by their column, as a later cut or rename leaves those.

    `attrs` are the index's earlier attributes, where the update changed them, and `cells` the
    earlier returns as (dates, columns, values).
    """

    attrs: dict[str, Any]
    n_inputs: int
    n_assets: int
    names: dict[str, str]  # the earlier name of each renamed asset
    dates_added: list[str]
    cells: tuple[list[str], list[int], list[float]]
    point_in_time: dict[str, float]
    last_prices: dict[str, tuple[str, float]]
    audit_added: list[tuple[Any, ...]]
    audit_removed: list[tuple[Any, ...]]


def record_name(update_id: str) -> str:
    return f"{HISTORY}/{update_id}.json.gz"


def write_record(folder: str, update_id: str, record: UndoRecord) -> None:
    write_whole(
        f"{folder}/{record_name(update_id)}",
        gzip.compress(json.dumps(vars(record)).encode(), 6, mtime=0),
    )


def read_record(folder: Folder, update_id: str) -> UndoRecord:
    try:
        return UndoRecord(
            **json.loads(gzip.decompress(read_bytes(folder / record_name(update_id))))
        )
    except (FileNotFoundError, gzip.BadGzipFile, EOFError, zlib.error, ValueError, TypeError):
        raise InputError(
            f"{folder.name}/{record_name(update_id)} is missing or damaged, so that update cannot "
            f"be taken back. Restore it, or cut the folder at a date with {option('after')}."
        ) from None
