"""The numbers behind the page's chart and its tables, which `templates/history.js` reads.

Lines are drawn through *points*, which are all dates unless there are too many. Sums are by the
*periods* of the `Timeline`. Both are whole numbers where they are many, as those pack best.
"""

import gzip
import json
from base64 import b64encode
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.analysis.level import level_of
from fcix_dask.analysis.states import STATES
from fcix_dask.drawing.canvas import MANY_COLOURS, thinned
from fcix_dask.folder.manifest import is_weighted, lag_of
from fcix_dask.market_hours import market_days, periods_per_year_so_far
from fcix_dask.messages import one_line
from fcix_dask.readings.known_values import subject_of
from fcix_dask.readings.periods import AssetSums
from fcix_dask.report.page.timeline import Timeline
from fcix_dask.report.tables import date_format, leaders
from fcix_dask.study.stored import StoredResults
from fcix_dask.tensor.als import TOLERANCE

MOST_POINTS, _LATEST_POINTS = 12_000, 2_000
_MOST_GROUP_LEVELS = 150_000
# With more assets the periods are so few that every range can be tried.
_MOST_ASSETS, _LISTED_ASSETS = 2_000, 10
# Shares and log returns go in units of 1 / _SCALE.
_SCALE = 100_000
Json = dict[str, Any]


def _rounded(values: Floats, decimals: int) -> list[float | None]:
    return [each if np.isfinite(each) else None for each in np.round(values, decimals).tolist()]


def _points(index: xr.Dataset, starts: Ints) -> Ints:
    """The rows to draw. They keep the latest dates, the spikes, and both ends of every period."""
    count = index.sizes["time"]
    if count <= MOST_POINTS:
        return np.arange(count)
    room = max(MOST_POINTS - _LATEST_POINTS - 2 * len(starts), 4_000)
    parts = [thinned(index["fcix"].values, room), np.arange(count - _LATEST_POINTS, count)]
    return np.unique(np.concatenate([*parts, starts, starts[1:] - 1]))


def _states(results: StoredResults, days: pd.DatetimeIndex) -> list[str | None]:
    """The state at the close of each of these days, if it has one."""
    return [each if each in STATES else None for each in results.states.reindex(days)]


def _series(results: StoredResults, rows: Ints, beside: pd.Series | None) -> Json:
    index, shown = results.index, results.index.isel(time=rows)
    days = pd.DatetimeIndex(market_days(index["time"].values)[rows])
    series = {
        "row": rows.tolist(),
        "time": pd.DatetimeIndex(shown["time"].values).strftime(date_format(index)).tolist(),
        "day": days.strftime("%Y-%m-%d").tolist(),
        "level": _rounded(shown["level"].values, 3),
        "spread": _rounded(100 * np.sqrt(shown["fcix"].values.clip(0)), 3),
        "state": _states(results, days),
        "leaders": leaders(shown),
        "beside": None if beside is None else _rounded(beside.reindex(days).to_numpy(), 1),
        "move": None,
        "logMarket": None,
    }
    if "market_return" in index:
        series["move"] = _rounded(shown["market_return"].values, 5)
        if lag_of(index) == 1:  # Longer returns overlap, so they cannot be compounded.
            series["logMarket"] = _rounded(
                np.nancumsum(np.log1p(index["market_return"].values))[rows], 6
            )
    return series


def _sums(names: list[str], contribution: Floats, logs: Floats | None, totals: Floats) -> Json:
    """Each name's share of each period, and its log return in it, as (names, periods)."""
    shares = contribution / np.where(abs(totals) > TOLERANCE, totals, np.inf)[:, None]
    # The running sums are rounded, so that errors do not add up over a range.
    steps = None if logs is None else np.diff(np.rint(_SCALE * logs.cumsum(0)), axis=0, prepend=0)
    return {
        "names": list(map(one_line, names)),
        "shares": np.rint(_SCALE * shares).astype(np.int64).T.tolist(),
        "logReturns": None if steps is None else steps.astype(np.int64).T.tolist(),
    }


def _ever_listed(contribution: Floats) -> Ints:
    """The assets that are among the leaders of some range. Unless they are very many, all."""
    if contribution.shape[1] <= _MOST_ASSETS:
        return np.arange(contribution.shape[1])
    sums = (contribution[first:].cumsum(axis=0) for first in range(len(contribution)))
    return np.unique(
        np.concatenate([np.argpartition(-own, _LISTED_ASSETS)[:, :_LISTED_ASSETS] for own in sums])
    )


def _assets(found: AssetSums, totals: Floats, doubted: Mapping[str, Collection[int]]) -> Json:
    kept = _ever_listed(found.contribution)
    names = [found.assets[at] for at in kept]
    sums = _sums(names, found.contribution[:, kept], found.log_return[:, kept], totals)
    return sums | {
        "doubted": {at: sorted(doubted[name]) for at, name in enumerate(names) if name in doubted}
    }


def _doubted_periods(cells: Sequence[tuple[str, str]], firsts: Times) -> dict[str, set[int]]:
    """By asset, the periods of these (asset, date) cells. The periods begin at `firsts`."""
    dates = np.array([date for _, date in cells], "datetime64[ns]")
    doubted: dict[str, set[int]] = {}
    for (asset, _), period in zip(cells, firsts.searchsorted(dates, "right") - 1, strict=True):
        doubted.setdefault(asset, set()).add(int(period))
    return doubted


def _group_levels(index: xr.Dataset, rows: Ints) -> Json:
    """Each group's own level. With many groups, older ones are at every few points only."""
    each = max(_MOST_GROUP_LEVELS // index.sizes["group"], 20)
    points = np.arange(len(rows))
    if len(rows) > each:
        points = np.union1d(
            np.linspace(0, len(rows) - 1, each // 2).astype(int), points[-each // 2 :]
        )
    per_year, lag = periods_per_year_so_far(index["time"].values), lag_of(index)
    levels = (level_of(pd.Series(own), lag, per_year) for own in index["fcix_by_group"].values.T)
    return {
        "levelPoints": points.tolist(),
        "levels": [_rounded(own.to_numpy()[rows[points]], 1) for own in levels],
    }


def _groups(index: xr.Dataset, rows: Ints, starts: Ints, totals: Floats) -> Json:
    def by_period(values: Floats) -> Floats:
        return np.add.reduceat(np.nan_to_num(values), starts)

    can_compound = "return_by_group" in index and lag_of(index) == 1
    logs = by_period(np.log1p(index["return_by_group"].values)) if can_compound else None
    contribution, fcix = index["contribution"].values, index["fcix"].values[rows]
    shown = np.nan_to_num(contribution[rows])
    return {
        **_sums(index["group"].values.tolist(), by_period(contribution), logs, totals),
        **_group_levels(index, rows),
        "leader": shown.argmax(axis=1).tolist(),
        "leaderShare": _rounded(shown.max(axis=1) / np.where(fcix > TOLERANCE, fcix, np.nan), 2),
        "colours": MANY_COLOURS,
    }


def packed_chart_data(
    results: StoredResults,
    timeline: Timeline,
    assets: AssetSums | None,
    doubted: Sequence[tuple[str, str]],
    beside: pd.Series | None,
) -> str:
    """JSON, gzipped and in base 64. The `assets` begin at the timeline's `first_with_assets`.

    `doubted` has the asset and date of each return that is in doubt.
    """
    index, starts = results.index, timeline.starts
    rows, totals = _points(index, starts), np.add.reduceat(index["fcix"].values, starts)
    by_asset = _doubted_periods(doubted, index["time"].values[starts])
    data = {
        "scale": _SCALE,
        "points": _series(results, rows, beside),
        "subject": subject_of(is_weighted(index)).capitalize(),
        "besideName": None if beside is None else beside.name,
        "periods": {
            "firstPoint": rows.searchsorted(starts).tolist(),
            "total": [float(f"{each:.7g}") if abs(each) > TOLERANCE else 0 for each in totals],
        },
        "groups": _groups(index, rows, starts, totals) if "contribution" in index else None,
        "assets": assets and _assets(assets, totals[timeline.first_with_assets :], by_asset),
        "firstWithAssets": timeline.first_with_assets,
        "listedAssets": _LISTED_ASSETS,
    }
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return b64encode(gzip.compress(text.encode(), compresslevel=5, mtime=0)).decode()
