"""Run the reader's steps over all files, with whatever parallel map the caller has."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.errors import Diagnostics, InputError, counted, some
from fcix_dask.inputs import limits
from fcix_dask.inputs.fetching import fetching_once
from fcix_dask.inputs.formats.memory import MemoryTable
from fcix_dask.inputs.formats.plan import TablePlan
from fcix_dask.inputs.infer.code_pages import warn_if_garbled
from fcix_dask.inputs.infer.consensus import Answers, settle
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.locations import InputFile, NotPrices
from fcix_dask.inputs.names import Naming, clash
from fcix_dask.inputs.panel import Panel
from fcix_dask.inputs.reader import pivot, regrouping
from fcix_dask.inputs.reader.advice import check_columns, conflict_advice, one_kind
from fcix_dask.inputs.reader.fragments import read_piece
from fcix_dask.inputs.reader.parse_counts import report_counts
from fcix_dask.inputs.reader.piece_values import ParsedPiece
from fcix_dask.inputs.reader.pieces import Piece, cut, plan_tables
from fcix_dask.inputs.reader.pivot import Conflict, InMemoryFragment, SpillFile
from fcix_dask.inputs.table_like import collected
from fcix_dask.messages import option, template_of
from fcix_dask.parallel.executors import Executor, ThreadExecutor
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.settings import IndexOptions, ReadOptions
from fcix_dask.stamps import day_text
from fcix_dask.store.files import is_local
from fcix_dask.store.sizes import rows_per_chunk

Item = TypeVar("Item")
Result = TypeVar("Result")


class Map(Protocol):
    def __call__(
        self, name: str, work: Callable[[Item], Result], values: Sequence[Item], /
    ) -> list[Result]: ...


def in_batches(items: Sequence[Item], weight: Callable[[Item], int]) -> list[list[Item]]:
    """Consecutive runs that are each worth a task."""
    batches: list[list[Item]] = []
    room = 0
    for item in items:
        cost = weight(item) + 2**16
        if cost > room:
            batches.append([])
            room = limits.TASK_BYTES
        batches[-1].append(item)
        room -= cost
    return batches


def _fetching_order(sources: Sequence[InputFile]) -> list[int]:
    """The members of an archive are taken as they lie in it, so that neighbours share a request."""
    firsts: dict[str, int] = {}
    places = [(firsts.setdefault(each.url, at), each.offset) for at, each in enumerate(sources)]
    return sorted(range(len(sources)), key=places.__getitem__)


@fetching_once()
def _plan_all(
    options: ReadOptions, scratch: str, sources: list[InputFile]
) -> list[Sequence[TablePlan | str]]:
    """The tables of each source, or the reason for which it was skipped."""
    plans: list[Sequence[TablePlan | str]] = []
    for source in sources:
        try:
            plans.append(plan_tables(source, options, scratch))
        except NotPrices as error:
            if not source.may_skip:
                raise InputError(template_of(error)) from None
            plans.append([template_of(error)])
    return plans


@dataclass(frozen=True)
class _ParsedBatch:
    readings: list[ParsedPiece]
    assets: list[list[str]]
    parsed: Sequence[InMemoryFragment | SpillFile]
    n_weights: int


@fetching_once()
def _read_batch(
    options: ReadOptions, scratch: str | None, jobs: list[tuple[Piece, Answers]]
) -> _ParsedBatch:
    readings = [read_piece(piece, options, answers) for piece, answers in jobs]
    fragments = [each for reading in readings for each in reading.fragments if each.assets]
    weights = fragments if options.values == ValueKind.WEIGHTS else []
    return _ParsedBatch(
        [replace(reading, fragments=[]) for reading in readings],
        [[asset for each in reading.fragments for asset in each.assets] for reading in readings],
        pivot.spill(fragments, scratch) if scratch else pivot.hold(fragments),
        sum(int(np.count_nonzero(each.values > 0)) for each in weights),
    )


class TableReader:
    """The (time, asset) table that some files hold between them.

    With `to_disk`, the numbers wait in `scratch` and `block` reads runs of dates. Without it they
    stay in memory, for `whole`. With `intraday`, even a lone stamp a day keeps its time.
    In a table of weights, `n_weights` counts the positive ones that were read, repeats included.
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
        intraday: bool = False,
        rename: Mapping[str, str] | None = None,
    ) -> None:
        self._options, self._intraday = options, intraday
        tables = self._plan(sources, run, scratch, diagnostics)
        self.name = tables[0].name + (f" and {len(tables) - 1:,} more" if len(tables) > 1 else "")
        self.kind = one_kind(tables)
        parts = [part for table in tables for part in table.layout.parts]
        named = dict.fromkeys(name for part in parts for name in part.names if name)
        is_long = any(part.asset is not None for part in parts)
        left_out = frozenset(exclude)
        if not is_long:
            self.naming = Naming.of(named, exclude, rename or {}, self.name, diagnostics)
            left_out = frozenset(self.naming.excluded)
        check_columns(tables, left_out, diagnostics)
        pieces = [piece for table in tables for piece in cut(table, left_out)]
        batches = self._read(pieces, run, scratch if to_disk else None, diagnostics)

        self.n_weights = sum(batch.n_weights for batch in batches)
        self._assets_of = [assets for batch in batches for assets in batch.assets]
        self._parsed = [each for batch in batches for each in batch.parsed]
        found = dict.fromkeys(asset for assets in self._assets_of for asset in assets)
        if is_long:
            self.naming = Naming.of(found | named, exclude, rename or {}, self.name, diagnostics)
        final, self.excluded = self.naming.final, self.naming.excluded
        self.assets = list(dict.fromkeys(final[asset] for asset in found if asset in final))
        if is_long:
            self.assets.sort()
        self._check_assets(diagnostics)
        self.times = pivot.all_times([each.times for each in self._parsed])
        if not len(self.times):
            raise InputError(f"{self.name} has no rows of data. Export it again.")
        columns = {asset: column for column, asset in enumerate(self.assets)}
        places = {name: columns[final[name]] for name in found if name in final}
        self._columns: list[Ints] = [
            np.array([places.get(asset, -1) for asset in each.assets], dtype=np.int32)
            for each in self._parsed
        ]

    def _plan(
        self, sources: Sequence[InputFile], run: Map, scratch: str, diagnostics: Diagnostics
    ) -> list[TablePlan]:
        order = _fetching_order(sources)
        batches = in_batches([sources[at] for at in order], lambda source: source.size)
        work = partial(_plan_all, self._options, scratch)
        made = [own for batch in run("open-files", work, batches) for own in batch]
        plans = [plan for at in np.argsort(order) for plan in made[at]]
        tables = [plan for plan in plans if isinstance(plan, TablePlan)]
        skipped = [plan for plan in plans if isinstance(plan, str)]
        if not tables:
            raise InputError(f"No file holds a table of prices. {skipped[0]}")
        for reason in skipped:
            diagnostics.warn(f"Skipped a file that is not a price table: {reason}")
        choices = Counter(table.layout.taken for table in tables if table.layout.taken)
        for taken, count in choices.items():
            first = next(table.name for table in tables if table.layout.taken == taken)
            diagnostics.note(
                f"Took {taken} from {first if count == 1 else counted(count, 'file')}."
            )
        for table in tables:
            if table.file.note:
                diagnostics.note(f"{table.name}: {table.file.note}.")
        return tables

    def _read(
        self, pieces: list[Piece], run: Map, scratch: str | None, diagnostics: Diagnostics
    ) -> list[_ParsedBatch]:
        work = partial(_read_batch, self._options, scratch)
        groups = in_batches(range(len(pieces)), lambda at: pieces[at].weight)
        batches = run("parse-prices", work, [[(pieces[at], {}) for at in each] for each in groups])
        readings = [reading for batch in batches for reading in batch.readings]
        answers, dissent = settle(
            [piece.table.name for piece in pieces], readings, self._intraday, diagnostics
        )
        self._jobs = list(zip(pieces, answers, strict=True))
        again = [number for number, group in enumerate(groups) if dissent.intersection(group)]
        if again:
            jobs = [[self._jobs[at] for at in groups[number]] for number in again]
            for number, batch in zip(again, run("parse-again", work, jobs), strict=True):
                batches[number] = batch
        for piece, reading in zip(pieces, readings, strict=True):
            for warning in reading.warnings:
                diagnostics.warn(f"{piece.table.name} {warning}.")
        tallies = [reading.parse_counts for batch in batches for reading in batch.readings]
        report_counts(
            zip((piece.table.name for piece in pieces), tallies, strict=True), diagnostics
        )
        return batches

    def _check_assets(self, diagnostics: Diagnostics) -> None:
        if not self.assets:
            raise InputError(
                f"{self.name} has no asset left to read. Check it and {option('exclude')}."
            )
        if len(self.assets) > limits.MAX_ASSETS:
            raise InputError(
                f"{self.name} has {len(self.assets):,} assets, and the limit is "
                f"{limits.MAX_ASSETS:,}. Name the column of tickers with {option('asset_column')}."
            )
        spellings = Counter(asset.lower() for asset in self.assets)
        if alike := [asset for asset in self.assets if spellings[asset.lower()] > 1]:
            diagnostics.warn(
                f"These tickers differ only in letter case, and count as different assets: "
                f"{some(alike, 6)}. If they are the same, spell them one way."
            )
        warn_if_garbled(self.assets, self._options.encoding, diagnostics)

    def regroup(self, run: Map, scratch: str, chunk_rows: int | None) -> None:
        """Make `block` take few requests, however many files there were."""
        rows = rows_per_chunk(len(self.assets), len(self.times))
        files = regrouping.regroup(
            self._spilled(),
            self.times,
            len(self.assets),
            min(rows, chunk_rows or rows),
            scratch,
            partial(run, "sort-by-date"),
        )
        self._parsed, self._columns = [file for file, _ in files], [own for _, own in files]

    def _spilled(self) -> list[regrouping.Placed]:
        pairs = zip(self._parsed, self._columns, strict=True)
        return [(each, columns) for each, columns in pairs if isinstance(each, SpillFile)]

    def whole(self, run: Map | None = None) -> Floats:
        """`run` must share this process's memory."""
        everywhere = np.arange(len(self.times))
        placers = [
            partial(
                held.placement,
                everywhere
                if len(held.times) == len(everywhere)
                else self.times.searchsorted(held.times),
                columns,
            )
            for held, columns in zip(self._parsed, self._columns, strict=True)
            if isinstance(held, InMemoryFragment)
        ]
        # With a file for each asset, threads would fight over the same lines of the cache.
        mapper = partial(run, "pivot") if run and 8 * len(placers) < len(self.assets) else map
        with self.explaining_conflicts():
            return pivot.assemble(placers, (len(self.times), len(self.assets)), 0, mapper)

    def block(self, start: int, stop: int) -> Callable[[], Floats]:
        """A small, picklable function that reads these rows on any worker."""
        ranges = [
            spill_range
            for spilled, columns in self._spilled()
            if (spill_range := spilled.spill_range(self.times[start:stop], columns))
        ]
        return partial(pivot.assemble_ranges, ranges, (stop - start, len(self.assets)), start)

    @contextmanager
    def explaining_conflicts(self) -> Iterator[None]:
        """Turn a Conflict, which knows only a cell, into a message with both lines."""
        try:
            yield
        except Conflict as conflict:
            time, asset = self.times[conflict.args[0]], self.assets[conflict.args[1]]
            claims: dict[float, tuple[Piece, int]] = {}
            origins = self.naming.origins()[asset]
            for value, piece, row in (
                each for name in origins for each in self._claims(time, name)
            ):
                claims.setdefault(value, (piece, row))
                if len(claims) == 2:
                    break
            told = [f"{value:.12g} ({piece.place(row)})" for value, (piece, row) in claims.items()]
            (one, row), *_, (other, other_row) = [*claims.values()] * 2
            advice = conflict_advice(one.table, other.table, one is other and row == other_row)
            if len(origins) > 1:
                raise clash(origins, asset, f"on {day_text(time)}: {' and '.join(told)}") from None
            raise InputError(
                f"{asset} has two different values on {day_text(time)}: {' and '.join(told)}. "
                + advice
            ) from None

    def _claims(self, time: np.datetime64, asset: str) -> Iterator[tuple[float, Piece, int]]:
        for (piece, answers), assets in zip(self._jobs, self._assets_of, strict=True):
            if asset not in assets:
                continue
            for each in read_piece(piece, self._options, answers).fragments:
                on_date = np.isin(each.time_of_row, np.flatnonzero(each.times == time))
                own = [at for at, name in enumerate(each.assets) if name == asset]
                if each.asset_of_row is not None:
                    on_date, own = on_date & np.isin(each.asset_of_row, own), [0]
                for row in np.flatnonzero(on_date):
                    for value in each.values[row, own]:
                        if not np.isnan(value):
                            yield float(value), piece, int(row)


def read_table(
    table: object,
    name: str,
    options: ReadOptions,
    exclude: Sequence[str],
    diagnostics: Diagnostics,
    intraday: bool = False,
    rename: Mapping[str, str] | None = None,
) -> TableReader:
    """The reader of a table in memory. Nothing is written."""
    source = MemoryTable.of(collected(table, name), name, options)
    run = Executor().map_values
    return TableReader([source], options, exclude, run, "", False, diagnostics, intraday, rename)


def open_files(
    sources: Sequence[InputFile],
    options: IndexOptions,
    executor: Executor,
    scratch: str,
    diagnostics: Diagnostics,
    intraday: bool = False,
) -> tuple[TableReader, Panel]:
    run = executor.map_values
    files = TableReader(
        sources, options, options.exclude, run, scratch, True, diagnostics, intraday, options.rename
    )
    if not is_local(scratch):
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
    )


def read_files(
    sources: Sequence[InputFile], options: ReadOptions, diagnostics: Diagnostics
) -> TableReader:
    """The reader of files whose numbers are to stay in this process's memory."""
    with tempfile.TemporaryDirectory(prefix="fcix-") as scratch:
        run = ThreadExecutor().map_values
        return TableReader(sources, options, (), run, scratch, False, diagnostics)
