"""Returns that look wrong. They are listed, and never removed unasked."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fcix_dask._types import Ints, Times
from fcix_dask.errors import counted
from fcix_dask.inputs.side_tables.overrides import EVERY_ASSET, Override
from fcix_dask.market_hours import odd_days
from fcix_dask.messages import option
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.inspection import Inspection
from fcix_dask.returns.rules import Rules, among
from fcix_dask.stamps import day_text, stamp_text

COLUMNS = ("asset", "date", "action", "kind", "value", "share")

SPLITS, SPLIT_SLACK = np.log([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100]), 0.03
_REVERSAL, _LEFT_OVER = np.log(1.5), 0.1
# Among a few assets one always leads, so its move must also be this many usual deviations.
_FEWEST_ASSETS, _FEWEST_DEVIATIONS = 10, 7
_YEAR_SHARE, _TIMES_FAIR_SHARE, _FEWEST_DATES = 0.1, 5, 10

KINDS = {
    "split": "like a split",
    "reversal": "undone on the next date",
    "collapse": "screened but never undone",
    "dominant": "over half of a high date",
    "session": "outside the usual hours",
    "year": "over a tenth of a year",
}
# Real markets have such dates every year, so they are listed but raise no warning.
_ORDINARY = ("dominant", "settled")


class Suspect(NamedTuple):
    """A row of suspects.csv.

    `value` is the gross return. `share` is of its date or year, or for a session of all dates.
    """

    asset: str
    date: str
    action: str
    kind: str
    value: float | None
    share: float | None


@dataclass(frozen=True)
class Suspects:
    """Worst first. Those that are in the index make the `share` of its sum.

    The checks count all assets alike, so those of a weighted index `ignore_weights`.
    """

    rows: list[Suspect] = field(default_factory=list)
    share: float = 0.0
    ignore_weights: bool = False

    @property
    def are_alarming(self) -> bool:
        return any(row.kind not in _ORDINARY for row in self.rows)


def large_moves(found: Inspection, screened: Cells) -> pd.DataFrame:
    large = found.large
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = np.log(large.values)
    moves = pd.DataFrame({"row": large.rows, "column": large.columns, "value": large.values})
    moves["log"], moves["own"] = logs, logs - np.log(found.medians)
    places = pd.MultiIndex.from_frame(moves[["row", "column"]])
    moves["screened"] = places.isin(pd.MultiIndex.from_arrays([screened.rows, screened.columns]))
    moves = moves[np.isfinite(logs)].sort_values(["column", "row"], ignore_index=True)

    after = moves.shift(-1)
    is_next = (after["column"] == moves["column"]) & (after["row"] == moves["row"] + 1)
    size = moves["log"].abs()
    starts = (
        is_next & (size > _REVERSAL) & ((moves["log"] + after["log"]).abs() <= _LEFT_OVER * size)
    )
    distance = np.abs(moves["own"].abs().to_numpy()[:, None] - SPLITS).min(axis=1)
    is_fall = moves["screened"] & (moves["log"] < 0)
    moves["kind"] = np.select(
        [
            is_fall & ~_is_undone(moves, is_fall),
            moves["screened"],
            starts | starts.shift(fill_value=False),
            distance < SPLIT_SLACK,
        ],
        ["collapse", "", "reversal", "split"],
        "",
    )
    return moves[moves["kind"] != ""]


def _is_undone(moves: pd.DataFrame, is_fall: pd.Series) -> pd.Series:
    """Whether the asset ever has a rise of about the size of this fall, earlier or later."""
    falls, rises = moves[is_fall], moves[moves["log"] > 0].sort_values("log")
    nearest = pd.merge_asof(
        falls.assign(size=-falls["log"]).sort_values("size").reset_index(),
        rises.assign(size=rises["log"])[["column", "size", "log"]],
        on="size",
        by="column",
        direction="nearest",
    ).set_index("index")
    undone = (nearest["log_y"] - nearest["size"]).abs() <= 2 * _LEFT_OVER * nearest["size"]
    return undone.reindex(moves.index, fill_value=False)


def _dominant(found: Inspection) -> Cells:
    variance, widest = found.variance[found.counts > 1], found.widest
    square = (np.log(widest.values) - found.mean) ** 2
    return widest.take(
        (found.counts >= _FEWEST_ASSETS)
        & (found.variance > np.quantile(variance, 0.95))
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


def _dated(found: Inspection, screened: Cells, rules: Rules, years: Ints) -> pd.DataFrame:
    """`part` is what each adds to the sum of the index, and `share` that over its date's."""
    high = _dominant(found)
    table = {"row": high.rows, "column": high.columns, "value": high.values, "kind": "dominant"}
    dated = pd.concat([large_moves(found, screened), pd.DataFrame(table)])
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


def find_suspects(
    found: Inspection, screened: Cells, rules: Rules, times: Times, years: Ints, assets: list[str]
) -> Suspects:
    odd = odd_days(times)
    is_heavy = (sums.max() > _year_limit(found, years, y)[1] for y, sums in found.yearly.items())
    if not (odd or len(found.large.rows) or len(_dominant(found).rows) or any(is_heavy)):
        return Suspects()  # Building the tables would take longer than the fit.
    dated = _dated(found, screened, rules, years)
    ranked, heavy = [], set()
    odd_years = set()
    for day, rows in odd:
        ends = Cells(np.array([rows.start, rows.stop - 1]), np.zeros(2, int), np.ones(2))
        part = found.variance[rows].sum()
        if part and (rules.kept is None or not among(rules.kept, ends).all()):
            share = round(float(part / found.variance.sum()), 4)
            ranked.append((part, Suspect(EVERY_ASSET, day_text(day), "", "session", None, share)))
            dated = dated[~dated["row"].between(rows.start, rows.stop - 1)]
            odd_years.add(years[rows.start])
    for year, column, share, part in _heavy_years(found, dated, rules, years):
        if year in odd_years:
            continue
        heavy.add((year, column))
        ranked.append(
            (part, Suspect(assets[column], str(year), "", "year", None, round(float(share), 4)))
        )
    for each, date in zip(dated.itertuples(), stamp_text(times[dated["row"]]), strict=True):
        if not (each.is_settled or (each.kind == "dominant" and (each.year, each.column) in heavy)):
            row = Suspect(
                assets[each.column], date, "", each.kind, each.value, round(each.share, 4)
            )
            ranked.append((each.part, row))
    ranked.sort(key=lambda each: (each[1].kind in _ORDINARY, -each[0]))
    inside = sum(part for part, row in ranked if row.kind != "collapse")
    return Suspects([row for _, row in ranked], float(inside / (found.variance.sum() or 1)))


def with_settled(suspects: Suspects, overrides: Sequence[Override]) -> Suspects:
    """The overrides stay in the list, so that it can be filled in and passed again."""
    settled = [
        Suspect(asset, date, action, "settled", None, None) for asset, date, action in overrides
    ]
    return replace(suspects, rows=[*suspects.rows, *settled])


def describe(row: Suspect) -> str:
    if row.kind == "session":
        return f"the session of {row.date} ({row.share:.0%} of the whole index)"
    if row.value is None:
        return f"{row.asset} in {row.date} ({row.share:.0%} of that year)"
    verb = "would be " if row.kind == "collapse" else ""
    return f"{row.asset} {row.value - 1:+.0%} on {row.date} ({verb}{row.share:.0%} of that date)"


def summarise_suspects(suspects: Suspects) -> list[str]:
    """What looks wrong, and how much of the index it makes."""
    rows = [row for row in suspects.rows if not row.action]
    if not rows:
        return []
    kinds = Counter(row.kind for row in rows)
    tally = ", ".join(f"{kinds[kind]:,} {words}" for kind, words in KINDS.items() if kind in kinds)
    share = "under 0.1%" if suspects.share < 0.001 else f"{suspects.share:.1%}"
    unweighted = ", before weights" if suspects.ignore_weights else ""
    if not suspects.are_alarming:
        return [
            f"No sign of a bad price. On {counted(len(rows), 'high date')} one asset makes over "
            f"half{unweighted}."
        ]
    return [
        f"{len(rows):,} to check, making {share} of the index{unweighted}: {tally}",
        f"The worst{unweighted}: {' and '.join(map(describe, rows[:2]))}",
    ]


def suspects_table(rows: Sequence[Suspect]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=COLUMNS).astype({"value": float, "share": float})


def suspects_warning(suspects: Suspects, where: str) -> str:
    return (
        f"Suspect returns (see {where}): {'. '.join(summarise_suspects(suspects))}. They are "
        f"left as they are; keep or drop each with {option('overrides')}."
    )
