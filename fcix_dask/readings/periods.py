"""Which assets and groups made a run of dates, and what each returned over it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fcix_dask._types import Floats, Ints
from fcix_dask.index.blocks import Screened
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import itself
from fcix_dask.readings.groups import by_share
from fcix_dask.returns.audit import Cells, Reason
from fcix_dask.returns.breakdown import CrossSections, break_down
from fcix_dask.returns.grouping import Group
from fcix_dask.tensor.als import TOLERANCE
from fcix_dask.tensor.kernels import Kernels
from fcix_dask.tensor.totals import asset_shares


class LargeMove(NamedTuple):
    """A net return that was set aside as probably wrong."""

    asset: str
    date: str
    net_return: float


def large_moves_in(cells: Cells, source: ReturnsSource) -> list[LargeMove]:
    """The cells by name, with the largest move first."""
    entries = cells.entries(Reason.LARGE_MOVE, source.times, source.assets)
    moves = [LargeMove(each.asset, each.date, (each.value or 0) - 1) for each in entries]
    return sorted(moves, key=lambda each: -abs(np.log(max(1 + each.net_return, 1e-300))))


@dataclass(frozen=True)
class Period:
    """What happened over some dates. Returns are compounded with every real move in full.

    `assets` and `groups` have each one's mean `contribution`, its `share` of the summed index, its
    net `return`, and in a weighted index its mean `weight`. The largest share comes first.
    `variance` is the sum over the dates of the index and of the market's squared log return.
    """

    market_return: float
    variance: float
    assets: pd.DataFrame
    groups: pd.DataFrame
    large_moves: list[LargeMove]


class _Sums(NamedTuple):
    """Sums over the dates of some blocks.

    The tables have a column for each asset or group, and four rows: its contribution, log return,
    weight and number of returns.
    """

    by_asset: Floats
    by_group: Floats
    market: Floats  # its log return, and the square of that
    large_moves: Cells


def _summed(fcix: Floats, shares: Floats, net_returns: Floats, weights: Floats) -> Floats:
    """One of the tables of `_Sums`, from figures by date. Dates without an index do not count."""
    by_date = [fcix[:, None] * shares, np.log1p(net_returns), weights, ~np.isnan(net_returns)]
    return np.array([np.nansum(each[~np.isnan(fcix)], axis=0) for each in by_date])


def _sums(screened: Screened, start: int, fcix: Floats, groups: Sequence[Group]) -> _Sums:
    """The sums of one block.

    Shares are of the returns that are fitted, and compounding needs the real ones at lag 1.
    """
    fitted, book, kernels = screened.fitted, screened.single_book, Kernels()
    split = break_down(fitted, [group.of(fitted, start) for group in groups], kernels)
    held = CrossSections(book.returns, book.values)
    moves = split.of_book(book, [group.of(held, start) for group in groups], kernels)
    by_group = np.empty((4, 0))
    if own := moves.groups:
        by_group = _summed(fcix, own.share, own.net_return, own.weight)
    by_asset = _summed(fcix, asset_shares(*fitted), screened.single.returns - 1, book.weights()[0])
    logs = np.nan_to_num(np.log1p(moves.net_return[~np.isnan(fcix)]))
    return _Sums(by_asset, by_group, np.array([logs.sum(), logs @ logs]), screened.errors)


def _join(parts: Sequence[_Sums]) -> _Sums:
    return _Sums(
        np.sum([part.by_asset for part in parts], axis=0),
        np.sum([part.by_group for part in parts], axis=0),
        np.sum([part.market for part in parts], axis=0),
        Cells.join([part.large_moves for part in parts]),
    )


def period_of(fcix: pd.Series, source: ReturnsSource, executor: Executor) -> Period:
    """The period of these values, which are a run of the source's index."""
    source, total = source.with_groups(), float(fcix.sum())
    first, last = source.times.searchsorted(fcix.index.to_numpy()[[0, -1]]).tolist()
    values = fcix.reindex(source.times[first : last + 1]).to_numpy()
    blocks = [
        source.screened(start, stop).then(
            _sums, start=start, fcix=values[start - first : stop - first], groups=source.groups
        )
        for start, stop in source.spans(first, last + 1)
    ]
    sums = executor.reduce("explain-period", itself, blocks, _join, None)

    def table(summed: Floats, names: list[str], kind: str) -> pd.DataFrame:
        contribution, logs, weight, counts = summed
        columns = {
            "contribution": contribution / len(fcix),
            "share": contribution / (total if total > TOLERANCE else np.nan),
            "return": np.expm1(logs),
            **({"weight": weight / len(fcix)} if source.weights else {}),
        }
        return by_share(pd.DataFrame(columns, pd.Index(names, object, name=kind))[counts > 0])

    return Period(
        market_return=float(np.expm1(sums.market[0])),
        variance=total + float(sums.market[1]),
        assets=table(sums.by_asset, source.assets, "asset"),
        groups=table(sums.by_group, [group.name for group in source.groups], "group"),
        large_moves=large_moves_in(sums.large_moves, source),
    )


class AssetSums(NamedTuple):
    """Each asset's summed `contribution` and `log_return` in some periods, as (periods, assets)."""

    assets: list[str]
    contribution: Floats
    log_return: Floats


def _sums_by_period(screened: Screened, fcix: Floats, periods: Ints) -> tuple[Ints, Floats]:
    """The periods that a block touches, and its part of their `AssetSums`."""
    by_date = np.array(
        [fcix[:, None] * asset_shares(*screened.fitted), np.log(screened.single.returns)]
    )
    by_date[np.isnan(by_date) | np.isnan(fcix)[:, None]] = 0
    touched, firsts = np.unique(periods, return_index=True)
    return touched, np.add.reduceat(by_date, firsts, axis=1)


def asset_sums(fcix: pd.Series, starts: Ints, source: ReturnsSource) -> AssetSums:
    """The sums of `period_of` for consecutive periods, which begin at the rows `starts` of `fcix`.

    The blocks are read one by one, in this process.
    """
    firsts = source.times.searchsorted(fcix.index.to_numpy()[starts])
    last = int(source.times.searchsorted(fcix.index.to_numpy()[-1]))
    sums = np.zeros((2, len(starts), len(source.assets)))
    for start, stop in source.spans(int(firsts[0]), last + 1):
        touched, own = _sums_by_period(
            source.screened(start, stop).value(),
            fcix.reindex(source.times[start:stop]).to_numpy(),
            firsts.searchsorted(np.arange(start, stop), "right") - 1,
        )
        sums[:, touched] += own
    return AssetSums(source.assets, *sums)
