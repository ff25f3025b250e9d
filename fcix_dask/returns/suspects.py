"""Returns and dates that may be wrong. They are listed, and never removed unasked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.inputs.side_tables.overrides import EVERY_ASSET, Override
from fcix_dask.market_hours import odd_days, on_new_weekdays
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.date_signs import LOOKBACK
from fcix_dask.returns.inspection import Inspection
from fcix_dask.returns.large_moves import LARGE, classify
from fcix_dask.returns.odd_dates import OddDate
from fcix_dask.returns.rules import Rules, among
from fcix_dask.stamps import day_text, stamp_text
from fcix_dask.tensor.slices import row_medians

COLUMNS = ("asset", "date", "action", "kind", "value", "share")

# Among a few assets one always leads, so its move must also be this many usual deviations.
_FEWEST_ASSETS, _FEWEST_DEVIATIONS = 10, 7
_YEAR_SHARE, _TIMES_FAIR_SHARE, _FEWEST_DATES = 0.1, 5, 10

# Real markets have such dates and years, so they are listed but are nothing to check.
NEWS = ("dominant", "volatile")


class Suspect(NamedTuple):
    """A row of suspects.csv.

    `value` is the gross return. `share` is of its date or year; for a session, of all dates; and
    for a whole date, of that date's prices.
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
    """Likely errors, then possible ones, then news; and within each, what matters most first.

    Those to check that are in the index make the `share` of its sum. The checks
    count all assets alike, so those of a weighted index `ignore_weights`.
    """

    rows: list[Suspect] = field(default_factory=list)
    share: float = 0.0
    ignore_weights: bool = False

    @property
    def are_alarming(self) -> bool:
        return any(row.needs_check for row in self.rows)


class _Found(NamedTuple):
    """A suspect, and its `part` in the sum of the index, by which it is ranked."""

    row: Suspect
    part: float
    is_likely: bool


def judge_large_moves(
    found: Inspection, screened: Cells, years: Ints, start: int = 0
) -> pd.DataFrame:
    """What `classify` makes of an inspection of these `years`, which begins at the row `start`."""
    cells, spread = found.large.cells, np.sqrt(found.variance)
    rows, places = np.unique(cells.rows - start, return_inverse=True)
    earlier = sliding_window_view(np.append(np.full(LOOKBACK, np.nan), spread), LOOKBACK)[rows]
    own = _own_spreads(found, screened, years, start)
    moves = classify(found.large, screened, row_medians(earlier)[places], own)
    has_peers = found.counts[moves["row"] - start] >= _FEWEST_ASSETS
    return moves[(moves["kind"] != "jump") | has_peers]


def _own_spreads(found: Inspection, screened: Cells, years: Ints, start: int) -> Floats:
    """For each large move, its asset's other deviations over that year and the one before."""
    cells, rows = found.large.cells, found.large.cells.rows - start
    others = np.maximum(found.counts[rows] - 1, 1)
    is_in = ~among(np.column_stack([screened.columns, screened.rows, screened.rows + 1]), cells)
    own_part = (np.log(np.where(is_in, cells.values, 1)) - found.mean[rows]) ** 2 / others
    variances = np.zeros(len(rows))
    for year in np.unique(years[rows]).tolist():
        chosen = years[rows] == year
        sums = found.yearly[year] + found.yearly.get(year - 1, 0)
        n_dates = np.ptp(years.searchsorted([year - 1, year + 1]))
        variances[chosen] = (sums[cells.columns] - own_part)[chosen] * others[chosen] / n_dates
    return np.sqrt(variances.clip(0))


def _dominant(found: Inspection) -> Cells:
    """The returns that make over half of their date, if that is high or they are large."""
    variance, widest = found.variance[found.counts > 1], found.widest
    square = (np.log(widest.values) - found.mean) ** 2
    return widest.take(
        (found.counts >= _FEWEST_ASSETS)
        & ((found.variance > np.quantile(variance, 0.95)) | (square > np.log(LARGE) ** 2))
        & (square > found.squares / 2)
        & (square > _FEWEST_DEVIATIONS**2 * np.median(variance))
    )


def _year_limit(found: Inspection, years: Ints, year: int) -> tuple[Ints, float]:
    """The year's dates, and the part of its index beyond which an asset is suspect."""
    low, high = years.searchsorted([year, year + 1])
    rows = low + np.flatnonzero(found.counts[low:high] > 1)
    if len(rows) < _FEWEST_DATES:
        return rows, np.inf
    share = max(_YEAR_SHARE, _TIMES_FAIR_SHARE / found.counts[rows].mean())
    return rows, float(share * found.yearly[year].sum())


def _single_returns(found: Inspection, screened: Cells, rules: Rules, years: Ints) -> pd.DataFrame:
    """`part` is what each adds to the sum of the index, and `share` that over its date's."""
    high = _dominant(found)
    news = {"row": high.rows, "column": high.columns, "value": high.values}
    dated = pd.concat(
        [
            judge_large_moves(found, screened, years),
            pd.DataFrame(news).assign(kind="dominant", is_likely=False),
        ]
    )
    dated = dated.drop_duplicates(["row", "column"], ignore_index=True)
    cells = Cells(*(dated[name].to_numpy() for name in ("row", "column", "value")))
    square = (np.log(cells.values) - found.mean[cells.rows]) ** 2
    # A collapse is not in the index, so it gets the figures that it would have.
    is_out, counts = dated["kind"].to_numpy() == "collapse", found.counts[cells.rows]
    square = np.where(is_out, square * counts / (counts + 1), square)
    return dated.assign(
        year=years[cells.rows],
        share=square / np.maximum(found.squares[cells.rows] + is_out * square, 1e-300),
        part=square / np.maximum(counts + is_out - 1, 1),
        is_settled=False if rules.kept is None else among(rules.kept, cells),
    )[counts + is_out > 1]


def _heavy_years(
    found: Inspection, dated: pd.DataFrame, rules: Rules, years: Ints
) -> Iterator[tuple[int, int, float, float]]:
    """The year, asset, share and part of those that the dated suspects do not account for."""
    inside = dated[dated["kind"] != "collapse"]
    for year, sums in found.yearly.items():
        rows, limit = _year_limit(found, years, year)
        if sums.max() <= limit:
            continue
        own = inside[inside["year"] == year]
        rest = sums - np.bincount(own["column"], own["part"], len(sums))
        for column in np.flatnonzero(rest > limit):
            ends = Cells(rows[[0, -1]], np.full(2, column), np.ones(2))
            if rules.kept is None or not among(rules.kept, ends).all():
                dominant = own[(own["column"] == column) & (own["kind"] == "dominant")]
                yield (
                    year,
                    int(column),
                    sums[column] / sums.sum(),
                    rest[column] + dominant["part"].sum(),
                )


def _kind_of_year(share: float, n_assets: int) -> str:
    """Among 20 blue chips, the most volatile often makes a third of a year, and that is real."""
    return "year" if n_assets >= _TIMES_FAIR_SHARE / _YEAR_SHARE or share > 0.5 else "volatile"


def _whole_dates(
    found: Inspection, odd: Sequence[OddDate], times: Times
) -> Iterator[tuple[range, _Found]]:
    """The suspects that are of all assets, each with its rows."""
    variance = found.variance
    for day, rows in odd_days(times):
        part = float(variance[rows].sum())
        share = round(part / float(variance.sum() or 1), 4)
        suspect = Suspect(EVERY_ASSET, day_text(day), "", "session", None, share)
        yield range(rows.start, rows.stop), _Found(suspect, part, True)
    for each in odd:
        share = round(each.n_odd / each.compared, 4)
        suspect = Suspect(EVERY_ASSET, day_text(times[each.row]), "", each.kind, None, share)
        part = variance[each.row] * (share if each.kind == "stale" else 1)
        yield range(each.row, each.row + 1), _Found(suspect, part, True)
    for row in sorted(set(on_new_weekdays(times).tolist()) - {each.row for each in odd}):
        suspect = Suspect(EVERY_ASSET, day_text(times[row]), "", "weekday", None, 1.0)
        yield range(row, row + 1), _Found(suspect, variance[row], False)


def _is_open(rows: range, found: Inspection, rules: Rules) -> bool:
    """Whether these dates have returns that the user has not yet kept."""
    ends = Cells(np.array([rows[0], rows[-1]]), np.zeros(2, int), np.ones(2))
    is_kept = rules.kept is not None and among(rules.kept, ends).all()
    return not is_kept and int(found.counts[rows.start : rows.stop].max()) > 1


def find_suspects(
    found: Inspection,
    screened: Cells,
    odd: Sequence[OddDate],
    rules: Rules,
    times: Times,
    years: Ints,
    assets: list[str],
) -> Suspects:
    dates = [each for each in _whole_dates(found, odd, times) if _is_open(each[0], found, rules)]
    is_heavy = (sums.max() > _year_limit(found, years, y)[1] for y, sums in found.yearly.items())
    if not (dates or len(found.large.cells.rows) or len(_dominant(found).rows) or any(is_heavy)):
        return Suspects()  # Building the tables would take longer than the fit.
    # A date that is wrong as a whole explains its single returns, and a session its year.
    singles = _single_returns(found, screened, rules, years)
    singles = singles[
        ~singles["row"].isin([row for rows, each in dates if each.is_likely for row in rows])
    ]
    explained = {years[rows.start] for rows, each in dates if each.row.kind == "session"}
    ranked, heavy = [each for _, each in dates], set()
    for year, column, share, part in _heavy_years(found, singles, rules, years):
        if year not in explained:
            heavy.add((year, column))
            kind = _kind_of_year(share, found.counts[years == year].max())
            suspect = Suspect(assets[column], str(year), "", kind, None, round(float(share), 4))
            ranked.append(_Found(suspect, part, False))
    for each, date in zip(singles.itertuples(), stamp_text(times[singles["row"]]), strict=True):
        if not (each.is_settled or (each.kind == "dominant" and (each.year, each.column) in heavy)):
            suspect = Suspect(
                assets[each.column], date, "", each.kind, each.value, round(each.share, 4)
            )
            ranked.append(_Found(suspect, each.part, each.is_likely))
    ranked.sort(key=lambda each: (each.row.kind in NEWS, not each.is_likely, -each.part))
    inside = sum(each.part for each in ranked if each.row.kind not in ("collapse", *NEWS))
    return Suspects([each.row for each in ranked], float(inside / (found.variance.sum() or 1)))


def with_settled(suspects: Suspects, overrides: Sequence[Override]) -> Suspects:
    """The overrides stay in the list, so that it can be filled in and passed again."""
    settled = [
        Suspect(asset, date, action, "settled", None, None) for asset, date, action in overrides
    ]
    return replace(suspects, rows=[*suspects.rows, *settled])


def suspects_table(rows: Sequence[Suspect]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=COLUMNS).astype({"value": float, "share": float})
