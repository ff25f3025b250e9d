"""What the judgement has decided about doubtful returns, as a table that travels with a block."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fcix_dask._types import Ints, Times
from fcix_dask.inputs.side_tables.overrides import EVERY_ASSET
from fcix_dask.returns.audit import Cells
from fcix_dask.stamps import stamp_text


class Kind(StrEnum):
    """What was seen. These are the kinds of suspects.csv, and folders store their values."""

    SESSION = "session"  # a day of bars outside the usual hours or weekdays
    COPY = "copy"  # a day of bars that repeats an earlier one
    JUNK = "junk"  # an asset with wrong prices throughout
    IDLE = "idle"  # a run of unchanged prices
    RESUMED = "resumed"  # the move that ends such a run
    GAP = "gap"  # the move that ends a gap, which the stored returns lack
    STALE = "stale"  # this and the next two are of many assets on one date
    REPEAT = "repeat"
    UNIT = "unit"
    WEEKDAY = "weekday"
    REVERSAL = "reversal"
    SPLIT = "split"
    RISE = "rise"
    JUMP = "jump"
    COLLAPSE = "collapse"
    SURGE = "surge"


class Effect(StrEnum):
    """What becomes of the returns that a verdict is about."""

    DROP = "drop"  # they count nowhere
    UNFITTED = "unfitted"  # they count in returns, but the index leaves them out
    CAPPED = "capped"  # they count in full in returns, and the index takes them at `max_move`
    NONE = "none"  # they stay as they are, and are only listed


WHOLE_SESSIONS = (Kind.SESSION, Kind.COPY)
SIGNS = (Kind.STALE, Kind.REPEAT, Kind.UNIT)
SINGLES = (Kind.REVERSAL, Kind.SPLIT, Kind.RISE, Kind.JUMP, Kind.COLLAPSE, Kind.SURGE)
ALL_ASSETS = -1
# A verdict is about one column, or ALL_ASSETS, from the row `first` up to `stop`.
_FIELDS = np.dtype(
    [
        ("column", int),
        ("first", int),
        ("stop", int),
        ("kind", "U8"),
        ("effect", "U8"),
        ("value", float),
    ]
)
Verdicts = NDArray[np.void]
STORED_COLUMNS = ("asset", "first", "last", "kind", "effect", "value")


def verdicts_on(
    columns: ArrayLike,
    first: ArrayLike,
    stop: ArrayLike,
    kind: ArrayLike,
    effect: ArrayLike,
    value: ArrayLike = np.nan,
) -> Verdicts:
    """Make verdicts from their fields, of which each is one value for all or one for each."""
    fields = np.broadcast_arrays(*map(np.atleast_1d, (columns, first, stop, kind, effect, value)))
    return np.asarray(np.rec.fromarrays(fields, _FIELDS)).view(_FIELDS)


def no_verdicts() -> Verdicts:
    return np.empty(0, _FIELDS)


def with_effect(verdicts: Verdicts) -> Verdicts:
    return verdicts[verdicts["effect"] != Effect.NONE]


def first_cells(verdicts: Verdicts) -> Cells:
    """The first return that each verdict is about, with the verdict's value."""
    return Cells(verdicts["first"], verdicts["column"], verdicts["value"])


def as_spans(verdicts: Verdicts) -> Ints:
    """The verdicts as rows of (column, first row, row to stop at)."""
    return np.column_stack([verdicts[name] for name in ("column", "first", "stop")])


def in_columns(verdicts: Verdicts, places: Ints) -> Verdicts:
    """The verdicts with each column moved to its place. Those whose place is -1 are left out."""
    columns = np.append(places, ALL_ASSETS)[verdicts["column"]]
    kept = np.flatnonzero((columns >= 0) | (verdicts["column"] == ALL_ASSETS))
    moved = verdicts.take(kept)
    moved["column"] = columns[kept]
    return moved


def first_difference(
    earlier: Verdicts, earlier_times: Times, later: Verdicts, later_times: Times
) -> np.datetime64:
    """The first date that two judgements fit differently, or an instant after those they share."""
    last = min(earlier_times[-1], later_times[-1])

    def on_shared_dates(verdicts: Verdicts, times: Times) -> set[tuple[int, int, int, str]]:
        fitted = with_effect(verdicts[verdicts["kind"] != Kind.GAP])
        fitted = fitted[times[fitted["first"]] <= last]
        begins, ends = times[fitted["first"]], np.minimum(times[fitted["stop"] - 1], last)
        fields = begins, ends, fitted["column"], fitted["effect"]
        return set(zip(*(each.tolist() for each in fields), strict=True))

    changed = on_shared_dates(earlier, earlier_times) ^ on_shared_dates(later, later_times)
    return np.datetime64(min(changed)[0], "ns") if changed else last + np.timedelta64(1, "ns")


def as_records(verdicts: Verdicts, times: Times, assets: Sequence[str]) -> list[tuple[Any, ...]]:
    """The verdicts that have an effect, by name and date, in the order of STORED_COLUMNS."""
    verdicts, names = with_effect(verdicts), [*assets, EVERY_ASSET]
    return list(
        zip(
            [names[column] for column in verdicts["column"]],
            stamp_text(times[verdicts["first"]]),
            stamp_text(times[verdicts["stop"] - 1]),
            *(verdicts[name].tolist() for name in ("kind", "effect", "value")),
            strict=True,
        )
    )


def from_records(
    records: Sequence[tuple[Any, ...]], times: Times, assets: Sequence[str]
) -> Verdicts:
    """The verdicts that `as_records` gave, as far as they are of these dates and assets."""
    columns = {asset: at for at, asset in enumerate(assets)} | {EVERY_ASSET: ALL_ASSETS}
    if not (known := [record for record in records if record[0] in columns]):
        return no_verdicts()
    names, first, last, kinds, effects, values = zip(*known, strict=True)
    verdicts = verdicts_on(
        [columns[name] for name in names],
        times.searchsorted(np.array(first, "M8[ns]")),
        times.searchsorted(np.array(last, "M8[ns]"), "right"),
        kinds,
        effects,
        np.array(values, float),
    )
    return verdicts[verdicts["first"] < verdicts["stop"]]
