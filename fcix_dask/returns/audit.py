"""The record of every price, return, date and asset that was set aside."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.errors import counted, some
from fcix_dask.messages import option
from fcix_dask.stamps import stamp_text

COLUMNS = ("kind", "date", "asset", "value", "reason")


class Reason(Enum):
    """Why something was set aside. The value is the `kind` and the `reason` that folders store.

    Those texts are the codes by which stored rows are known, so they never change. To reword what
    users are told, change `_WORDING`.
    """

    BAD_PRICE = "price", "not a positive number"
    BAD_RETURN = "return", "a loss of 100% or more, or not finite"
    THIN_DATE = "date", "too few of the listed assets have a price (--min-coverage)"
    HOLIDAY = "date", "a holiday, as nearly all prices are unchanged (--holidays)"
    OVERNIGHT = "date", "its returns span a break between sessions (--overnight)"
    HOURS = "day", "with this many stamps outside the regular session (--hours)"
    STALE = "run", "of unchanged prices, absent from this date until it moves (--stale)"
    GAP = "move", "lost across a gap in the prices (--gaps)"
    MANY_GAPS = "asset", "with this many moves lost across gaps in its prices (--gaps)"
    RUN_END = "move", "ends a stale run, so the index leaves it out (--gaps)"
    SESSION = "date", "a session outside the usual hours or weekdays (--errors)"
    COPY = "date", "a session that repeats an earlier day's bars (--errors)"
    JUNK = "asset", "with this many spikes and very large moves (--errors)"
    ODD_DATE = "return", "from a price that is stale, repeated or in another unit (--errors)"
    WRONG_PRICE = "return", "to or from a wrong price (--errors)"
    SPLIT = "return", "a split that was not adjusted for (--errors)"
    CAPPED = "return", "real and counted, but the fit takes it at the limit (--max-move)"
    OVERRIDDEN = "return", "dropped by --overrides"
    KEPT_OLD = "return", "restated by an update; the stored one was kept"
    TOOK_NEW = "return", "restated by an update; the new one was taken"
    LARGE_MOVE = "return", "beyond the screen (--max-move)"
    NO_PAIR = "date", "fewer than two returns"
    EXCLUDED = "asset", "named by --exclude"
    INCOMPLETE = "asset", "has a gap (--missing drop)"
    NOT_A_MEMBER = "asset", "never a member on these dates (--members)"
    UNUSED = "asset", "no return on a date that has a value"
    NO_WEIGHT = "asset", "no weight on any date on which it has a return (--weights)"
    BEFORE_WEIGHTS = "date", "before the first weights are in force (--weights)"
    NEXT_DAY = "asset", "stamped on the evening before, and dated a day later (--bar-day)"

    @property
    def kind(self) -> str:
        return self.value[0]

    @property
    def code(self) -> str:
        return self.value[1]

    @property
    def wording(self) -> str:
        """The reason as messages give it."""
        return _WORDING.get(self, self.code)


# Each follows a count of the reason's kind, as in "3 dates", where the stored code does not.
_WORDING = {
    Reason.BAD_PRICE: "with no positive value",
    Reason.BAD_RETURN: "with a loss of 100% or more, or no finite value",
    Reason.THIN_DATE: f"on which too few assets have a price ({option('min_coverage')})",
    Reason.HOLIDAY: f"taken for a holiday, as hardly a price changed ({option('holidays')})",
    Reason.OVERNIGHT: f"whose returns span a night or a break in trading ({option('overnight')})",
    Reason.HOURS: f"in part: their bars outside the regular session ({option('hours')})",
    Reason.STALE: f"of unchanged prices, during which the asset is absent ({option('stale')})",
    Reason.MANY_GAPS: f"with moves lost across gaps in the prices ({option('gaps')})",
    Reason.GAP: f"across a gap in the prices, which the index leaves out ({option('gaps')})",
    Reason.OVERRIDDEN: f"dropped by {option('overrides')}",
    Reason.KEPT_OLD: "restated by an update, where the stored value was kept",
    Reason.TOOK_NEW: "restated by an update, where the new value was taken",
    Reason.NO_PAIR: "with fewer than two returns",
    Reason.EXCLUDED: f"named by {option('exclude')}",
    Reason.INCOMPLETE: f"with a gap ({option('missing', 'drop')})",
    Reason.NOT_A_MEMBER: f"with no membership on these dates ({option('members')})",
    Reason.UNUSED: "with no return on any date of the index",
    Reason.NO_WEIGHT: f"with returns but no weight on their dates ({option('weights')})",
    Reason.BEFORE_WEIGHTS: f"before the first weights are in force ({option('weights')})",
}
# The summary has one line for all of these. Each has a noun, and the words that follow its count.
ERROR_WORDING = {
    Reason.SESSION: ("session", " at unusual times"),
    Reason.COPY: ("session", " with an earlier day's bars"),
    Reason.JUNK: ("junk asset", ""),
    Reason.ODD_DATE: ("return", " on dates with bad prices"),
    Reason.WRONG_PRICE: ("return", " of wrong prices"),
    Reason.SPLIT: ("unadjusted split", ""),
}

# These have a note of their own, are listed as news, or go with their run.
_TOLD_ELSEWHERE = (Reason.NEXT_DAY, Reason.CAPPED, Reason.RUN_END)

# The reasons that arise while files are read, which no later fit can work out again.
FROM_READING = (
    Reason.BAD_PRICE,
    Reason.BAD_RETURN,
    Reason.THIN_DATE,
    Reason.HOLIDAY,
    Reason.HOURS,
    Reason.KEPT_OLD,
    Reason.TOOK_NEW,
    Reason.EXCLUDED,
    Reason.NEXT_DAY,
)

# An entry as it is stored, in the order of COLUMNS.
AuditRow = tuple[str, str, str, float | None, str]


class AuditEntry(NamedTuple):
    """One thing that was set aside. The date or the asset is empty if it applies to all."""

    reason: Reason
    date: str = ""
    asset: str = ""
    value: float | None = None

    @classmethod
    def from_row(cls, row: Sequence[Any]) -> "AuditEntry":
        """The entry of a stored row. Raises ValueError if its code is not one of ours."""
        kind, date, asset, value, code = row
        return cls(Reason((kind, code)), date, asset, value)

    def as_row(self) -> AuditRow:
        return self.reason.kind, self.date, self.asset, self.value, self.reason.code


def as_rows(entries: Iterable[AuditEntry]) -> list[AuditRow]:
    return [each.as_row() for each in entries]


@dataclass(frozen=True)
class Cells:
    """Some cells of a (time, asset) table, by position."""

    rows: Ints
    columns: Ints
    values: Floats

    @classmethod
    def none(cls) -> "Cells":
        return cls(np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0))

    @classmethod
    def where(cls, chosen: Bools, values: np.ndarray, first_row: int) -> "Cells":
        # Searching the flat array is several times faster, and in its own order spares a copy.
        if chosen.strides[0] < chosen.strides[1] and np.count_nonzero(chosen) < chosen.size / 100:
            columns, rows = np.divmod(np.flatnonzero(chosen.T), chosen.shape[0])
            places = np.sort(rows * chosen.shape[1] + columns)
        else:
            places = np.flatnonzero(chosen)
        rows, columns = np.divmod(places, chosen.shape[1])
        return cls(rows + first_row, columns, values[rows, columns])

    @classmethod
    def join(cls, parts: Sequence["Cells"]) -> "Cells":
        parts = [cls.none(), *parts]
        return cls(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.values for part in parts]),
        )

    def take(self, chosen: Bools) -> "Cells":
        return Cells(self.rows[chosen], self.columns[chosen], self.values[chosen])

    def in_order(self) -> "Cells":
        order = np.lexsort((self.columns, self.rows))
        return Cells(self.rows[order], self.columns[order], self.values[order])

    def distinct(self) -> "Cells":
        """Each cell once, in order."""
        _, firsts = np.unique((self.rows << 32) + self.columns, return_index=True)
        return Cells(self.rows[firsts], self.columns[firsts], self.values[firsts])

    def entries(self, reason: Reason, times: Times, assets: Sequence[str]) -> list[AuditEntry]:
        rows, date_of_cell = np.unique(self.rows, return_inverse=True)
        dates = stamp_text(times[rows])
        cells = zip(date_of_cell.tolist(), self.columns.tolist(), self.values.tolist(), strict=True)
        return [
            AuditEntry(reason, dates[date], assets[column], None if math.isnan(value) else value)
            for date, column, value in cells
        ]


def date_entries(reason: Reason, times: Times) -> list[AuditEntry]:
    return [AuditEntry(reason, date) for date in stamp_text(times)]


def asset_entries(reason: Reason, assets: Sequence[str]) -> list[AuditEntry]:
    return [AuditEntry(reason, asset=asset) for asset in assets]


def from_text(row: Sequence[str]) -> AuditEntry:
    kind, date, asset, value, words = row
    np.datetime64(date)  # A spreadsheet rewrites dates, and that must not pass.
    return AuditEntry.from_row((kind, date, asset, float(value) if value else None, words))


def worth_counting(entries: Sequence[AuditEntry]) -> list[AuditEntry]:
    """The entries without the single faults of a junk asset, which is left out altogether."""
    junk = {entry.asset for entry in entries if entry.reason is Reason.JUNK}
    return [entry for entry in entries if entry.asset not in junk or entry.reason is Reason.JUNK]


def summarise(
    entries: Sequence[AuditEntry], max_move: float | None, is_compounded: bool = False
) -> list[str]:
    """One line for the errors and one for each other reason, with the assets or dates hit most."""
    # A week or a month takes in the moves across its gaps.
    untold = (*_TOLD_ELSEWHERE, Reason.GAP) if is_compounded else _TOLD_ELSEWHERE
    hit: dict[Reason, list[str]] = {}
    for each in worth_counting(entries):
        if each.reason not in untold:
            name = each.date if each.reason is Reason.ODD_DATE else each.asset or each.date
            hit.setdefault(each.reason, []).append(name)
    errors = [
        f"{counted(len(names), noun)}{words} ({some(dict(Counter(names).most_common()), 2)})"
        for reason, (noun, words) in ERROR_WORDING.items()
        if (names := hit.pop(reason, None))
    ]
    lines = [f"As errors: {', '.join(errors)}"] if errors else []
    for reason, names in hit.items():
        ranked = (f"{name} ({n:,})" if n > 1 else name for name, n in Counter(names).most_common())
        why = reason.wording
        if reason is Reason.LARGE_MOVE:
            limit = max_move or np.inf
            why = f"in which a price changed by over a factor of {limit:g} ({option('max_move')})"
        lines.append(f"{counted(len(names), reason.kind)} {why}: {some(ranked, 4)}")
    return lines


def audit_table(entries: Sequence[AuditEntry]) -> pd.DataFrame:
    table = pd.DataFrame(as_rows(entries), columns=COLUMNS)
    dates = pd.to_datetime(table["date"], format="ISO8601")
    return table.assign(date=dates, value=table["value"].astype(float))
