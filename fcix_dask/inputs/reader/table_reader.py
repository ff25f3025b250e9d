"""Run the reader's steps over all files, with whatever parallel map the caller has."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, partial

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.errors import Diagnostics, InputError, some
from fcix_dask.inputs import limits
from fcix_dask.inputs.formats.memory import MemoryTable
from fcix_dask.inputs.formats.plan import TablePlan
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.locations import InputFile
from fcix_dask.inputs.names import Naming
from fcix_dask.inputs.panel import Panel
from fcix_dask.inputs.precedent import NO_PRECEDENT, Precedent
from fcix_dask.inputs.reader import pivot, regrouping, spill
from fcix_dask.inputs.reader.advice import check_columns, next_day_note, one_kind
from fcix_dask.inputs.reader.batches import Map
from fcix_dask.inputs.reader.conflicts import conflict_error
from fcix_dask.inputs.reader.file_names import (
    headers_name_all_assets,
    joined_names,
    named_after_files,
    warn_of_split_assets,
)
from fcix_dask.inputs.reader.parsing import ParsedInput, parse_pieces
from fcix_dask.inputs.reader.pieces import cut
from fcix_dask.inputs.reader.pivot import Conflict, PlacedFragment
from fcix_dask.inputs.reader.planning import plan_inputs
from fcix_dask.inputs.reader.spill import PlacedFile, SpilledTable, period_of
from fcix_dask.inputs.reader.thinning import latest_prices, thinned_times
from fcix_dask.inputs.table_like import collected
from fcix_dask.intervals import Interval
from fcix_dask.market_hours import is_intraday
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor, ThreadExecutor
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.settings import IndexOptions, ReadOptions
from fcix_dask.store.sizes import check_fits_in_memory, rows_per_chunk


def _in_headers(tables: Sequence[TablePlan]) -> list[str]:
    """The assets that are named in a header, or after a file."""
    parts = (part for table in tables for part in table.layout.parts)
    return [name for part in parts for name in part.names if name]


class TableReader:
    """The (time, asset) table that some files hold between them.

    With `to_disk`, the numbers wait in `scratch` and `block` reads runs of dates. Without it they
    stay in memory, for `whole`. `next_day` are the assets whose bars are stamped a day early.
    In a table of weights, `n_weights` counts the positive ones that were read, repeats included.
    Intraday prices are thinned if the caller is going to `resample` them.
    """

    def __init__(
        self,
        sources: Sequence[InputFile],
        options: ReadOptions,
        exclude: Sequence[str],
        run: Map,
        scratch: str,
        to_disk: bool,
        diagnostics: Diagnostics,
        precedent: Precedent = NO_PRECEDENT,
        rename: Mapping[str, str] | None = None,
        resample: str | None = None,
    ) -> None:
        self._options = options
        tables = plan_inputs(sources, options, run, scratch, diagnostics)
        self.name = tables[0].name + (f" and {len(tables) - 1:,} more" if len(tables) > 1 else "")
        self.kind = one_kind(tables)
        interval = Interval.of(resample) if resample and self.kind == ValueKind.PRICES else None

        def naming_of(names: Iterable[str]) -> Naming:
            known = dict.fromkeys(names)
            return Naming.of(known, exclude, rename or {}, self.name, diagnostics)

        def parse(tables: list[TablePlan], left_out: frozenset[str]) -> ParsedInput:
            pieces = [piece for table in tables for piece in cut(table, left_out)]
            place = scratch if to_disk else None
            return parse_pieces(pieces, options, precedent, run, place, interval)

        # Where the headers name all the assets, those that are excluded need not be parsed.
        naming = naming_of(_in_headers(tables)) if headers_name_all_assets(tables) else None
        left_out = frozenset(naming.excluded if naming else exclude)
        check_columns(tables, left_out, diagnostics)
        parsed = parse(tables, left_out)
        if not options.asset_column and (renamed := named_after_files(tables, parsed, diagnostics)):
            tables, parsed = renamed, parse(renamed, left_out)
        parsed.tell(diagnostics)

        found = dict.fromkeys(asset for reading in parsed.readings for asset in reading.assets)
        joined = {} if naming else joined_names(parsed, precedent, diagnostics)
        self.naming = naming or naming_of(
            joined.get(name, name) for name in [*found, *_in_headers(tables)]
        )
        final = self.naming.final
        self._asset_of = {
            name: final[own] for name in found if (own := joined.get(name, name)) in final
        }
        self.assets = list(dict.fromkeys(self._asset_of.values()))
        if any(part.asset is not None for table in tables for part in table.layout.parts):
            self.assets.sort()
        self._check_assets(diagnostics)
        warn_of_split_assets(parsed, self._asset_of, diagnostics)
        self.excluded, self.n_weights = self.naming.excluded, parsed.n_weights
        moved = (self._asset_of.get(name) for name in parsed.next_day)
        self.next_day = list(dict.fromkeys(filter(None, moved)))
        if self.next_day:
            diagnostics.note(next_day_note(self.next_day))
        self.is_in_utc = any(each.is_in_utc for each in parsed.readings)
        self._thinned_for = interval if any(each.intraday for each in parsed.readings) else None
        self._lay_out(parsed, run, scratch)

    def _lay_out(self, parsed: ParsedInput, run: Map, scratch: str) -> None:
        """Find the table's dates, and its column for each asset of each stored fragment."""
        self._parsed = replace(parsed, held=[], spilled=[])
        columns = {asset: column for column, asset in enumerate(self.assets)}
        places = {name: columns[asset] for name, asset in self._asset_of.items()}

        @cache  # Files that list the same assets share one array.
        def columns_of(assets: tuple[str, ...]) -> Ints:
            return np.array([places.get(asset, -1) for asset in assets], dtype=np.int32)

        self._held = [PlacedFragment(each, columns_of(tuple(each.assets))) for each in parsed.held]
        self._spilled = SpilledTable(
            [PlacedFile(file, columns_of(tuple(assets))) for file, assets in parsed.spilled]
        )
        if self._held:
            times, self._placers = pivot.placers_of(self._held)
            self.times = thinned_times(times, self._thinned_for)
        else:
            files = [file for file, _ in parsed.spilled]
            self.times = spill.all_times(files, run, scratch, self._thinned_for)
        if not len(self.times):
            raise InputError(f"{self.name} has no rows of data. Export it again.")

    def _check_assets(self, diagnostics: Diagnostics) -> None:
        if not self.assets:
            raise InputError(
                f"{self.name} has no asset left to read. Check it and {option('exclude')}."
            )
        remedy = f"Name the column of tickers with {option('asset_column')}."
        limits.check_n_assets(self.name, len(self.assets), remedy)
        spellings = Counter(asset.lower() for asset in self.assets)
        if alike := [asset for asset in self.assets if spellings[asset.lower()] > 1]:
            diagnostics.warn(
                f"These tickers differ only in letter case, and count as different assets: "
                f"{some(alike, 6)}. If they are the same, spell them one way."
            )

    def regroup(self, run: Map, scratch: str, chunk_rows: int | None) -> None:
        """Make `block` take few reads, however many files there were."""
        rows = rows_per_chunk(len(self.assets), len(self.times))
        rows, sort = min(rows, chunk_rows or rows), partial(run, "sort-by-date")
        files = regrouping.regroup(self._spilled.files, self.times, rows, scratch, sort)
        self._spilled = SpilledTable(files)

    def whole(self, run: Map | None = None) -> Floats:
        """`run` must share this process's memory."""
        check_fits_in_memory(self.name, len(self.times), len(self.assets), is_intraday(self.times))
        # With a file for each asset, threads would fight over the same lines of the cache.
        mapper = partial(run, "pivot") if run and 8 * len(self._placers) < len(self.assets) else map
        with self.explaining_conflicts():
            if self._thinned_for:
                checks = not self._parsed.may_share_stamps
                return latest_prices(self._held, self.times, len(self.assets), checks)
            return pivot.assemble(self._placers, (len(self.times), len(self.assets)), mapper)

    def block(self, start: int, stop: int) -> Callable[[], Floats]:
        """A small, picklable function that reads these rows on any worker."""
        ranges = self._spilled.ranges(period_of(self.times, start, stop))
        times, n_assets = self.times[start:stop], len(self.assets)
        if self._thinned_for:
            checks = not self._parsed.may_share_stamps
            return partial(spill.read_thinned_block, ranges, times, n_assets, checks)
        return spill.SpilledBlock(ranges, times, n_assets)

    @contextmanager
    def explaining_conflicts(self) -> Iterator[None]:
        """Turn a Conflict, which knows only a cell, into a message with both lines."""
        try:
            yield
        except Conflict as conflict:
            when, column = conflict.args
            time = when if isinstance(when, np.datetime64) else self.times[when]
            asset = self.assets[column]
            names = [name for name, own in self._asset_of.items() if own == asset]
            origins = self.naming.origins()[asset]
            raise conflict_error(
                self._parsed, self._options, time, asset, names, origins, bool(self._thinned_for)
            ) from None


def read_table(
    table: object,
    name: str,
    options: ReadOptions,
    exclude: Sequence[str],
    diagnostics: Diagnostics,
    precedent: Precedent = NO_PRECEDENT,
    rename: Mapping[str, str] | None = None,
    resample: str | None = None,
) -> TableReader:
    """The reader of a table in memory. Nothing is written."""
    source = MemoryTable.of(collected(table, name), name, options)
    run = Executor().map_values
    return TableReader(
        [source], options, exclude, run, "", False, diagnostics, precedent, rename, resample
    )


def open_files(
    sources: Sequence[InputFile],
    options: IndexOptions,
    executor: Executor,
    scratch: str,
    diagnostics: Diagnostics,
    precedent: Precedent = NO_PRECEDENT,
) -> tuple[TableReader, Panel]:
    executor.expect(sum(source.size for source in sources))
    run = executor.map_values
    files = TableReader(
        sources,
        options,
        options.exclude,
        run,
        scratch,
        True,
        diagnostics,
        precedent,
        options.rename,
        options.resample,
    )
    files.regroup(run, scratch, options.chunk_rows)
    return files, Panel(
        files.name,
        files.times,
        files.assets,
        lambda start, stop: Lazy(files.block(start, stop)),
        files.kind,
        options.values is not None,
        files.excluded,
        naming_fault=files.naming.fault,
        next_day=files.next_day,
        is_in_utc=files.is_in_utc,
    )


def read_files(
    sources: Sequence[InputFile], options: ReadOptions, diagnostics: Diagnostics
) -> TableReader:
    """The reader of files whose numbers are to stay in this process's memory."""
    with tempfile.TemporaryDirectory(prefix="fcix-") as scratch:
        run = ThreadExecutor().map_values
        return TableReader(sources, options, (), run, scratch, False, diagnostics)
