"""What a user gave as weights: a file or a table in memory, with dates or without."""

import hashlib
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import TypeAlias

import numpy as np
import pandas as pd

from fcix_dask.errors import Diagnostics, InputError
from fcix_dask.inputs.formats.memory import MemoryTable
from fcix_dask.inputs.frames.frame import as_frame
from fcix_dask.inputs.frames.plain import is_plain
from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.locations import (
    InputFile,
    NotPrices,
    content_digest,
    file_and_column,
    find_sources,
)
from fcix_dask.inputs.reader.pieces import plan_tables
from fcix_dask.inputs.reader.table_reader import open_files, read_files, read_table
from fcix_dask.inputs.side_tables.table import LacksColumns
from fcix_dask.inputs.side_tables.undated_weights import read_undated
from fcix_dask.inputs.side_tables.weight_checks import checked_snapshots
from fcix_dask.inputs.side_tables.weights import Weights
from fcix_dask.inputs.table_like import TableLike, collected
from fcix_dask.messages import option, template_of, with_options_renamed, without_advice_on
from fcix_dask.parallel.executors import Executor, ThreadExecutor
from fcix_dask.settings import IndexOptions
from fcix_dask.store import schema

WeightsLike: TypeAlias = TableLike | Mapping[str, float]

_IN_MEMORY = "The table of weights"
# No table of one snapshot is so large.
_SURELY_DATED_BYTES = 2**25
# The reader's messages advise these options, which describe the prices alone.
_FOR_PRICES = ("date_column", "asset_column", "decimal", "sheet", "exclude", "values")
_FORMS = (
    "Weights have the columns asset,weight or date,asset,weight, or a column of dates and one for "
    "each asset. FILE:COLUMN names the column of weights."
)


@dataclass(frozen=True)
class WeightsInput:
    """Weights that are yet to be read, as that may take a cluster.

    `read` takes the executor and a scratch folder, which is '' if all is to stay in memory. The
    weights that it gives are checked, and last as long as that folder.
    """

    fingerprint: Callable[[], str]
    read: Callable[[Executor, str], Weights]


def open_weights(
    options: IndexOptions, in_memory: Mapping[str, TableLike], diagnostics: Diagnostics
) -> WeightsInput | None:
    """The weights in `in_memory`, or else in the files that `options` names; None if neither."""
    given = in_memory.get("weights", options.weights)
    if given is None:
        return None
    if options.layout == "dense":
        raise InputError(
            f"{option('layout', 'dense')} cannot take {option('weights')}. Make the index with "
            f"{option('layout', 'factored')}, the default, which can."
        )
    # The reader knows one more kind of values than users can name for their prices.
    reading = IndexOptions(date_format=options.date_format, encoding=options.encoding)
    reading = reading.model_copy(update={"values": ValueKind.WEIGHTS})
    with _in_our_terms():
        if not isinstance(given, str):
            return _held(_from_table(given, reading, diagnostics), _IN_MEMORY, diagnostics)
        location, column = file_and_column(given)
        files, reading = (
            find_sources([location]),
            reading.model_copy(update={"value_column": column}),
        )
        if not (dated := _reading_of_dates(files, reading)):
            weights = read_undated(location, column, options.encoding, diagnostics)
            return _held(weights, files[0].name, diagnostics)
    return WeightsInput(
        lambda: schema.fingerprint(
            ThreadExecutor().map_values("fingerprint", content_digest, files), column
        ),
        partial(_read_files, files, dated, diagnostics),
    )


@contextmanager
def _in_our_terms() -> Iterator[None]:
    """Reword what the reader says of prices, and of their options, for a table of weights."""
    try:
        yield
    except InputError as error:
        said = template_of(error)
        text = with_options_renamed(
            without_advice_on(said, _FOR_PRICES), {"value_column": "weights"}
        )
        if text == said and not isinstance(error, LacksColumns):
            raise
        raise InputError(f"{text} {_FORMS}") from None


def _reading_of_dates(files: Sequence[InputFile], reading: IndexOptions) -> IndexOptions | None:
    """The options by which these files are read with their dates; None if they have no dates."""
    if sum(file.size for file in files) > _SURELY_DATED_BYTES:
        return reading
    # The format of dates may be meant for the prices alone.
    tries = [reading.model_copy(update={"date_format": None})] if reading.date_format else []
    fault = None
    for options, file in product([reading, *tries], files):
        try:
            with tempfile.TemporaryDirectory(prefix="fcix-") as scratch:
                layout = plan_tables(file, options, scratch)[0].layout
        except InputError as error:
            fault = fault if isinstance(error, NotPrices) else error
            continue
        # A code such as 2330, or a large weight, can look like a date.
        heading = vocabulary.key(layout.headings[layout.parts[0].date])
        if heading not in (*vocabulary.ASSETS, *vocabulary.WEIGHTS):
            return options
    if fault:
        raise fault
    return None


def _from_table(given: WeightsLike, reading: IndexOptions, diagnostics: Diagnostics) -> Weights:
    if isinstance(given, Mapping):
        given = pd.Series(given, dtype=object)
    table = collected(given.rename("weight") if isinstance(given, pd.Series) else given, _IN_MEMORY)
    if isinstance(table, pd.DataFrame) and table.index.nlevels == 1:
        if table.index.dtype.kind == "M" and is_plain(table, reading):
            frame = as_frame(table, reading, diagnostics)
            return Weights(frame.times, frame.assets, frame.rows)
        if (
            vocabulary.first_named(list(map(str, table.columns)), vocabulary.ASSETS) is None
            and table.shape[1] == 1
        ):
            table = table.rename_axis("asset")
    source = MemoryTable.of(table, _IN_MEMORY, reading)
    if not (dated := _reading_of_dates([source], reading)):
        return read_undated(table, None, None, diagnostics)
    read = read_table(table, _IN_MEMORY, dated, (), diagnostics)
    return Weights.in_memory(read.times, read.assets, read.whole())


def _held(weights: Weights, name: str, diagnostics: Diagnostics) -> WeightsInput:
    checked = checked_snapshots(weights, name, Executor(), diagnostics)
    return WeightsInput(partial(_digest, checked), lambda *_: checked)


def _digest(weights: Weights) -> str:
    table = weights.rows(0, len(weights.times)).value()
    numbers = hashlib.sha256(np.nan_to_num(table).tobytes()).hexdigest()
    return schema.fingerprint(weights.ticks.tolist(), weights.names, numbers)


def _read_files(
    files: Sequence[InputFile],
    reading: IndexOptions,
    diagnostics: Diagnostics,
    executor: Executor,
    scratch: str,
) -> Weights:
    with _in_our_terms():
        if scratch:
            reader, panel = open_files(files, reading, executor, scratch, diagnostics)
            weights = Weights(panel.times, panel.assets, panel.rows)
        else:
            executor = Executor()
            reader = read_files(files, reading, diagnostics)
            weights = Weights.in_memory(reader.times, reader.assets, reader.whole())
        with reader.explaining_conflicts():
            return checked_snapshots(weights, reader.name, executor, diagnostics)
