"""The reader's second step: parse every piece, and again those that misjudged what all show."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from fcix_dask.errors import Diagnostics, counted
from fcix_dask.inputs.fetching import fetching_once
from fcix_dask.inputs.infer.consensus import settle
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.precedent import Precedent
from fcix_dask.inputs.reader import pivot
from fcix_dask.inputs.reader.batches import Map, in_batches
from fcix_dask.inputs.reader.fragments import read_piece
from fcix_dask.inputs.reader.parse_counts import report_counts
from fcix_dask.inputs.reader.piece_values import Answers, Fragment, ParsedPiece
from fcix_dask.inputs.reader.pieces import Piece
from fcix_dask.inputs.reader.spill import NamedFile, spill_named
from fcix_dask.inputs.reader.thinning import has_shared_stamps, thinned
from fcix_dask.intervals import Interval
from fcix_dask.settings import ReadOptions


@dataclass(frozen=True)
class _ParsedBatch:
    """What one task made of its pieces. Their numbers are `held` in memory or `spilled`."""

    readings: list[ParsedPiece]
    held: list[Fragment]
    spilled: list[NamedFile]
    n_weights: int
    has_trades: bool


@fetching_once()
def _read_batch(
    options: ReadOptions,
    scratch: str | None,
    interval: Interval | None,
    jobs: list[tuple[Piece, Answers]],
) -> _ParsedBatch:
    readings = [read_piece(piece, options, answers) for piece, answers in jobs]
    fragments = [each for reading in readings for each in reading.fragments if each.assets]
    weights = fragments if options.values == ValueKind.WEIGHTS else []
    priced = [pivot.only_priced(each) for each in fragments]
    has_trades = False
    if interval and any(reading.intraday for reading in readings):
        has_trades = any(map(has_shared_stamps, priced))
        priced = [thinned(each, interval) for each in priced]
    return _ParsedBatch(
        [reading.without_numbers() for reading in readings],
        [] if scratch else priced,
        spill_named(priced, scratch) if scratch else [],
        sum(int(np.count_nonzero(each.values > 0)) for each in weights),
        has_trades,
    )


@dataclass(frozen=True)
class ParsedInput:
    """All the pieces, each with the answers that it was read by and with what it held."""

    pieces: list[Piece]
    answers: list[Answers]
    readings: list[ParsedPiece]
    held: list[Fragment]
    spilled: list[NamedFile]
    n_weights: int
    notes: list[str]
    has_trades: bool  # whether thinning met two rows of an asset with one stamp

    @property
    def may_share_stamps(self) -> bool:
        """Whether two thinned pieces of one file may rightly have a price with one stamp."""
        n_files = len({id(piece.table) for piece in self.pieces})
        return n_files == 1 or (self.has_trades and n_files < len(self.pieces))

    @property
    def next_day(self) -> list[str]:
        """The assets whose bars were dated on the day after their stamps."""
        return sorted(set().union(*(each.next_day for each in self.answers)))

    def tell(self, diagnostics: Diagnostics) -> None:
        """Say what was decided, and what was done with odd rows."""
        for note in self.notes:
            diagnostics.note(note)
        pairs = [
            (piece.table.name, own) for piece, own in zip(self.pieces, self.readings, strict=True)
        ]
        files: dict[str, list[str]] = {}
        for name, reading in pairs:
            for warning in reading.warnings:
                files.setdefault(warning, []).append(name)
        for warning, (name, *others) in files.items():
            more = f" The same holds for {counted(len(others), 'other file')}." if others else ""
            diagnostics.warn(f"{name} {warning}.{more}")
        report_counts(((name, reading.parse_counts) for name, reading in pairs), diagnostics)


def parse_pieces(
    pieces: list[Piece],
    options: ReadOptions,
    precedent: Precedent,
    run: Map,
    scratch: str | None,
    interval: Interval | None,
) -> ParsedInput:
    """With a `scratch` folder the numbers wait there, and otherwise in memory.

    Prices with times of day are thinned for any `interval`.
    """
    work, first = (
        partial(_read_batch, options, scratch, interval),
        Answers(intraday=precedent.intraday),
    )
    groups = in_batches(range(len(pieces)), lambda at: pieces[at].weight)
    batches = run("parse-prices", work, [[(pieces[at], first) for at in each] for each in groups])
    readings = [reading for batch in batches for reading in batch.readings]
    tables = [piece.table for piece in pieces]
    answers, notes = settle(list(zip(tables, readings, strict=True)), options, precedent)
    again = [
        number
        for number, group in enumerate(groups)
        if not all(readings[at].agrees_with(answers[at]) for at in group)
    ]
    if again:
        jobs = [[(pieces[at], answers[at]) for at in groups[number]] for number in again]
        for number, batch in zip(again, run("parse-again", work, jobs), strict=True):
            batches[number] = batch
    return ParsedInput(
        pieces,
        answers,
        [reading for batch in batches for reading in batch.readings],
        [each for batch in batches for each in batch.held],
        [each for batch in batches for each in batch.spilled],
        sum(batch.n_weights for batch in batches),
        notes,
        any(batch.has_trades for batch in batches),
    )
