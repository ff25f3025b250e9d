"""Rows whose stamps have a time of day: whether they are daily bars, and of which day."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.arrays import distinct, in_order, runs
from fcix_dask.inputs.infer.evening_bars import EveningBars
from fcix_dask.inputs.infer.live_rows import blank_later_quotes, live_rows
from fcix_dask.inputs.infer.local_times import LocalTimes
from fcix_dask.inputs.reader.piece_values import Fragment
from fcix_dask.market_hours import DAY, weekday
from fcix_dask.stamps import as_instants

# Daily bars have no more stamps in a day than there are exchanges.
_MOST_EXCHANGES = 25


@dataclass
class StampedRows:
    """The rows of a `Fragment`, before their stamps are dated. An empty row's label is -1."""

    clock: LocalTimes
    label_of_row: Ints
    assets: list[str]
    asset_of_row: Ints | None
    values: Floats

    def _cells(self) -> tuple[Ints, Ints]:
        """The row and the asset of each value."""
        if self.asset_of_row is None:
            rows, columns = np.nonzero(~np.isnan(self.values) & (self.label_of_row >= 0)[:, None])
            return rows, columns
        rows = np.flatnonzero(self.label_of_row >= 0)
        return rows, self.asset_of_row[rows]

    def has_two_stamps_a_day(self) -> bool:
        """Whether any one asset has. Daily bars from several exchanges close at different hours."""
        if not self.clock.shares_a_day:
            return False
        # The first rows settle it for real bars, and save sorting them all.
        n_rows = [max(2, n_cells // self.values.shape[1]) for n_cells in (2**11, 2**16)]
        return any(self._head(each)._repeats_a_day() for each in (*n_rows, len(self.values)))

    def _head(self, n_rows: int) -> "StampedRows":
        owners = None if self.asset_of_row is None else self.asset_of_row[:n_rows]
        labels, values = self.label_of_row[:n_rows], self.values[:n_rows]
        return StampedRows(self.clock, labels, self.assets, owners, values)

    def _repeats_a_day(self) -> bool:
        rows, assets = self._cells()
        labels, owners = self.label_of_row[rows], assets.astype(np.int64) << 32
        days = self.clock.local[labels] // DAY
        return len(distinct(owners + days)) < len(distinct(owners + labels))

    def blank_live_rows(self) -> int | None:
        """Keep a day's first value where daily bars have a stray quote. None if they are intraday.

        The values change in place, and this gives the number of rows that lost one.
        """
        # Late bars in UTC leave a few stamps on the date after each week.
        stamps_a_day = runs(in_order(self.clock.local // DAY))[1]
        if np.quantile(stamps_a_day, 0.25, method="lower") >= _MOST_EXCHANGES:
            return None
        rows = np.flatnonzero(self.label_of_row >= 0)
        owners = None if self.asset_of_row is None else self.asset_of_row[rows]
        crowded = live_rows(self.clock.local[self.label_of_row[rows]], owners)
        if not crowded:
            return None
        count = blank_later_quotes(self.values, [rows[day] for day in crowded])
        self.label_of_row = np.where(np.isnan(self.values).all(axis=1), -1, self.label_of_row)
        return count

    def evening_bars(self, evening: Bools) -> dict[str, EveningBars]:
        """The tally of each asset that has a value on one of the labels that are `evening`."""
        rows, assets = self._cells()
        times, time_of_label = np.unique(self.clock.local % DAY, return_inverse=True)
        # Each asset has 14 counts: of its evening bars by weekday, and of its others.
        places = weekday(self.clock.local) + 7 * ~evening
        labels, owners = self.label_of_row[rows], assets.astype(np.int64)
        counts = np.bincount(owners * 14 + places[labels], minlength=14 * len(self.assets)).reshape(
            -1, 2, 7
        )
        pairs = pd.unique((owners * len(times) + time_of_label[labels])[evening[labels]])
        own_times: dict[int, set[int]] = {}
        for asset, time in zip(*np.divmod(pairs, len(times)), strict=True):
            own_times.setdefault(asset, set()).add(int(times[time]))
        return {
            self.assets[asset]: EveningBars(counts[asset, 0], frozenset(own), counts[asset, 1])
            for asset, own in own_times.items()
        }

    def dated(self, daily: bool) -> Fragment:
        """The rows on their instants, or as daily bars on the dates of their stamps."""
        stamps = as_instants(self.clock.local, self.clock.offsets, daily)
        time_of_row = self.label_of_row
        if not (stamps[1:] > stamps[:-1]).all():
            stamps, time_of_label = np.unique(stamps, return_inverse=True)
            time_of_row = np.append(time_of_label, -1).astype(np.int32)[time_of_row]
        return Fragment(stamps, self.assets, time_of_row, self.asset_of_row, self.values)

    def on_next_days(self, evening: Bools, next_day: Collection[str]) -> list[Fragment]:
        """The rows as daily bars, with the `evening` ones of the assets in `next_day` a day on."""
        moves = np.array([asset in next_day for asset in self.assets])
        if self.asset_of_row is not None:
            return [self._moved(evening, moves[self.asset_of_row], slice(None))]
        return [
            self._moved(evening, is_moved, np.flatnonzero(moves == is_moved))
            for is_moved in np.unique(moves)
        ]

    def _moved(self, evening: Bools, is_moved: Bools | np.bool_, columns: Ints | slice) -> Fragment:
        values = self.values[:, columns]
        priced = (self.label_of_row >= 0) & ~np.isnan(values).all(axis=1)
        days = self.clock.local[self.label_of_row] // DAY + (evening[self.label_of_row] & is_moved)
        dates = np.unique(days[priced])
        time_of_row = np.where(priced, dates.searchsorted(days), -1)
        assets = np.array(self.assets, dtype=object)[columns].tolist()
        return Fragment(
            (dates * DAY).view("M8[ns]"), assets, time_of_row, self.asset_of_row, values
        )
