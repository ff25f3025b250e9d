"""A table of weights. It can be as large as the prices, so its numbers stay where they lie."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.errors import Diagnostics
from fcix_dask.inputs.names import assets_named
from fcix_dask.market_hours import DAY, market_days
from fcix_dask.messages import option
from fcix_dask.parallel.lazy import Lazy, Rows
from fcix_dask.stamps import day_text, period
from fcix_dask.store.sizes import CHUNK_BYTES, bytes_of

# The date of a table that has none. As an integer it comes before every other.
UNDATED = np.datetime64("NaT", "ns")
# An optimiser's zero may be this far below 0, as a share of the largest weight.
_SOLVER_NOISE = 1e-5
_CASH = re.compile(
    r"(?<![a-z])(f?cash(?! (cows|flow))|money (market|fund)|sweep|deposit account|pending activity"
    r"|margin (balance|loan|debit)|debit balance|net debit|barmittel|kasse|liquidität)(?![a-z])"
    r"|^\W*(usd|eur|gbp|jpy|chf|cad|aud|nzd|hkd|sgd|cny|inr|sek|dkk|u\.?s\.? dollars?|euro)"
    r"( cur(re)?ncy)?\W*(\(no ticker\))?$"
    r"|^(?-i:[A-Z]{3}XX)\W*$",  # the tickers of American money market funds
    re.IGNORECASE,
)
# This follows the name of a holding whose quantity is known, but not its price. Its value is 0.
NO_VALUE = " (value unknown)"


def names_cash(text: str) -> bool:
    """Whether the name or the description of a holding that has no prices says that it is cash."""
    return bool(_CASH.search(text))


@dataclass(frozen=True)
class Weights:
    """A snapshot for each of the `times`, with a column for each of the `names`. NaN is no weight.

    A short position is negative. `assets` has the asset that each name stands for, or '', once they
    have been matched. Weights that `are_quantities` must be given their values before any use.
    """

    times: Times
    names: list[str]
    rows: Rows
    assets: Sequence[str] = ()
    are_quantities: bool = False

    @classmethod
    def in_memory(cls, times: Times, names: list[str], table: Floats) -> Self:
        return cls(times, names, lambda start, stop: Lazy.of(table[start:stop]))

    @property
    def ticks(self) -> Ints:
        """The times as integers, by which UNDATED sorts first and equals itself."""
        return self.times.view(np.int64)

    @property
    def is_dated(self) -> bool:
        return not np.isnat(self.times[-1])

    @property
    def is_cash(self) -> Bools:
        """Which of the names are cash, once they have been matched."""
        pairs = zip(self.names, self.assets, strict=True)
        return np.array([not asset and names_cash(name) for name, asset in pairs])

    @property
    def chunk_rows(self) -> int:
        """Snapshots in a chunk. It is small, as a block of returns may need only one of them."""
        most = CHUNK_BYTES // 8 // bytes_of(len(self.names))
        return max(1, min(most, max(len(self.times), 16)))

    def date_of(self, snapshot: int) -> str | None:
        return None if np.isnat(time := self.times[snapshot]) else day_text(time)

    def first_rows(self, times: Times) -> Ints:
        """For each snapshot, the first of the `times` after it. A plain date means all that day."""
        ticks = self.ticks
        _, days, sizes = np.unique(ticks // DAY, return_inverse=True, return_counts=True)
        after_day, after_instant = (
            stamps.astype("M8[ns]").view(np.int64).searchsorted(ticks, "right")
            for stamps in (market_days(times), times)
        )
        is_day = (ticks % DAY == 0) & (sizes[days] == 1)
        return np.maximum.accumulate(np.where(is_day, after_day, after_instant))

    def in_force(self, times: Times) -> Ints:
        """The snapshot that holds on each of the `times`, or -1 before the first."""
        return self.first_rows(times).searchsorted(np.arange(len(times)), "right") - 1

    def matched(
        self, assets: Sequence[str], renames: Mapping[str, str], diagnostics: Diagnostics
    ) -> Self:
        found = assets_named(self.names, assets, renames, option("weights"), diagnostics)
        return replace(self, assets=[found.get(name, "") for name in self.names])

    def dated(self, time: np.datetime64) -> Self:
        """A lone snapshot under this date."""
        return replace(self, times=np.array([time], "M8[ns]"))

    def snapshot(self, number: int) -> Floats:
        """One snapshot's weights, read now."""
        return np.asarray(self.rows(number, number + 1).value()[0])

    def read(self, snapshots: Ints) -> Lazy:
        """These snapshots, which must be in order, as one table."""
        first, last = int(snapshots[0]), int(snapshots[-1])
        if last - first + 1 == len(snapshots):
            return self.rows(first, last + 1)
        pieces = _pieces(self, snapshots, np.arange(len(snapshots)), np.arange(len(self.names)))
        return Lazy(partial(_assemble, pieces, (len(snapshots), len(self.names))))


class _Piece(NamedTuple):
    """Some `rows` of a block, and the `places` and `columns` to which they go. -1 is nowhere."""

    block: Lazy
    rows: Ints
    places: Ints
    columns: Ints


def _pieces(weights: Weights, snapshots: Ints, places: Ints, columns: Ints) -> list[_Piece]:
    """A piece for each chunk, so that the snapshots in between are never all in memory."""
    pieces, chunks = [], snapshots // weights.chunk_rows
    for chunk in np.unique(chunks):
        own = snapshots[chunks == chunk]
        block = weights.rows(int(own[0]), int(own[-1]) + 1)
        pieces.append(_Piece(block, own - own[0], places[chunks == chunk], columns))
    return pieces


def _assemble(pieces: Sequence[_Piece], shape: tuple[int, int]) -> Floats:
    table = np.full(shape, np.nan)
    for block, rows, places, columns in pieces:
        wanted = columns >= 0
        table[np.ix_(places, columns[wanted])] = block.value()[np.ix_(rows, wanted)]
    return table


def snapshot_time(date: str, times: Times) -> np.datetime64:
    """The date of a snapshot that is held at the end of an ISO `date`, or of the 'latest' time."""
    if date == "latest":
        return np.datetime64(times[-1])
    end = period(date)[1]
    return end if len(date) > 10 else end.astype("M8[D]").astype("M8[ns]")


def combined(parts: Sequence[tuple[Weights, Ints]], names: list[str]) -> Weights:
    """Some snapshots of each table, in order of date and under these `names`. No date is twice."""
    ticks = np.sort(np.concatenate([table.ticks[chosen] for table, chosen in parts]))
    column_of = {name: at for at, name in enumerate(names)}
    columns = [np.array([column_of.get(name, -1) for name in table.names]) for table, _ in parts]

    def rows(start: int, stop: int) -> Lazy:
        pieces = []
        for (table, chosen), own_columns in zip(parts, columns, strict=True):
            places = ticks.searchsorted(table.ticks[chosen]) - start
            inside = (places >= 0) & (places < stop - start)
            pieces += _pieces(table, chosen[inside], places[inside], own_columns)
        return Lazy(partial(_assemble, pieces, (stop - start, len(names))))

    return Weights(ticks.view("M8[ns]"), names, rows, are_quantities=parts[0][0].are_quantities)


def without_noise(snapshots: Floats) -> Floats:
    """A copy with 0 for no weight, and for a weight that is negative only by rounding."""
    table = np.array(snapshots, order="C")
    np.copyto(table, 0.0, where=np.isnan(table))
    if table.min() < 0:
        table[(table < 0) & (table > -_SOLVER_NOISE * table.max(axis=-1, keepdims=True))] = 0
    return table
