"""What a date's own returns add to its reading: its leading assets, its styles, and the checks."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Bools, Floats, Times
from fcix_dask.analysis.styles import Styles, styles_of
from fcix_dask.index.blocks import Screened
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.inputs.side_tables.weights import NO_VALUE, without_noise
from fcix_dask.market_hours import WEEKS_A_YEAR, market_days, periods_per_year_so_far
from fcix_dask.readings.contributions import Benchmark
from fcix_dask.readings.groups import by_share
from fcix_dask.readings.periods import LargeMove, large_moves_in
from fcix_dask.readings.records import Checks
from fcix_dask.returns.suspects import Suspect
from fcix_dask.returns.verdicts import SINGLES, WHOLE_SESSIONS, Kind
from fcix_dask.stamps import day_text, stamp_text
from fcix_dask.tensor.als import TOLERANCE
from fcix_dask.tensor.kernels import Kernels
from fcix_dask.tensor.totals import as_shares, squared_deviations, weight_shares

# An asset is missing if it has no return now, and had one on any of this many dates before.
_RECENT_DATES = 5
_MUCH_OF_A_BENCHMARK = 0.05
_OFTEN_REAL = (Kind.WEEKDAY, Kind.JUMP)
# Unchanged prices are named if they have this share of a portfolio, and their number or the length
# of their run has under this chance, at the rate of so many earlier dates.
_LEAST_UNCHANGED_SHARE, _CHANCE_OF_UNCHANGED, _DATES_FOR_THE_RATE = 0.05, 0.005, 63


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
    styles: Styles | None = None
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
        returns = recent.moves.returns[-1]
        errors = large_moves_in(recent.errors.take(recent.errors.rows == row), source)
        doubts = _doubts(source, row, suspects)
        listed = [
            *(_as_listed(each.asset, each.kind, each.value and each.value - 1) for each in doubts),
            *(_as_listed(each.asset, "screened", each.net_return) for each in sorted(errors)),
        ]
        is_missing = (recent.moves.returns > 0).any(axis=0) & np.isnan(returns)
        is_missing &= source.rules.are_members(row, (1, len(returns)))[0]
        # A carried price is absent only until the asset's first trade of the session.
        is_missing &= not source.rules.carries
        is_missing &= ~np.isin(source.assets, [each.asset for each in errors])
        last = np.array([row - first])
        found = cls(
            assets=assets_by_share(recent, source.assets),
            checks=Checks(listed, sorted(compress(source.assets, is_missing))),
            large_moves=errors,
            market_return=float(recent.book.of_dates(last).net_returns(Kernels())[0]),
            breadth=float((returns > 1).sum() / (returns > 0).sum()),
            share_down=float((returns < 1).sum() / (returns > 0).sum()),
            styles=_styles(source, row, recent),
            looks_wrong=any(each.kind not in _OFTEN_REAL for each in doubts),
        )
        return found._of_portfolio(source, row, recent, is_missing) if source.weights else found

    def _of_portfolio(
        self, source: ReturnsSource, row: int, recent: Screened, is_missing: Bools
    ) -> Self:
        """The same with the date of the holdings, and with those whose move is not known."""
        weights, positions = source.weights, recent.positions
        assert weights and positions
        in_force = int(weights.in_force(source.weighed_at)[row - source.rules.lag + 1])
        sizes, gross = positions.sizes.table[positions.sizes.rows[-1]], positions.gross[-1]
        shares, returns = pd.Series(sizes / gross, source.assets), recent.moves.returns[-1]
        is_in_book, is_held = recent.book.returns[-1] > 0, sizes > 0
        is_missing = is_in_book & np.isnan(returns) if source.grows else is_missing & is_held
        left_out = pd.concat(
            [
                shares[is_held & ~is_in_book & ~is_missing],
                _unpriced_names(source, in_force, positions.unpriced[-1] / gross),
            ]
        ).sort_values(ascending=False, kind="stable")
        single = recent.single.returns[-1]
        unchanged = shares[_are_stale(source, row, single, shares.to_numpy())]
        is_resumed = (single > 0) & np.isnan(recent.fitted_single.returns[-1])
        checks = replace(
            self.checks,
            missing=sorted(shares.index[is_missing]),
            missing_weight=float(shares[is_missing].sum()),
            unpriced=[
                {"asset": str(name), "weight": None if np.isnan(share) else share}
                for name, share in left_out.items()
            ],
            unchanged=sorted(unchanged.index),
            unchanged_weight=float(unchanged.sum()),
            resumed=[
                {"asset": source.assets[at], "return": float(single[at] - 1)}
                for at in np.flatnonzero(is_resumed)
            ],
        )
        held_at = weights.date_of(in_force)
        given_at = source.options.weights_date
        if source.grows and given_at and given_at < day_text(source.times[row]):
            held_at = held_at or given_at
        return replace(
            self,
            checks=checks,
            weights_date=held_at,
            unpriced_weight=round(float(shares[is_missing].sum() + left_out.sum()), 12),
        )


def doubt_about(benchmark: Benchmark, times: Times) -> str | None:
    """What may be wrong with a benchmark's return on the last of these `times`, in a sentence."""
    found = DateReturns.read(benchmark.source, times, benchmark.suspects)
    checks, name = found.checks, benchmark.source.name
    n_missing = len(checks.missing or [])
    share = n_missing / max(1, n_missing + len(found.assets))
    if found.unpriced_weight is not None:
        share = found.unpriced_weight + (checks.unchanged_weight or 0)
    if share >= _MUCH_OF_A_BENCHMARK:
        return f"The benchmark {name} has no new price for {share:.0%} of its weight."
    return f"Some prices of the benchmark {name} look wrong." if found.looks_wrong else None


def assets_by_share(screened: Screened, names: list[str]) -> pd.DataFrame:
    """The assets of a block's last date, by their share of its squared deviations."""
    last = np.array([len(screened.fitted.returns) - 1])
    fitted = screened.fitted.of_dates(last)
    squares = squared_deviations(*fitted)
    columns = {"share": as_shares(squares)[0], "return": screened.moves.returns[-1] - 1}
    if fitted.weights:
        columns["weight"] = screened.book.of_dates(last).weights()[0][0]
    table = pd.DataFrame(columns, pd.Index(names, name="asset"))
    return by_share(table[(fitted.returns[0] > 0) & (squares.sum() > TOLERANCE)])


def _earlier_returns(source: ReturnsSource, stop: int, n_dates: int) -> Floats:
    """The judged returns of all assets on up to so many dates before a row, at lag 1."""
    unweighted = replace(source, weights=None)
    spans = source.spans(max(0, stop - n_dates), stop) if stop else []
    blocks = [unweighted.judged(*span).value().judged.returns for span in spans]
    return np.vstack([np.empty((0, len(source.assets))), *blocks])


def _styles(source: ReturnsSource, row: int, recent: Screened) -> Styles | None:
    """The styles of a daily or weekly date that has a year before it."""
    if source.has_bars:
        return None
    year = round(periods_per_year_so_far(source.times[: row + 1])[-1])
    if year < WEEKS_A_YEAR or (stop := row - source.rules.lag + 1) < year:
        return None
    fitted = recent.fitted.of_dates(np.array([len(recent.fitted.returns) - 1]))
    past_year = _earlier_returns(source, stop, year)
    return styles_of(past_year, fitted.returns[0], weight_shares(*fitted)[0])


def _are_stale(source: ReturnsSource, row: int, returns: Floats, shares: Floats) -> Bools:
    """Which holdings' prices are unchanged, in greater number or for longer than by chance."""
    is_unchanged, is_held = returns == 1, returns > 0
    if source.has_bars or shares[is_unchanged].sum() < _LEAST_UNCHANGED_SHARE:
        return np.zeros(len(returns), dtype=bool)
    from scipy.special import bdtrc  # Few dates get this far, and SciPy is slow to load.

    earlier = _earlier_returns(source, row, _DATES_FOR_THE_RATE)[:, is_held]
    rate = ((earlier == 1).sum() + 1) / ((earlier > 0).sum() + 1)
    if bdtrc(is_unchanged.sum() - 1, is_held.sum(), rate) < _CHANCE_OF_UNCHANGED:
        return is_unchanged
    run_lengths = 1 + np.logical_and.accumulate(earlier[::-1] == 1).sum(axis=0)
    is_unchanged[is_held] &= is_held.sum() * rate**run_lengths < _CHANCE_OF_UNCHANGED
    return is_unchanged


def _unpriced_names(source: ReturnsSource, snapshot: int, share: float) -> pd.Series:
    """The holdings that are no assets of the index, with their parts of this `share`, or NaN."""
    assert source.weights and source.weighting
    listed = pd.Series(source.weights.snapshot(snapshot), source.weights.names)
    sizes = pd.Series(abs(without_noise(listed.to_numpy())), listed.index)
    sizes = sizes[(source.weighting.columns < 0) & ~source.weighting.is_cash & (sizes > 0)]
    unvalued = [name for name in listed.dropna().index if name.endswith(NO_VALUE)]
    unknown = pd.Series(np.nan, [name.removesuffix(NO_VALUE) for name in unvalued])
    return pd.concat([sizes / sizes.sum() * share, unknown])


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
