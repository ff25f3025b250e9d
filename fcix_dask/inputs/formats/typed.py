"""Plan a table whose columns have types, be it a Parquet file or a table in memory."""

import re
from collections.abc import Callable

import pyarrow as pa

from fcix_dask.errors import some
from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.infer.dates import looks_like_date
from fcix_dask.inputs.infer.numbers import looks_like_number
from fcix_dask.inputs.infer.outline import Outline, Row, first_data_row, named_date_column
from fcix_dask.inputs.locations import NotPrices
from fcix_dask.settings import ReadOptions
from fcix_dask.spelling import option

_A_DATE, _A_NUMBER = "2000-01-03", "1.5"
_MOST_SAMPLED = 64


def _stand_in(field: pa.Field) -> str | None:
    """A typical cell, where the type says enough and reading one would be slow."""
    if pa.types.is_timestamp(field.type) or pa.types.is_date(field.type):
        return _A_DATE
    is_label = vocabulary.key(field.name) in (*vocabulary.DATES, *vocabulary.ASSETS)
    return _A_NUMBER if pa.types.is_floating(field.type) and not is_label else None


def _cell(value: object) -> str:
    return "" if value is None else re.sub(r"\.0$", "", str(value).strip())


def plain_name(name: str) -> str:
    """A column's name without the marks that pandas leaves on its index in Arrow."""
    return re.sub(r"^__index_level_0__$|^\('(.*)', ''\)$", r"\1", name).strip()


def typed_outline(
    name: str,
    schema: pa.Schema,
    first_rows: Callable[[list[int]], pa.Table | pa.RecordBatch],
    options: ReadOptions,
) -> Outline:
    """`first_rows` gives the first few rows of the columns at these places."""
    typical = [_stand_in(field) for field in schema]
    unknown = [at for at, cell in enumerate(typical) if cell is None][:_MOST_SAMPLED]
    read = [each.to_pylist() for each in first_rows(unknown).columns] if unknown else []
    rows = [dict(zip(unknown, row, strict=True)) for row in zip(*read, strict=True)] or [{}]
    sample: list[Row] = [
        [cell or _cell(row.get(at, _A_NUMBER)) for at, cell in enumerate(typical)] for row in rows
    ]
    names = [plain_name(each) for each in schema.names]
    date = named_date_column(names, options)
    # DAY and DT are tickers too.
    if date is None or (not options.date_column and _is_price(sample[0][date], options)):
        found = first_data_row(sample, options)
        dated = typical.index(_A_DATE) if _A_DATE in typical else found and found[1]
        date = date if dated is None else dated
    if date is None:
        raise NotPrices(
            f"{name} has no column of dates among {some(names)}. Name it with "
            f"{option('date_column')}."
        )
    numbers = None
    if len(names) <= _MOST_SAMPLED:
        floats = [at for at, cell in enumerate(typical) if cell == _A_NUMBER]
        read = [each.to_pylist() for each in first_rows(floats).columns] if floats else []
        true = [dict(zip(floats, map(_cell, row), strict=True)) for row in zip(*read, strict=True)]
        numbers = [
            [own.get(at, cell) for at, cell in enumerate(sample[min(row, len(sample) - 1)])]
            for row, own in enumerate(true)
        ]
    return Outline([(0, names)], sample, date, numbers=numbers)


def _is_price(cell: str, options: ReadOptions) -> bool:
    return looks_like_number(cell) and not looks_like_date(cell, options.date_format)
