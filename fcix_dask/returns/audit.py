"""The record of every price, return, date and asset that was set aside."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np
import pandas as pd

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.errors import counted, some
from fcix_dask.spelling import for_command, option
from fcix_dask.stamps import stamp_text

COLUMNS = ("kind", "date", "asset", "value", "reason")


class Reason(Enum):
    """Why something was set aside: what it was, and the words for it."""

    BAD_PRICE = "price", "not a positive number"
    BAD_RETURN = "return", "a loss of 100% or more, or not finite"
    THIN_DATE = "date", f"too few of the listed assets have a price ({option('min_coverage')})"
    HOLIDAY = "date", f"a holiday, as nearly all prices are unchanged ({option('holidays')})"
    OVERNIGHT = "date", f"its returns span a break between sessions ({option('overnight')})"
    STALE = "run", f"of unchanged prices, absent from this date until it moves ({option('stale')})"
    GAP = "move", f"lost across a gap in the prices ({option('gaps')})"
    MANY_GAPS = "asset", f"with this many moves lost across gaps in its prices ({option('gaps')})"
    OVERRIDDEN = "return", f"dropped by {option('overrides')}"
    KEPT_OLD = "return", "restated by an update; the stored one was kept"
    TOOK_NEW = "return", "restated by an update; the new one was taken"
    LARGE_MOVE = "return", f"beyond the screen ({option('max_move')})"
    NO_PAIR = "date", "fewer than two returns"
    EXCLUDED = "asset", f"named by {option('exclude')}"
    INCOMPLETE = "asset", f"has a gap ({option('missing', 'drop')})"
    NOT_A_MEMBER = "asset", f"never a member on these dates ({option('members')})"
    UNUSED = "asset", "no return on a date that has a value"

    @property
    def stored(self) -> tuple[str, str]:
        return self.value[0], for_command(self.value[1])


# The reasons that arise while files are read, which no later fit can work out again.
FROM_READING = (
    Reason.BAD_PRICE,
    Reason.BAD_RETURN,
    Reason.THIN_DATE,
    Reason.HOLIDAY,
    Reason.KEPT_OLD,
    Reason.TOOK_NEW,
    Reason.EXCLUDED,
)

AuditEntry = tuple[str, str, str, float | None, str]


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

    def entries(self, reason: Reason, times: Times, assets: Sequence[str]) -> list[AuditEntry]:
        kind, words = reason.stored
        cells = zip(stamp_text(times[self.rows]), self.columns, self.values.tolist(), strict=True)
        return [
            (kind, date, assets[column], None if np.isnan(value) else value, words)
            for date, column, value in cells
        ]


def date_entries(reason: Reason, times: Times) -> list[AuditEntry]:
    kind, words = reason.stored
    return [(kind, date, "", None, words) for date in stamp_text(times)]


def asset_entries(reason: Reason, assets: Sequence[str]) -> list[AuditEntry]:
    kind, words = reason.stored
    return [(kind, "", asset, None, words) for asset in assets]


def from_text(row: Sequence[str]) -> AuditEntry:
    kind, date, asset, value, words = row
    np.datetime64(date)  # A spreadsheet rewrites dates, and that must not pass.
    return kind, date, asset, float(value) if value else None, words


def summarise(entries: Sequence[AuditEntry]) -> list[str]:
    """One line for each reason, with the assets or dates that it hit most."""
    tallies: dict[tuple[str, str], dict[str, int]] = {}
    for kind, date, asset, _, words in entries:
        tally = tallies.setdefault((kind, words), {})
        tally[asset or date] = tally.get(asset or date, 0) + 1
    lines, spelled = [], {reason.stored[1]: reason.value[1] for reason in Reason}
    for (kind, words), tally in tallies.items():
        ranked = sorted(tally.items(), key=lambda item: -item[1])
        names = some((f"{name} ({n:,})" if n > 1 else name for name, n in ranked), most=4)
        lines.append(f"{counted(sum(tally.values()), kind)}, {spelled.get(words, words)}: {names}")
    return lines


def audit_table(entries: Sequence[AuditEntry]) -> pd.DataFrame:
    table = pd.DataFrame(entries, columns=COLUMNS)
    dates = pd.to_datetime(table["date"], format="ISO8601")
    return table.assign(date=dates, value=table["value"].astype(float))
