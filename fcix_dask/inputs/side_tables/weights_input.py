"""What a user gave as weights: a file or a table in memory, with dates or without."""

import hashlib
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask.errors import Diagnostics, InputError
from fcix_dask.inputs.formats.memory import MemoryTable
from fcix_dask.inputs.frames.frame import NAME, as_frame
from fcix_dask.inputs.frames.plain import is_plain
from fcix_dask.inputs.infer import vocabulary
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.locations import (
    InputFile,
    NotPrices,
    content_digests,
    file_and_column,
    find_sources,
)
from fcix_dask.inputs.reader.pieces import plan_tables
from fcix_dask.inputs.reader.table_reader import TableReader, open_files, read_files, read_table
from fcix_dask.inputs.side_tables.snapshot_checks import checked_snapshots
from fcix_dask.inputs.side_tables.table import LacksColumns
from fcix_dask.inputs.side_tables.undated_weights import read_undated
from fcix_dask.inputs.side_tables.weights import Weights
from fcix_dask.inputs.table_like import TableLike, collected
from fcix_dask.messages import option, template_of, with_options_renamed, without_advice_on
from fcix_dask.parallel.executors import Executor, ThreadExecutor
from fcix_dask.parallel.lazy import T
from fcix_dask.settings import IndexOptions
from fcix_dask.store import schema
from fcix_dask.store.places import Readable, readable

WeightsLike: TypeAlias = TableLike | Mapping[str, float]

_IN_MEMORY = "The table of weights"
# No table of one snapshot is so large.
_SURELY_DATED_BYTES = 2**25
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
    reading = IndexOptions(
        date_format=options.date_format, bar_day=options.bar_day, encoding=options.encoding
    )
    reading = reading.model_copy(update={"values": ValueKind.WEIGHTS})
    with _in_our_terms():
        if not isinstance(given, str):
            return _held(_from_table(given, reading, diagnostics))
        location, column = file_and_column(given)
        files, reading = (
            find_sources([location]),
            reading.model_copy(update={"value_column": column}),
        )
        is_large = sum(file.size for file in files) > _SURELY_DATED_BYTES
        if not (is_large or any(_has_dates(file, reading) for file in files)):
            weights = read_undated(location, column, options.encoding, diagnostics)
            return _held(checked_snapshots(weights, files[0].name, Executor(), diagnostics))
    return WeightsInput(
        lambda: schema.fingerprint(
            [
                named
                for named, _ in ThreadExecutor().map_values("fingerprint", content_digests, files)
            ],
            column,
        ),
        partial(_read_files, files, reading, diagnostics),
        readable([each.url for each in files]),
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
        is_about_form = text != said or isinstance(error, LacksColumns)
        raise type(error)(f"{text} {_FORMS}" if is_about_form else text) from None


def _with_either_format(read: Callable[[IndexOptions], T], reading: IndexOptions) -> T:
    """Read with the format of dates, or else without, as it may be meant for the prices alone."""
    if reading.date_format:
        with suppress(InputError):
            return read(reading)
    return read(reading.model_copy(update={"date_format": None}))


def _has_dates(file: InputFile, reading: IndexOptions) -> bool:
    with tempfile.TemporaryDirectory(prefix="fcix-") as scratch:
        try:
            tables = _with_either_format(lambda own: plan_tables(file, own, scratch), reading)
        except NotPrices:
            return False
    # A code such as 2330, or a large weight, can look like a date.
    heading = tables[0].layout.headings[tables[0].layout.parts[0].date]
    return vocabulary.key(heading) not in (*vocabulary.ASSETS, *vocabulary.WEIGHTS)


def _from_table(given: WeightsLike, reading: IndexOptions, diagnostics: Diagnostics) -> Weights:
    checked = partial(
        checked_snapshots, name=_IN_MEMORY, executor=Executor(), diagnostics=diagnostics
    )
    if isinstance(given, Mapping):
        given = pd.Series(given, dtype=object)
    if isinstance(given, pd.Series | xr.DataArray):
        given = given.rename("weight")
    table = collected(given, _IN_MEMORY)
    if isinstance(table, pd.DataFrame) and table.index.nlevels == 1:
        if table.index.dtype.kind == "M" and is_plain(table, reading):
            frame = as_frame(table, reading, diagnostics)
            return checked(Weights(frame.times, frame.assets, frame.rows))
        if table.shape[1] == 1:
            table = table.rename_axis("asset")
    if not _has_dates(MemoryTable.of(table, _IN_MEMORY, reading), reading):
        return checked(read_undated(table, None, None, diagnostics))
    read = _with_either_format(
        lambda own: read_table(table, _IN_MEMORY, own, (), diagnostics), reading
    )
    weights = Weights.in_memory(read.times, read.assets, read.whole())
    return checked(weights, n_read=read.n_weights)


def _held(weights: Weights) -> WeightsInput:
    """Weights that are read and checked already."""
    return WeightsInput(partial(_digest, weights), lambda *_: weights)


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
    def read(own: IndexOptions) -> tuple[TableReader, Weights]:
        if scratch:
            reader, panel = open_files(files, own, executor, scratch, diagnostics)
            return reader, Weights(panel.times, panel.assets, panel.rows)
        reader = read_files(files, own, diagnostics)
        return reader, Weights.in_memory(reader.times, reader.assets, reader.whole())

    with _in_our_terms():
        reader, weights = _with_either_format(read, reading)
        with reader.explaining_conflicts():
            return checked_snapshots(weights, reader.name, executor, diagnostics, reader.n_weights)
