"""What a date's own returns add to its reading: its leading assets, and the checks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Bools, Floats, Times
from fcix_dask.index.blocks import Screened
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.market_hours import market_days
from fcix_dask.readings.groups import by_share
from fcix_dask.readings.periods import LargeMove, large_moves_in
from fcix_dask.readings.records import Checks
from fcix_dask.returns.breakdown import CrossSections, break_down
from fcix_dask.returns.rules import within
from fcix_dask.returns.suspects import Suspect
from fcix_dask.returns.verdicts import SINGLES, WHOLE_SESSIONS, Kind
from fcix_dask.stamps import day_text, stamp_text
from fcix_dask.tensor.als import TOLERANCE
from fcix_dask.tensor.totals import as_shares, squared_deviations, weight_shares

# An asset is missing if it has no return now, and had one on any of this many dates before.
_RECENT_DATES = 5
_OFTEN_REAL = (Kind.WEEKDAY, Kind.JUMP)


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
    def read(cls, source: ReturnsSource, times: Times, suspects: Sequence[Suspect]) -> Self:
        """The facts of the last of these `times`, which are the dates that have a value."""
        first, row = source.times.searchsorted(times[-_RECENT_DATES - 1 :][[0, -1]]).tolist()
        recent: Screened = source.screened(first, row + 1).value()
        fitted, date = (
            each.of_dates(np.array([row - first])) for each in (recent.fitted, recent.moves)
        )
        returns, counts = date.returns[0], _counts(source, row, date)
        errors = large_moves_in(recent.errors.take(recent.errors.rows == row), source)
        doubts = _doubts(source, row, suspects)
        listed = [
            *(_as_listed(each.asset, each.kind, each.value and each.value - 1) for each in doubts),
            *(_as_listed(each.asset, "screened", each.net_return) for each in sorted(errors)),
        ]
        is_missing = (recent.moves.returns > 0).any(axis=0) & np.isnan(returns) & counts
        # A carried price is absent only until the asset's first trade of the session.
        is_missing &= not source.rules.carries
        missing = set(compress(source.assets, is_missing)) - {each.asset for each in errors}
        market, weights_date, unpriced = break_down(date, [], source.rules.kernels), None, None
        if weights := source.weights:
            in_force = weights.in_force(source.weighed_at)
            weights_date = weights.date_of(in_force[row - source.rules.lag + 1])
            unpriced = max(0.0, round(1 - float(market.weight[0]), 12))
        return cls(
            _assets(fitted, returns, source.assets),
            Checks(listed, sorted(missing)),
            errors,
            float(market.net_return[0]),
            float(market.breadth[0]),
            float((returns < 1).sum() / (returns > 0).sum()),
            weights_date,
            unpriced,
            any(each.kind not in _OFTEN_REAL for each in doubts),
        )


def _assets(fitted: CrossSections, returns: Floats, names: list[str]) -> pd.DataFrame:
    """The assets by their share of the squared deviations of log returns. It needs no loadings."""
    squares = squared_deviations(*fitted)
    columns = {"share": as_shares(squares)[0], "return": returns - 1}
    if fitted.weights:
        columns["weight"] = weight_shares(*fitted)[0]
    table = pd.DataFrame(columns, pd.Index(names, name="asset"))
    return by_share(table[(fitted.returns[0] > 0) & (squares.sum() > TOLERANCE)])


def _counts(source: ReturnsSource, row: int, date: CrossSections) -> Bools:
    """Which assets are members on this date, and have a weight."""
    spans, count = source.rules.intervals, len(source.assets)
    is_member = np.ones(count, bool) if spans is None else within(spans, row, (1, count))[0]
    return is_member & (date.weights.by_date()[0] > 0) if date.weights else is_member


def _as_listed(asset: str, kind: str, net_return: float | None) -> dict[str, str | float | None]:
    return {"asset": asset, "kind": kind, "return": net_return}


def _doubts(source: ReturnsSource, row: int, suspects: Sequence[Suspect]) -> list[Suspect]:
    """The suspects of one row that are about the whole date, or single returns that stay in."""
    days, stamp = source.days.times, source.times[row]
    start = days.searchsorted(source.times[row - 1], "right") if row else days.searchsorted(stamp)
    dates = set(stamp_text(days[start : days.searchsorted(stamp, "right")]))
    # A session is listed by its day.
    session = day_text(market_days(days[: days.searchsorted(stamp, "right")])[-1])
    whole = [
        each
        for each in suspects
        if each.is_of_whole_date
        and each.kind != "settled"
        and (each.date == session if each.kind in WHOLE_SESSIONS else each.date in dates)
    ]
    singles = [
        each
        for each in suspects
        if each.needs_check and each.kind in SINGLES and each.date in dates
    ]
    return whole[:1] + sorted(singles)
