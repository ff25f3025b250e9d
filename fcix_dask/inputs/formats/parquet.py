"""Parquet files: plan them from the schema, and read them by row group."""

import itertools
from dataclasses import dataclass, replace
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
from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.infer.layout import ColumnGroup, Layout, find_layout
from fcix_dask.inputs.infer.outline import SAMPLE_ROWS
from fcix_dask.inputs.locations import NotPrices
from fcix_dask.settings import ReadOptions
from fcix_dask.store.file_systems import locate


@lru_cache(maxsize=2)
def _footer(url: str, etag: str) -> pq.FileMetaData:
    """Kept between tasks, as a wide table's footer can outweigh all that one task reads."""
    with open_url(url) as stream:
        return pq.read_metadata(stream)


def open_parquet(file: PlainFile, coded: list[int] | None = None) -> pq.ParquetFile:
    """Text in the columns that are to stay `coded` is read as a dictionary and its codes."""
    if "://" not in file.url:
        return pq.ParquetFile(locate(file.url)[1], read_dictionary=coded)
    footer = _footer(file.url, file.source.etag) if file.source.etag else None
    return pq.ParquetFile(
        open_url(file.url), metadata=footer, pre_buffer=False, read_dictionary=coded
    )


class TypedPlans:
    """Plans Parquet files. One whose types and names say all lends its layout to those like it."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._model: tuple[pa.Schema, TablePlan] | None = None

    def plan(self, file: PlainFile) -> TablePlan:
        name, options = file.source.name, self._options
        with library_faults(file.source, "Parquet"), open_parquet(file) as parquet:
            schema, metadata = parquet.schema_arrow, parquet.metadata
            names = schema.names
            check_width(name, len(names))
            if not metadata.num_rows:
                raise NotPrices(f"{name} has no rows of data. Export it again.")
            if len(set(names)) < len(names):
                raise InputError(f"{name} has two columns of one name. Rename or drop one.")
            rows = tuple(metadata.row_group(at).num_rows for at in range(metadata.num_row_groups))
            if self._model and schema.equals(self._model[0]):
                return _lent(self._model[1], file, rows)

            def first_rows(columns: list[int]) -> pa.RecordBatch:
                wanted = [names[at] for at in columns]
                return next(parquet.iter_batches(SAMPLE_ROWS, columns=wanted)).select(wanted)

            outline = typed_outline(name, schema, first_rows, options)
        layout = find_layout(outline, file.source, options)
        table = TablePlan(file, layout, marks=typed_marks(outline, options), group_rows=rows)
        if _follows_from(schema, layout, file.source.stem):
            self._model = schema, table
        return table


def _follows_from(schema: pa.Schema, layout: Layout, stem: str) -> bool:
    """Whether this is a table of typed stamps and known values, with no text but its tickers."""
    part, *others = layout.parts
    if others or len(part.values) > 1 or part.time is not None:
        return False
    value, rest = schema[part.values[0]], (f for at, f in enumerate(schema) if at != part.asset)
    return (
        pa.types.is_temporal(schema[part.date].type)
        and pa.types.is_floating(value.type)
        and vocabulary.meaning(value.name) is not None
        and (part.asset is not None or part.names == (stem,))
        and all(pa.types.is_primitive(field.type) for field in rest)
    )


def _lent(model: TablePlan, file: PlainFile, group_rows: tuple[int, ...]) -> TablePlan:
    """The plan of another file. A lone asset takes its own file's name."""
    layout = model.layout
    if layout.parts[0].asset is None:
        layout = replace(layout, parts=(replace(layout.parts[0], names=(file.source.stem,)),))
    return replace(model, file=file, layout=layout, group_rows=group_rows)


def _plain_codes(column: pa.Array, encoding: str | None) -> pa.Array:
    """As `plain_type`, but codes stay codes, so that no row's text is copied or hashed."""
    if not pa.types.is_dictionary(column.type):
        return plain_type(column, encoding)
    cells = plain_type(column.dictionary, encoding)
    return pa.DictionaryArray.from_arrays(column.indices, cells, safe=False)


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
        file, tickers = self.table.file, [p.asset for p in self.parts if p.asset is not None]
        with library_faults(file.source, "Parquet"), open_parquet(file, tickers) as parquet:
            names = parquet.schema_arrow.names
            batches = parquet.iter_batches(
                limits.PIECE_CELLS, [self.group], [names[at] for at in wanted], use_threads=False
            )
            batch = next(itertools.islice(batches, self.batch, None))
            batch.validate(full=True)
            cells = {
                at: (_plain_codes if at in tickers else plain_type)(batch[names[at]], file.encoding)
                for at in wanted
            }
            return Columns({at: pa.chunked_array([each]) for at, each in cells.items()}, [])

    def place(self, row: int) -> str:
        before = sum(self.table.group_rows[: self.group]) + self.batch * limits.PIECE_CELLS
        return f"{self.table.name}, row {before + row + 1}"
