"""What a date's own returns add to its reading: its leading assets, and the checks."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import compress
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Bools, Times
from fcix_dask.index.blocks import Screened
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.inputs.side_tables.overrides import EVERY_ASSET
from fcix_dask.market_hours import has_bars, odd_days, on_new_weekdays
from fcix_dask.parallel.executors import Executor
from fcix_dask.readings.groups import by_share
from fcix_dask.readings.periods import LargeMove, large_moves_in
from fcix_dask.readings.records import Checks
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.breakdown import CrossSections, break_down
from fcix_dask.returns.date_signs import LOOKBACK
from fcix_dask.returns.rules import within
from fcix_dask.returns.suspects import judge_large_moves
from fcix_dask.tensor.als import TOLERANCE
from fcix_dask.tensor.totals import as_shares, squared_deviations, weight_shares

# An asset is missing if it has no return now, and had one on any of this many dates before.
_RECENT_DATES = 5


def _no_assets() -> pd.DataFrame:
    return pd.DataFrame({"share": [], "return": []}, pd.Index([], dtype=object, name="asset"))


@dataclass(frozen=True)
class DateReturns:
    """The facts of one date that the index does not store. Without returns, all are empty.

    `assets` has the `share` and net `return` of each that has one, with the largest share first.
    """

    assets: pd.DataFrame = field(default_factory=_no_assets)
    checks: Checks = field(default_factory=Checks)
    large_moves: list[LargeMove] = field(default_factory=list)
    market_return: float | None = None
    breadth: float | None = None
    share_down: float | None = None
    weights_date: str | None = None
    unpriced_weight: float | None = None
    looks_wrong: bool = False  # whether a suspect is more likely an error than real

    @classmethod
    def stored_in(cls, index: xr.Dataset) -> Self:
        """The last date's most influential assets, for want of its returns."""
        last = index.isel(time=-1)
        if "top_asset" not in last or last["fcix"] <= TOLERANCE:
            return cls()
        share = (last["top_influence"] / last["fcix"]).clip(0, 1)
        columns = {"share": share.values, "return": last["top_return"].values - 1}
        table = pd.DataFrame(columns, last["top_asset"].values).dropna(subset="share")
        return cls(table.rename_axis("asset"))

    @classmethod
    def read(cls, source: ReturnsSource, times: Times) -> Self:
        """The facts of the last of these `times`, which are the dates that have a value."""
        first, row = source.times.searchsorted(times[-_RECENT_DATES - 1 :][[0, -1]]).tolist()
        recent: Screened = source.screened(first, row + 1).value()
        date = recent.fitted.of_dates(np.array([row - first]))
        returns, counts = date.returns[0], _counts(source, row, date)
        screened = recent.large_moves.take(recent.large_moves.rows == row)
        suspects = _suspects(source, row, screened, counts)
        is_missing = (recent.fitted.returns > 0).any(axis=0) & np.isnan(returns) & counts
        missing = set(compress(source.assets, is_missing)) - {each.asset for each in suspects}
        market, weights_date, unpriced = break_down(date, [], source.rules.kernels), None, None
        if weighting := source.weighting:
            weights_date = weighting.weights.date_of(weighting.in_force[row - source.rules.lag + 1])
            unpriced = max(0.0, round(1 - float(market.weight[0]), 12))
        return cls(
            _assets(date, source.assets),
            Checks([each.as_dict() for each in suspects], sorted(missing)),
            large_moves_in(screened, source),
            float(market.net_return[0]),
            float(market.breadth[0]),
            float((returns < 1).sum() / (returns > 0).sum()),
            weights_date,
            unpriced,
            any(each.is_likely for each in suspects),
        )


def _assets(date: CrossSections, names: list[str]) -> pd.DataFrame:
    """The assets by their share of the squared deviations of log returns. It needs no loadings."""
    squares = squared_deviations(*date)
    columns = {"share": as_shares(squares)[0], "return": date.returns[0] - 1}
    if date.weights:
        columns["weight"] = weight_shares(*date)[0]
    table = pd.DataFrame(columns, pd.Index(names, name="asset"))
    return by_share(table[(date.returns[0] > 0) & (squares.sum() > TOLERANCE)])


def _counts(source: ReturnsSource, row: int, date: CrossSections) -> Bools:
    """Which assets are members on this date, and have a weight."""
    spans, count = source.rules.intervals, len(source.assets)
    is_member = np.ones(count, bool) if spans is None else within(spans, row, (1, count))[0]
    return is_member & (date.weights.by_date()[0] > 0) if date.weights else is_member


class _DateSuspect(NamedTuple):
    asset: str
    kind: str
    net_return: float | None
    is_likely: bool

    def as_dict(self) -> dict[str, str | float | None]:
        return {"asset": self.asset, "kind": self.kind, "return": self.net_return}


def _suspects(
    source: ReturnsSource, row: int, screened: Cells, counts: Bools
) -> list[_DateSuspect]:
    """The suspects of one row, found afresh, as the stored list was made with hindsight."""
    source, kept, shape = source.with_groups(), source.rules.kept, (1, len(source.assets))
    is_open = np.ones(shape[1], bool) if kept is None else ~within(kept, row, shape)[0]
    whole = list(_of_whole_date(source, row))[:1] if is_open.any() else []
    if any(each.is_likely and each.kind != "session" for each in whole):
        return whole
    start = max(row - LOOKBACK, 0)
    found = source.chunk(start, row + 1, inspect=True).value().inspection
    # Whether a screened fall is ever undone is not known yet.
    moves = judge_large_moves(found, Cells.none(), source.years[start : row + 1], start)
    singles = {
        each.column: _DateSuspect(
            source.assets[each.column], each.kind, each.value - 1, each.is_likely
        )
        for each in moves[moves["row"] == row].itertuples()
    }
    for column, value in zip(screened.columns.tolist(), screened.values.tolist(), strict=True):
        singles[column] = _DateSuspect(source.assets[column], "screened", value - 1, False)
    return whole + sorted(each for at, each in singles.items() if is_open[at] and counts[at])


def _of_whole_date(source: ReturnsSource, row: int) -> Iterator[_DateSuspect]:
    times = source.times[: row + 1]
    if any(rows.stop > row for _, rows in odd_days(times)):
        yield _DateSuspect(EVERY_ASSET, "session", None, True)
    if not has_bars(times):
        for each in source.odd_dates(np.array([row]), Executor()):
            yield _DateSuspect(EVERY_ASSET, each.kind, None, True)
    if row in on_new_weekdays(times):
        yield _DateSuspect(EVERY_ASSET, "weekday", None, False)
