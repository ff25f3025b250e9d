"""The list of suspects: what the judgement set aside or doubts, and what led a date or a year."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fcix_dask._types import Ints, Times
from fcix_dask.inputs.side_tables.overrides import EVERY_ASSET, Override
from fcix_dask.market_hours import market_days
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.inspection import Inspection
from fcix_dask.returns.large_moves import LARGE
from fcix_dask.returns.rules import Rules, among
from fcix_dask.returns.verdicts import (
    ALL_ASSETS,
    SIGNS,
    SINGLES,
    WHOLE_SESSIONS,
    Effect,
    Kind,
    Verdicts,
    first_cells,
)
from fcix_dask.stamps import day_text, stamp_text

COLUMNS = ("asset", "date", "action", "kind", "value", "share")

# Among a few assets one always leads, so its move must also be this many usual deviations.
_FEWEST_ASSETS, _FEWEST_DEVIATIONS = 10, 7
_YEAR_SHARE, _TIMES_FAIR_SHARE, _FEWEST_DATES = 0.1, 5, 10

# Real markets have such moves, dates and years, so they are listed but are nothing to check.
NEWS = (Kind.COLLAPSE.value, Kind.SURGE.value, "dominant", "volatile")


class Suspect(NamedTuple):
    """A row of suspects.csv. Its `action` is 'drop' if it was set aside.

    `value` is the gross return. `share` is of its date or year; for a session, of the index if it
    stays in; and for a whole date, of that date's prices.
    """

    asset: str
    date: str
    action: str
    kind: str
    value: float | None
    share: float | None

    @property
    def needs_check(self) -> bool:
        return not self.action and self.kind not in NEWS

    @property
    def is_of_whole_date(self) -> bool:
        return self.asset == EVERY_ASSET


@dataclass(frozen=True)
class Suspects:
    """Errors that were set aside, then doubts, then news; within each, what matters most first.

    The doubts make the `share` of the index's sum. The checks count all assets alike, so those
    of a weighted index `ignore_weights`.
    """

    rows: list[Suspect] = field(default_factory=list)
    share: float = 0.0
    ignore_weights: bool = False

    @property
    def are_alarming(self) -> bool:
        return any(row.needs_check for row in self.rows)


class _Ranked(NamedTuple):
    """A suspect, and the `part` that it has or would have in the sum of the index."""

    row: Suspect
    part: float


def _dominant(inspection: Inspection) -> Cells:
    """The returns that make over half of their date, if that is high or they are large."""
    variance, widest = inspection.variance[inspection.counts > 1], inspection.widest
    square = (np.log(widest.values) - inspection.mean) ** 2
    return widest.take(
        (inspection.counts >= _FEWEST_ASSETS)
        & ((inspection.variance > np.quantile(variance, 0.95)) | (square > np.log(LARGE) ** 2))
        & (square > inspection.squares / 2)
        & (square > _FEWEST_DEVIATIONS**2 * np.median(variance))
    )


def _year_limit(inspection: Inspection, years: Ints, year: int) -> tuple[Ints, float]:
    """The year's dates, and the part of its index beyond which an asset is suspect."""
    low, high = years.searchsorted([year, year + 1])
    rows = low + np.flatnonzero(inspection.counts[low:high] > 1)
    if len(rows) < _FEWEST_DATES:
        return rows, np.inf
    share = max(_YEAR_SHARE, _TIMES_FAIR_SHARE / inspection.counts[rows].mean())
    return rows, float(share * inspection.yearly[year].sum())


def _as_spans(cells: Cells) -> Ints:
    return np.column_stack([cells.columns, cells.rows, cells.rows + 1])


def _single_returns(
    inspection: Inspection, verdicts: Verdicts, rules: Rules, years: Ints
) -> pd.DataFrame:
    """`part` is what each adds to the sum of the index, and `share` that over its date's.

    One that `is_out` of the index gets the figures that it would have had.
    """
    judged, leading = verdicts[np.isin(verdicts["kind"], SINGLES)], _dominant(inspection)
    cells = Cells.join([first_cells(judged), leading])
    is_out = among(_as_spans(inspection.errors), cells)
    # Only the returns of members that have a weight are inspected.
    is_in = among(_as_spans(Cells.join([inspection.large, leading])), cells)
    limit = rules.max_move or np.inf
    fitted = np.where(is_out, cells.values, cells.values.clip(1 / limit, limit))
    fitted[len(judged) :] = leading.values
    square, counts = (
        (np.log(fitted) - inspection.mean[cells.rows]) ** 2,
        inspection.counts[cells.rows],
    )
    square = np.where(is_out, square * counts / (counts + 1), square)
    table = pd.DataFrame(
        {
            "row": cells.rows,
            "column": cells.columns,
            "value": cells.values,
            "kind": [*judged["kind"].tolist(), *["dominant"] * len(leading.rows)],
            "is_out": is_out,
            "year": years[cells.rows],
            "share": square / np.maximum(inspection.squares[cells.rows] + is_out * square, 1e-300),
            "part": square / np.maximum(counts + is_out - 1, 1),
            "is_settled": False if rules.kept is None else among(rules.kept, cells),
        }
    )
    return table[is_out | (is_in & (counts > 1))].drop_duplicates(["row", "column"])


def _heavy_years(
    inspection: Inspection, singles: pd.DataFrame, rules: Rules, years: Ints
) -> Iterator[tuple[int, int, float, float]]:
    """The year, asset, share and part of those that their single returns do not account for."""
    inside = singles[~singles["is_out"]]
    for year, sums in inspection.yearly.items():
        rows, limit = _year_limit(inspection, years, year)
        if sums.max() <= limit:
            continue
        of_year = inside[inside["year"] == year]
        rest = sums - np.bincount(of_year["column"], of_year["part"], len(sums))
        for column in np.flatnonzero(rest > limit):
            ends = Cells(rows[[0, -1]], np.full(2, column), np.ones(2))
            if rules.kept is None or not among(rules.kept, ends).all():
                dominant = of_year[(of_year["column"] == column) & (of_year["kind"] == "dominant")]
                part = rest[column] + dominant["part"].sum()
                yield year, int(column), sums[column] / sums.sum(), part


def _kind_of_year(share: float, n_assets: int) -> str:
    """Among 20 blue chips, the most volatile often makes a third of a year, and that is real."""
    return "year" if n_assets >= _TIMES_FAIR_SHARE / _YEAR_SHARE or share > 0.5 else "volatile"


def _whole_dates(
    inspection: Inspection, verdicts: Verdicts, rules: Rules, times: Times
) -> Iterator[_Ranked]:
    """The sessions and dates that are wrong as a whole."""
    variance = inspection.variance
    for _, first, stop, kind, effect, share in verdicts[verdicts["column"] == ALL_ASSETS].tolist():
        # The verdict that lists a sign has no effect of its own, as those on its assets have it.
        action = "drop" if effect == Effect.DROP or (rules.drops_errors and kind in SIGNS) else ""
        if not (action or inspection.counts[first:stop].max() > 1):
            continue
        part, date = float(variance[first:stop].sum()), times[first]
        if kind in WHOLE_SESSIONS:
            share, date = part / float(variance.sum() or 1), market_days(times)[first]
        share = None if action and kind in WHOLE_SESSIONS else round(share, 4)
        suspect = Suspect(EVERY_ASSET, day_text(date), action, kind, None, share)
        # What is set aside has no part left to be ranked by, and comes first.
        yield _Ranked(
            suspect, np.inf if action else part * (share or 0 if kind == Kind.STALE else 1)
        )


def _whole_assets(
    inspection: Inspection, verdicts: Verdicts, times: Times, assets: list[str]
) -> Iterator[_Ranked]:
    """The junk assets, and the runs of unchanged prices."""
    for column, *_, kind, effect, _ in verdicts[verdicts["kind"] == Kind.JUNK].tolist():
        action = "drop" if effect == Effect.DROP else ""
        part = np.inf if action else sum(sums[column] for sums in inspection.yearly.values())
        share = None if action else round(float(part / (inspection.variance.sum() or 1)), 4)
        yield _Ranked(Suspect(assets[column], "", action, kind, None, share), part)
    idle = verdicts[verdicts["kind"] == Kind.IDLE]
    for column, date in zip(idle["column"], stamp_text(times[idle["first"]]), strict=True):
        yield _Ranked(Suspect(assets[column], date, "drop", Kind.IDLE.value, 1.0, None), 0.0)


def _place_in_list(ranked: _Ranked) -> tuple[int, float]:
    # Thin markets have thousands of idle runs, which must not bury the doubts.
    row = ranked.row
    place = 3 if row.kind == Kind.IDLE else 0 if row.action else 1 if row.needs_check else 2
    return place, -ranked.part


def find_suspects(
    inspection: Inspection,
    verdicts: Verdicts,
    rules: Rules,
    times: Times,
    years: Ints,
    assets: list[str],
) -> Suspects:
    """List the verdicts on these assets, and the news that the `inspection` shows."""
    is_heavy = (
        sums.max() > _year_limit(inspection, years, year)[1]
        for year, sums in inspection.yearly.items()
    )
    if not (len(verdicts) or len(_dominant(inspection).rows) or any(is_heavy)):
        return Suspects()  # Building the tables would take longer than the fit.
    ranked = [
        *_whole_assets(inspection, verdicts, times, assets),
        *_whole_dates(inspection, verdicts, rules, times),
    ]
    # Where errors stay in, a wrong date or a junk asset explains the news that it makes.
    staying = verdicts[verdicts["effect"] == Effect.NONE]
    dates = staying[np.isin(staying["kind"], [*WHOLE_SESSIONS, *SIGNS])]
    odd_rows = {row for each in dates for row in range(each["first"], each["stop"])}
    odd_years = years[dates["first"][dates["kind"] == Kind.SESSION]]
    junk = staying["column"][staying["kind"] == Kind.JUNK]
    singles = _single_returns(inspection, verdicts, rules, years)
    is_explained = singles["row"].isin(odd_rows) | singles["column"].isin(junk)
    singles, heavy = singles[~(is_explained & (singles["kind"] == "dominant"))], set()
    for year, column, share, part in _heavy_years(inspection, singles, rules, years):
        if year not in odd_years and column not in junk:
            heavy.add((year, column))
            kind = _kind_of_year(share, inspection.counts[years == year].max())
            suspect = Suspect(assets[column], str(year), "", kind, None, round(float(share), 4))
            ranked.append(_Ranked(suspect, part))
    for each, date in zip(singles.itertuples(), stamp_text(times[singles["row"]]), strict=True):
        if not (each.is_settled or (each.kind == "dominant" and (each.year, each.column) in heavy)):
            action = "drop" if each.is_out else ""
            suspect = Suspect(
                assets[each.column], date, action, each.kind, each.value, round(each.share, 4)
            )
            ranked.append(_Ranked(suspect, each.part))
    ranked.sort(key=_place_in_list)
    doubted = sum(each.part for each in ranked if each.row.needs_check)
    return Suspects(
        [each.row for each in ranked], float(doubted / (inspection.variance.sum() or 1))
    )


def with_settled(suspects: Suspects, overrides: Sequence[Override]) -> Suspects:
    """The overrides stay in the list, so that it can be filled in and passed again."""
    decided = {(asset, date) for asset, date, _ in overrides}
    undecided = [row for row in suspects.rows if (row.asset, row.date) not in decided]
    settled = [
        Suspect(asset, date, action, "settled", None, None) for asset, date, action in overrides
    ]
    return replace(suspects, rows=undecided + settled)


def suspects_table(rows: Sequence[Suspect]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=COLUMNS).astype({"value": float, "share": float})
