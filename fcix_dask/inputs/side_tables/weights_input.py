"""What a user gave as weights: a file or a table in memory, with dates or without."""

import hashlib
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, compress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask.errors import Diagnostics, InputError, some
from fcix_dask.inputs.frames.frame import NAME, as_frame
from fcix_dask.inputs.frames.plain import is_plain
from fcix_dask.inputs.infer.date_places import HEADER_WITHIN, date_parts, find_across, folder_date
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.infer.outline import first_data_row
from fcix_dask.inputs.infer.tables import Row
from fcix_dask.inputs.infer.vocabulary import Measure, measure
from fcix_dask.inputs.locations import (
    InputFile,
    file_and_column,
    find_sources,
    named_digest,
)
from fcix_dask.inputs.reader import table_reader
from fcix_dask.inputs.reader.table_reader import TableReader
from fcix_dask.inputs.side_tables.holdings import (
    as_weights,
    has_only_quantities,
    parse_holdings,
    size_column,
    snapshot_column,
)
from fcix_dask.inputs.side_tables.sheets import (
    Files,
    Sheet,
    likely_tables,
    no_table,
    open_sheets,
    read_files,
)
from fcix_dask.inputs.side_tables.snapshot_checks import checked_snapshots
from fcix_dask.inputs.side_tables.table import HEAD_ROWS, Priced, SideTable
from fcix_dask.inputs.side_tables.weights import Weights
from fcix_dask.inputs.table_like import as_pandas
from fcix_dask.messages import option, template_of, with_options_renamed, without_advice_on
from fcix_dask.parallel.executors import Executor, ThreadExecutor
from fcix_dask.parallel.lazy import T
from fcix_dask.settings import IndexOptions
from fcix_dask.store import schema
from fcix_dask.store.places import Readable, readable

_IN_MEMORY = "The table of weights"
# Larger tables are left to the reader of prices, whose workers share the work.
_MOST_BYTES = 2**24
# The reader's messages advise these options, which describe the prices alone.
_FOR_PRICES = ("date_column", "asset_column", "decimal", "sheet", "exclude", "values")
_FORMS = (
    "Give the weights the columns asset,weight or date,asset,weight, or a column of dates and one "
    "of numbers for each asset. FILE:COLUMN names the column of weights."
)


@dataclass(frozen=True)
class WeightsInput:
    """Weights that are yet to be read, as that may take a cluster.

    `read` takes the executor and a scratch folder, which is '' if all is to stay in memory. The
    weights that it gives are checked, and last as long as that folder. Workers read `places`.
    """

    fingerprint: Callable[[], str]
    read: Callable[[Executor, str], Weights]
    places: Sequence[Readable] = ()


@dataclass(frozen=True)
class GivenWeights:
    """The `sources` of some weights, or else their `frame`, and the cells of their `files`.

    Of weights that are too large, `files` has only the first rows. A plain wide frame has none.
    """

    reading: IndexOptions
    files: Files
    sources: Sequence[InputFile] = ()
    frame: pd.DataFrame | None = None

    @property
    def is_whole(self) -> bool:
        return all(sheet.is_whole for sheet in chain(*self.files))

    @property
    def places(self) -> Sequence[Readable]:
        """What workers must be able to read. Small files are read by the driver alone."""
        return () if self.is_whole else readable([source.url for source in self.sources])

    @cached_property
    def fingerprint(self) -> str:
        if self.frame is not None:
            rows = pd.util.hash_pandas_object(self.frame).to_numpy()
            return schema.fingerprint(
                list(map(str, self.frame)), hashlib.sha256(rows.tobytes()).hexdigest()
            )
        digests = ThreadExecutor().map_values("fingerprint", named_digest, self.sources)
        return schema.fingerprint(digests, self.reading.value_column)

    def read_beside(self, priced: Priced, diagnostics: Diagnostics) -> WeightsInput:
        """The weights, read by their rows if they list holdings, and otherwise as prices are."""
        reading, sheets = self.reading, list(chain(*self.files))
        checked = partial(checked_snapshots, priced=priced, diagnostics=diagnostics)
        wide = [sheet for sheet in sheets if _is_wide(sheet, priced, reading)]
        found = [
            (own, sorted(likely_tables(own, priced), key=has_only_quantities))
            for own in ([] if wide else self.files)
        ]
        first = next((tables[0] for _, tables in found if tables), None)
        if first and not self._needs_reader_of_prices(first):
            date_format = reading.date_format or _evident_order(sheets)
            parse = partial(parse_holdings, column=reading.value_column, date_format=date_format)
            weights = as_weights(read_files(found, "weights", parse, priced, diagnostics))
            return self._held(checked(weights, first.name, Executor()))
        if first:
            reading = _with_columns_of(first, reading)
        elif found and not any(_has_dates(sheet, priced, reading) for sheet in sheets):
            raise no_table(sheets[0], priced)
        for sheet in wide:
            _warn_of_errors(sheet, priced, diagnostics)
        are_quantities = measure(reading.value_column or "") == Measure.QUANTITY
        if wide:
            reading = reading.model_copy(update={"value_column": None} if are_quantities else {})
            diagnostics.note(
                _what_a_wide_table_holds(wide[0].name, are_quantities, self.frame is None)
            )

        def checked_as_read(weights: Weights, *others: Any, **keywords: Any) -> Weights:
            return checked(replace(weights, are_quantities=are_quantities), *others, **keywords)

        read = partial(self._read_as_prices, reading, checked_as_read, diagnostics)
        if self.frame is None and not self.is_whole:
            return WeightsInput(lambda: self.fingerprint, read, self.places)
        return self._held(read(Executor(), ""))

    def _held(self, weights: Weights) -> WeightsInput:
        """Weights that are read already. Dated files of any size are known by their bytes."""
        by_bytes = weights.is_dated and self.sources
        return WeightsInput(
            lambda: self.fingerprint if by_bytes else _digest(weights), lambda *_: weights
        )

    def _needs_reader_of_prices(self, table: SideTable) -> bool:
        """Whether the table is too large, or is dated by times, in parts or by folders' names."""
        first_row = list(table.cells.iloc[:1].to_numpy().ravel())
        in_folders = any(folder_date(source.partitions, self.reading) for source in self.sources)
        if in_folders or date_parts(table.header, first_row, self.reading):
            return True
        if not self.is_whole:
            if (
                table.as_of_column(self.reading.date_format) is None
                and 0 not in table.date_columns()
            ):
                raise InputError(
                    f"{table.name} is too large for one snapshot, but has no column of their "
                    "dates. Head that column 'date'."
                )
            return True
        if (column := snapshot_column(table, self.reading.date_format)) is None:
            return False
        stamps = {
            cell
            for at in {column, table.column(("time",))} - {None}
            for cell in table.cells[at].unique()
        }
        return sum(bool(re.search(r"(?<!00):|:(?!00)|\d{10}", stamp)) for stamp in stamps) > 1

    def _read_as_prices(
        self,
        reading: IndexOptions,
        checked: Callable[..., Weights],
        diagnostics: Diagnostics,
        executor: Executor,
        scratch: str,
    ) -> Weights:
        def read(own: IndexOptions) -> tuple[TableReader, Weights]:
            if self.frame is not None:
                reader = table_reader.read_table(self.frame, _IN_MEMORY, own, (), diagnostics)
            elif not scratch:
                reader = table_reader.read_files(self.sources, own, diagnostics)
            else:
                reader, panel = table_reader.open_files(
                    self.sources, own, executor, scratch, diagnostics
                )
                return reader, Weights(panel.times, panel.assets, panel.rows)
            return reader, Weights.in_memory(reader.times, reader.assets, reader.whole())

        with _in_our_terms():
            if self.frame is not None and not self.files:
                frame = as_frame(self.frame, reading, diagnostics)
                return checked(Weights(frame.times, frame.assets, frame.rows), _IN_MEMORY, executor)
            reader, weights = _with_either_format(read, reading)
            with reader.explaining_conflicts():
                return checked(weights, reader.name, executor, n_read=reader.n_weights)


def open_weights(options: IndexOptions, given: object) -> GivenWeights | None:
    """Open a FILE:COLUMN or a table in memory, if one is given."""
    if given is None:
        return None
    if options.layout == "dense":
        raise InputError(
            f"{option('layout', 'dense')} cannot take {option('weights')}. Make the index with "
            f"{option('layout', 'factored')}, the default, which can."
        )
    reading = IndexOptions(
        date_format=options.date_format, bar_day=options.bar_day, encoding=options.encoding
    )
    # The reader knows one more kind of values than users can name for their prices.
    reading = reading.model_copy(update={"values": ValueKind.WEIGHTS})
    if not isinstance(given, str):
        given = pd.Series(given, dtype=object) if isinstance(given, Mapping) else given
        if isinstance(given, pd.Series | xr.DataArray):
            is_quantity = measure(str(given.name)) == Measure.QUANTITY
            given = given.rename("quantity" if is_quantity else "weight")
            reading = reading.model_copy(update={"value_column": "quantity"} if is_quantity else {})
        frame = as_pandas(given, _IN_MEMORY)
        if frame.index.dtype.kind == "M" and is_plain(frame, reading) and not reading.value_column:
            return GivenWeights(reading, [], (), frame)
        return GivenWeights(reading, [[Sheet.of_frame(frame, _IN_MEMORY, _MOST_BYTES)]], (), frame)
    location, column = file_and_column(given)
    sources = find_sources([location])
    if sum(source.size for source in sources) <= _MOST_BYTES:
        files = open_sheets(sources, options.encoding, _MOST_BYTES)
    else:
        files = open_sheets([max(sources, key=lambda source: source.size)], options.encoding, 0)
    return GivenWeights(reading.model_copy(update={"value_column": column}), files, sources)


def _what_a_wide_table_holds(name: str, are_quantities: bool, is_file: bool) -> str:
    if are_quantities:
        return f"Took the numbers in {name} as quantities."
    advice = f" If they are numbers of shares, pass {option('weights', 'FILE:quantity')}."
    return f"Took the numbers in {name} as values.{advice * is_file}"


def _with_columns_of(table: SideTable, reading: IndexOptions) -> IndexOptions:
    """The options that make the reader of prices take the columns that were found in this table."""
    columns = {
        "asset_column": table.key,
        "value_column": size_column(table, reading.value_column),
        "date_column": table.as_of_column(reading.date_format),
    }
    names = {flag: table.header[at] or None for flag, at in columns.items() if at is not None}
    return reading.model_copy(update=names)


def _is_wide(sheet: Sheet, priced: Priced, reading: IndexOptions) -> bool:
    """Whether the assets, or else the dates, run along a header."""
    rows = [row for _, row in sheet.rows(priced, HEADER_WITHIN)]
    across = max((len({cell for cell in row if cell in priced}) for row in rows), default=0)
    down = Counter(at for row in rows for at, cell in set(enumerate(row)) if cell in priced)
    return across > max(1, *down.values(), 0) or find_across(rows, reading) is not None


def _evident_order(sheets: Sequence[Sheet]) -> str | None:
    """The order of day and month, if some dates show it. A day's own file seldom does."""
    text = "\n".join(line for sheet in sheets for line in sheet.lines[:50])
    pairs = np.array(re.findall(r"\b(\d\d?)[-/.](\d\d?)[-/.]\d{4}\b", text), int).reshape(-1, 2)
    orders = list(compress(("day-first", "month-first"), pairs.max(axis=0, initial=0) > 12))
    return orders[0] if len(orders) == 1 else None


def _has_dates(sheet: Sheet, priced: Priced, reading: IndexOptions) -> bool:
    return first_data_row((row for _, row in sheet.rows(priced, HEAD_ROWS)), reading) is not None


def _warn_of_errors(sheet: Sheet, priced: Priced, diagnostics: Diagnostics) -> None:
    """In a wide table an empty cell is an asset that is not held, but #N/A may be one that is."""
    header, failed = Row(), []
    for line, row in sheet.rows(priced) if any("#N" in line for line in sheet.lines) else ():
        header = row if sum(cell in priced for cell in row) > 1 and not header else header
        cells = zip(header or [row[0]] * len(row), row, strict=False)
        failed += [
            f"{name} (line {line}, {cell!r})" for name, cell in cells if cell.startswith("#N")
        ]
    if failed:
        diagnostics.warn(
            f"{sheet.name} has no number for {some(failed, 8)}, so those get no weight. If they "
            "are holdings, fill in their cells."
        )


@contextmanager
def _in_our_terms() -> Iterator[None]:
    """Reword what the reader says of prices, and of their options, for a table of weights."""
    try:
        yield
    except InputError as error:
        said = template_of(error).replace(NAME, _IN_MEMORY)
        text = with_options_renamed(
            without_advice_on(said, _FOR_PRICES), {"value_column": "weights"}
        )
        raise type(error)(f"{text} {_FORMS}" if text != said else text) from None


def _with_either_format(read: Callable[[IndexOptions], T], reading: IndexOptions) -> T:
    """Read with the format of dates, or else without, as it may be meant for the prices alone."""
    if reading.date_format:
        with suppress(InputError):
            return read(reading)
    return read(reading.model_copy(update={"date_format": None}))


def _digest(weights: Weights) -> str:
    table = weights.rows(0, len(weights.times)).value()
    numbers = hashlib.sha256(np.nan_to_num(table).tobytes()).hexdigest()
    kind = ["quantities"] * weights.are_quantities
    return schema.fingerprint(weights.ticks.tolist(), weights.names, numbers, *kind)
