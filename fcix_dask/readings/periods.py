"""Which assets and groups made a run of dates, and what each returned over it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Floats
from fcix_dask.index.blocks import Screened
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import itself
from fcix_dask.readings.groups import by_share
from fcix_dask.returns.audit import Cells, Reason
from fcix_dask.returns.breakdown import break_down
from fcix_dask.returns.grouping import Group
from fcix_dask.tensor.als import TOLERANCE
from fcix_dask.tensor.kernels import Kernels
from fcix_dask.tensor.totals import asset_shares, weight_shares


class LargeMove(NamedTuple):
    """A net return that the screen set aside."""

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
    """What happened over some dates. Returns are compounded from those that the index uses.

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
    """Sums over the dates of some blocks."""

    by_asset: Floats  # (4, assets): contribution, log return, weight, number of returns
    logs: Floats  # the log return of the market, and then of each group
    squares: float  # of the market's log return
    large_moves: Cells


def _sums(screened: Screened, start: int, fcix: Floats, groups: Sequence[Group]) -> _Sums:
    """`fcix` has the index on each of the block's dates, and NaN where there is none."""
    single, valued = screened.single, ~np.isnan(fcix)
    returns = single.returns[valued]
    by_asset = [
        fcix[valued] @ asset_shares(*screened.fitted)[valued],
        np.nansum(np.log(returns), axis=0),
        weight_shares(*screened.fitted)[valued].sum(axis=0),
        (returns > 0).sum(axis=0),
    ]
    found = break_down(single, [group.of(single, start) for group in groups], Kernels())
    moves = np.column_stack(
        [found.net_return, *([found.groups.net_return] if found.groups else [])]
    )
    logs = np.nan_to_num(np.log1p(moves[valued]))
    return _Sums(
        np.array(by_asset), logs.sum(axis=0), logs[:, 0] @ logs[:, 0], screened.large_moves
    )


def _join(parts: Sequence[_Sums]) -> _Sums:
    return _Sums(
        np.sum([part.by_asset for part in parts], axis=0),
        np.sum([part.logs for part in parts], axis=0),
        sum(part.squares for part in parts),
        Cells.join([part.large_moves for part in parts]),
    )


def period_of(index: xr.Dataset, source: ReturnsSource, executor: Executor) -> Period:
    """The period of all the dates of `index`, which is a run of those of the source's fit."""
    source, times = source.with_groups(), index["time"].values
    first, last = source.times.searchsorted(times[[0, -1]]).tolist()
    fcix = index["fcix"].to_series().reindex(source.times[first : last + 1]).to_numpy()
    blocks = [
        source.screened(start, stop).then(
            _sums, start=start, fcix=fcix[start - first : stop - first], groups=source.groups
        )
        for start, stop in source.spans(first, last + 1)
    ]
    sums = executor.reduce("explain-period", itself, blocks, _join, None)
    mean = float(index["fcix"].mean())

    def table(contribution: Floats, logs: Floats, weight: Floats, names: pd.Index) -> pd.DataFrame:
        share = contribution / (mean if mean > TOLERANCE else np.nan)
        columns = {"contribution": contribution, "share": share, "return": np.expm1(logs)}
        return pd.DataFrame(columns | ({"weight": weight} if source.weights else {}), names)

    contribution, logs, weight, counts = sums.by_asset
    names = pd.Index(source.assets, object, name="asset")
    assets = table(contribution / len(times), logs, weight / len(times), names)[counts > 0]
    groups = table(np.empty(0), np.empty(0), np.empty(0), pd.Index([], object, name="group"))
    if "group" in index.dims:
        held = index.isel(group=index["n_assets_by_group"].values.any(axis=0))
        names = pd.Index(held["group"].values, object, name="group")
        by_name = pd.Series(sums.logs[1:], [group.name for group in source.groups])
        weight = held.get("weight_by_group", held["contribution"]).values.mean(axis=0)
        groups = table(
            held["contribution"].values.mean(axis=0), by_name[names].to_numpy(), weight, names
        )
    large_moves = large_moves_in(sums.large_moves, source)
    return Period(
        float(np.expm1(sums.logs[0])),
        mean * len(times) + sums.squares,
        by_share(assets),
        by_share(groups),
        large_moves,
    )
