"""Parquet files: plan them from the schema, and read them by row group."""

import itertools
from dataclasses import dataclass
from functools import lru_cache

import pyarrow as pa
import pyarrow.parquet as pq

from fcix_dask.errors import InputError
from fcix_dask.inputs import limits
from fcix_dask.inputs.fetching import open_url
from fcix_dask.inputs.formats.plain import PlainFile, library_faults
from fcix_dask.inputs.formats.plan import (
    Columns,
    TablePlan,
    check_width,
    label_columns,
    number_columns,
)
from fcix_dask.inputs.formats.typed import plain_type, typed_marks, typed_outline
from fcix_dask.inputs.infer.layout import ColumnGroup, find_layout
from fcix_dask.inputs.infer.outline import SAMPLE_ROWS
from fcix_dask.inputs.locations import NotPrices
from fcix_dask.settings import ReadOptions
from fcix_dask.store.files import locate


@lru_cache(maxsize=2)
def _footer(url: str, etag: str) -> pq.FileMetaData:
    """Kept between tasks, as a wide table's footer can outweigh all that one task reads."""
    with open_url(url) as stream:
        return pq.read_metadata(stream)


def open_parquet(file: PlainFile) -> pq.ParquetFile:
    if "://" not in file.url:
        return pq.ParquetFile(locate(file.url)[1])
    footer = _footer(file.url, file.source.etag) if file.source.etag else None
    return pq.ParquetFile(open_url(file.url), metadata=footer, pre_buffer=False)


def plan_parquet(file: PlainFile, options: ReadOptions) -> TablePlan:
    name = file.source.name
    with library_faults(file.source, "Parquet"), open_parquet(file) as parquet:
        schema, metadata = parquet.schema_arrow, parquet.metadata
        names = schema.names
        check_width(name, len(names))
        if not metadata.num_rows:
            raise NotPrices(f"{name} has no rows of data. Export it again.")
        if len(set(names)) < len(names):
            raise InputError(f"{name} has two columns of one name. Rename or drop one.")

        def first_rows(columns: list[int]) -> pa.RecordBatch:
            wanted = [names[at] for at in columns]
            return next(parquet.iter_batches(SAMPLE_ROWS, columns=wanted)).select(wanted)

        outline = typed_outline(name, schema, first_rows, options)
        group_rows = tuple(metadata.row_group(at).num_rows for at in range(metadata.num_row_groups))
    layout = find_layout(outline, file.source, options)
    return TablePlan(file, layout, marks=typed_marks(outline, options), group_rows=group_rows)


@dataclass(frozen=True)
class ParquetPiece:
    """The `batch`-th run of PIECE_CELLS rows in a row group, for some columns."""

    table: TablePlan
    parts: tuple[ColumnGroup, ...]
    group: int
    batch: int
    weight: int

    def columns(self, mark: str | None, date_format: str | None) -> Columns:
        wanted = sorted(label_columns(self.parts) | number_columns(self.parts))
        file = self.table.file
        with library_faults(file.source, "Parquet"), open_parquet(file) as parquet:
            names = parquet.schema_arrow.names
            batches = parquet.iter_batches(
                limits.PIECE_CELLS, [self.group], [names[at] for at in wanted], use_threads=False
            )
            batch = next(itertools.islice(batches, self.batch, None))
            batch.validate(full=True)
            cells = {at: plain_type(batch[names[at]], file.encoding) for at in wanted}
            return Columns({at: pa.chunked_array([each]) for at, each in cells.items()}, [])

    def place(self, row: int) -> str:
        before = sum(self.table.group_rows[: self.group]) + self.batch * limits.PIECE_CELLS
        return f"{self.table.name}, row {before + row + 1}"
