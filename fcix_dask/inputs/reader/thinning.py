"""Prices that are to be resampled lose, as they are parsed, all but the last of each minute.

A table with a row for each trade would be nearly empty, and too large to make. The thinned table
has a row for each grain of the interval, under the last stamp in it. Its cells keep their own
stamps until the table is made, as another file may have a later price.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from fcix_dask._types import Floats, Times
from fcix_dask.arrays import begins_run, is_sorted
from fcix_dask.inputs.reader.piece_values import Fragment
from fcix_dask.inputs.reader.pivot import Conflict, PlacedFragment, as_long, differ
from fcix_dask.intervals import Interval


def thinned(fragment: Fragment, interval: Interval) -> Fragment:
    """Each asset's last price in each grain, in order of time. Of equal stamps, the last counts."""
    own = PlacedFragment(fragment, np.arange(len(fragment.assets), dtype=np.int32))
    rows, assets, values = as_long(own.placement(np.arange(len(fragment.times))))
    order = np.arange(len(rows)) if is_sorted(rows) else rows.argsort(kind="stable")
    grain_of_time = begins_run(interval.grains(fragment.times)).cumsum()
    cells = (grain_of_time[rows] * len(fragment.assets) + assets)[order]
    kept = order[~pd.Index(cells).duplicated(keep="last")]
    is_new = begins_run(rows := rows[kept])
    times, time_of_row = fragment.times[rows[is_new]], is_new.cumsum() - 1
    return Fragment(times, fragment.assets, time_of_row, assets[kept], values[kept])


def has_shared_stamps(fragment: Fragment) -> bool:
    """Whether an asset has two rows with one stamp, as trades have and bars do not."""
    owners = 0 if fragment.asset_of_row is None else fragment.asset_of_row
    return bool(
        pd.Index(
            fragment.time_of_row.astype(np.int64) * len(fragment.assets) + owners
        ).has_duplicates
    )


def thinned_times(times: Times, interval: Interval | None) -> Times:
    """The last stamp in each grain; without an interval, all of them."""
    return times[begins_run(interval.grains(times)[::-1])[::-1]] if interval else times


def latest_prices(
    fragments: Iterable[PlacedFragment], times: Times, n_assets: int, checks: bool
) -> Floats:
    """The thinned table on these `times`, from fragments whose rows are in order of time.

    If it `checks`, two prices of an asset with one stamp are a Conflict. Otherwise the last counts.
    """
    prices = np.full((len(times), n_assets), np.nan)
    flat, latest = prices.reshape(-1), np.full(prices.size, np.iinfo(np.int64).min)
    for each in fragments:
        stamps = each.fragment.times
        own_rows, columns, values = as_long(each.placement(np.arange(len(stamps))))
        cells = times.searchsorted(stamps)[own_rows] * n_assets + columns
        ticks = stamps.view(np.int64)[own_rows]
        wins = (columns >= 0) & (ticks >= latest[cells])
        cells, ticks, numbers = cells[wins], ticks[wins], values[wins, 0]
        earlier = np.where(ticks == latest[cells], flat[cells], np.nan)
        # Of several values for one cell, NumPy leaves the last.
        flat[cells], latest[cells] = numbers, ticks
        if checks:
            is_wrong = differ(earlier, numbers)
            is_wrong |= (ticks == latest[cells]) & differ(flat[cells], numbers)
            if is_wrong.any():
                at = is_wrong.argmax()
                raise Conflict(ticks.view("M8[ns]")[at], int(cells[at] % n_assets))
    return prices
