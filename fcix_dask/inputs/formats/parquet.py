"""Parquet files: plan them from the schema, and read them by row group."""

import itertools
import re
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fcix_dask._files import locate
from fcix_dask.errors import InputError, some
from fcix_dask.inputs import limits
from fcix_dask.inputs.formats.plain import PlainFile, library_faults
from fcix_dask.inputs.formats.plan import (
    Columns,
    TablePlan,
    check_width,
    label_columns,
    number_columns,
)
from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.infer.layout import ColumnGroup, find_layout
from fcix_dask.inputs.infer.outline import SAMPLE_ROWS, Outline, first_data_row
from fcix_dask.inputs.locations import NotPrices
from fcix_dask.settings import ReadOptions
from fcix_dask.spelling import option


def open_parquet(file: PlainFile) -> pq.ParquetFile:
    fs, path = locate(file.url)
    return pq.ParquetFile(path) if "://" not in file.url else pq.ParquetFile(fs.open(path))


def _stand_in(field: pa.Field) -> str | None:
    """A typical cell, where the type says enough and reading one would be slow."""
    if pa.types.is_timestamp(field.type) or pa.types.is_date(field.type):
        return "2000-01-03"
    is_label = vocabulary.key(field.name) in (*vocabulary.DATES, *vocabulary.ASSETS)
    return "1.5" if pa.types.is_floating(field.type) and not is_label else None


def _cell(value: Any) -> str:
    return "" if value is None else re.sub(r"\.0$", "", str(value).strip())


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
        typical = [_stand_in(field) for field in schema]
        unknown = [each for each, cell in zip(names, typical, strict=True) if cell is None][:64]
        rows: list[dict[str, Any]] = [{}]
        if unknown:
            rows = next(parquet.iter_batches(SAMPLE_ROWS, columns=unknown)).to_pylist()
        group_rows = tuple(metadata.row_group(at).num_rows for at in range(metadata.num_row_groups))
    sample = [
        [cell or _cell(row.get(each, 1.5)) for each, cell in zip(names, typical, strict=True)]
        for row in rows
    ]
    names = [re.sub(r"^__index_level_0__$|^\('(.*)', ''\)$", r"\1", each).strip() for each in names]
    wanted = (vocabulary.key(options.date_column),) if options.date_column else vocabulary.DATES
    date = vocabulary.first_named(names, wanted)
    if date is None or (not options.date_column and sample[0][date] == "1.5"):
        found = first_data_row(sample, options)
        date = typical.index("2000-01-03") if "2000-01-03" in typical else found and found[1]
    if date is None:
        raise NotPrices(
            f"{name} has no column of dates among {some(names)}. Name it with "
            f"{option('date_column')}."
        )
    layout = find_layout(Outline([(0, names)], sample, date), file.source, options)
    return TablePlan(file, layout, decimal=options.decimal, group_rows=group_rows)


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
            return Columns({at: pa.chunked_array([batch[names[at]]]) for at in wanted}, [])

    def place(self, row: int) -> str:
        before = sum(self.table.group_rows[: self.group]) + self.batch * limits.PIECE_CELLS
        return f"{self.table.name}, row {before + row + 1}"
