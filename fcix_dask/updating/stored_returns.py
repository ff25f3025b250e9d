"""What an update needs to know of the folder that it adds to."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress, pairwise
from typing import Self

import numpy as np

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.errors import InputError
from fcix_dask.folder.snapshot import Snapshot
from fcix_dask.index.sources import Source
from fcix_dask.inputs.side_tables.weights import without_noise
from fcix_dask.market_hours import has_bars, session_starts
from fcix_dask.messages import command, option
from fcix_dask.returns.audit import Reason
from fcix_dask.returns.from_panel import Past
from fcix_dask.returns.last_prices import LastPrice, LastPrices, as_arrays, ticks
from fcix_dask.stamps import day_text
from fcix_dask.store.chunks import StoredArray
from fcix_dask.tensor.slices import count_rows

_RECENT_BARS = 1000


@dataclass(frozen=True)
class StoredReturns:
    """A folder's returns, with its last prices and the dates that it has left out.

    `excluded` assets are still stored, and so are the `unheld`, which the latest weights leave out.
    `base` is the date of the first prices, if any.
    `prices_after` gives the last prices as they were when the folder had just reached a date.
    `reopened` is the stamp of a last row that the `array` has, but that an update makes anew.
    """

    name: str
    times: Times
    assets: list[str]
    array: StoredArray
    base: str | None
    excluded: Collection[str]
    last_prices: LastPrices
    thin_dates: Times
    holidays: Times
    prices_after: Callable[[np.datetime64], LastPrices]
    retaken: Collection[tuple[str, str]]  # the date and asset of returns that an update replaced
    unheld: Collection[str] = ()
    reopened: np.datetime64 | None = None
    bridges: bool = False  # whether the returns span gaps
    carries: bool = False  # whether an asset without a bar has kept its last price
    # By asset, the move across a gap that ends on the last date.
    resumed: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls, snapshot: Snapshot, names: Mapping[str, str] = {}, excluded: Collection[str] = ()
    ) -> Self:
        """The folder's returns, with some assets under new `names`."""
        entries, made = snapshot.reading_audit, snapshot.provenance

        def dates(reason: Reason) -> Times:
            return np.array([each.date for each in entries if each.reason is reason], "M8[ns]")

        retaken = (each for each in entries if each.reason is Reason.TOOK_NEW)
        last = day_text(snapshot.source.days.times[-1])
        gaps = (each for each in entries if each.reason is Reason.GAP and each.date == last)
        options = made.options.for_days(bool(made.last_day))
        carries = bool(made.base_date) and options.carries(has_bars(snapshot.source.days.times))
        return cls(
            name=snapshot.folder.name,
            times=snapshot.source.days.times,
            assets=[names.get(asset, asset) for asset in snapshot.source.stored_assets],
            array=snapshot.arrays["returns"],
            base=snapshot.provenance.base_date,
            excluded=excluded,
            unheld={names.get(asset, asset) for asset in _unheld(snapshot.source)},
            last_prices={names.get(name, name): own for name, own in snapshot.last_prices.items()},
            thin_dates=dates(Reason.THIN_DATE),
            holidays=dates(Reason.HOLIDAY),
            prices_after=partial(_prices_after, snapshot),
            retaken={(each.date, names.get(each.asset, each.asset)) for each in retaken},
            bridges=options.gaps == "bridge" or carries,
            carries=carries,
            resumed={names.get(gap.asset, gap.asset): gap.value for gap in gaps if gap.value},
        )

    @cached_property
    def calendar(self) -> Times:
        """The stored dates, after that of the first prices."""
        return np.concatenate([np.array([self.base] if self.base else [], "M8[ns]"), self.times])

    @cached_property
    def _places(self) -> dict[str, int]:
        return {asset: at for at, asset in enumerate(self.assets)}

    def columns_of(self, assets: Sequence[str]) -> Ints:
        """The stored column of each asset, or -1 if it has none."""
        return np.array([self._places.get(asset, -1) for asset in assets], dtype=np.intp)

    def returns_on(self, time: np.datetime64, assets: Sequence[str]) -> Floats:
        """The stored returns of these assets on one date. NaN if there is none."""
        row, columns = int(self.times.searchsorted(time)), self.columns_of(assets)
        if time not in self.times[row : row + 1]:
            return np.full(len(assets), np.nan)
        return np.where(columns >= 0, self.array.read(row, row + 1)[0, columns], np.nan)

    def prices_on(self, time: np.datetime64, assets: Sequence[str]) -> Floats:
        """The last prices of these assets, where they are of this date. Others are NaN."""
        dates, prices = as_arrays(self.last_prices, assets)
        return np.where(dates == time, prices, np.nan)

    def last_priced_before(self, end: np.datetime64, asset: str) -> np.datetime64:
        """The date of the asset's last return before `end`, or else the folder's first date."""
        column, stop = self.columns_of([asset])[0], int(self.times.searchsorted(end))
        for start in (edge for edge in self.array.edges[::-1] if edge < stop):
            if len(rows := np.flatnonzero(self.array.read(start, stop)[:, column] > 0)):
                return np.datetime64(self.times[start + rows[-1]])
            stop = start
        return np.datetime64(self.calendar[0])

    def next_priced_after(self, start: np.datetime64, asset: str) -> np.datetime64:
        """The date of the asset's first return after `start`, or else the folder's last date."""
        column, first = self.columns_of([asset])[0], int(self.times.searchsorted(start, "right"))
        for stop in (edge for edge in self.array.edges if edge > first):
            if len(rows := np.flatnonzero(self.array.read(first, stop)[:, column] > 0)):
                return np.datetime64(self.times[first + rows[0]])
            first = stop
        return np.datetime64(self.times[-1])

    def without_last_row(self) -> Self:
        """The folder as it was before its last interval, which an update is to make anew."""
        if len(self.times) < 2:
            raise InputError(
                f"The new input carries on the only interval that {self.name} has a value for. Run "
                f"{command('index')} on all the data, with {option('overwrite', True)}."
            )
        last, last_prices = self.times[-1], dict(self.last_prices)
        prices, returns = self.prices_on(last, self.assets), self.recent[-1]
        opening = self.calendar[session_starts(self.calendar[:-1]).max(initial=0)]
        for column in np.flatnonzero(prices > 0):
            asset, price = self.assets[column], float(prices[column])
            del last_prices[asset]
            if returns[column] > 0:
                date = self.times[-2]
                if self.bridges and not self.carries and np.isnan(self.recent[-2, column]):
                    # A session's first price may have no return to show its date.
                    date = max(self.last_priced_before(last, asset), opening)
                last_prices[asset] = LastPrice(day_text(date), price / float(returns[column]))
            elif self.carries and (night := self.returns_on(opening, [asset])[0]) > 0:
                # This was its first bar of the session, and the night's move led to it.
                close = self.calendar[self.calendar.searchsorted(opening) - 1]
                last_prices[asset] = LastPrice(day_text(close), price / float(night))
            elif asset in self.resumed:
                date = self.last_priced_before(last, asset)
                last_prices[asset] = LastPrice(day_text(date), price / self.resumed[asset])
        return replace(self, times=self.times[:-1], last_prices=last_prices, reopened=last)

    @cached_property
    def recent(self) -> Floats:
        """The returns of the last 20 dates."""
        return self.array.read(max(0, len(self.times) - 20), len(self.times))

    def active_since(self, time: np.datetime64) -> list[str]:
        """The assets that count, and have a stored return after `time`."""
        start = int(self.times.searchsorted(time, "right"))
        active = np.zeros(len(self.assets), dtype=bool)
        stop = len(self.times)
        edges = {start, stop, *(edge for edge in self.array.edges if start < edge < stop)}
        for low, high in pairwise(sorted(edges)):
            active |= ~np.isnan(self.array.read(low, high)).all(axis=0)
        return [
            self.assets[at] for at in np.flatnonzero(active) if self.assets[at] not in self.excluded
        ]

    @cached_property
    def active(self) -> list[str]:
        return self.active_since(self.times[-1] - np.timedelta64(1, "ns"))

    @property
    def present(self) -> list[str]:
        """The assets that count, and have traded in the last session."""
        opening = self.calendar[session_starts(self.calendar).max(initial=0)]
        has_traded = as_arrays(self.last_prices, self.assets)[0] >= opening
        return [asset for asset in compress(self.assets, has_traded) if asset not in self.excluded]

    def _n_trading(self, assets: Collection[str]) -> float:
        """How many of these assets moved in a slow one of the last bars."""
        first = max(0, len(self.times) - min(_RECENT_BARS, 2 * self.array.chunks[0]))
        returns = self.array.read(first, len(self.times))[:, self.columns_of([*assets])]
        return float(np.quantile(count_rows((returns > 0) & (returns != 1)), 0.25))

    def past_of(self, times: Times) -> Past:
        """What the folder knows that bears on an input with these dates."""
        active = self.active_since(min(times[-1], self.times[-1]) - np.timedelta64(7, "D"))
        # A portfolio's evening file needs only its holdings.
        expected = set(active).difference(self.unheld)
        n_trading = self._n_trading(expected) if self.carries and expected else 0
        return Past(
            self.calendar,
            self.holidays,
            self.assets,
            expected,
            self.last_prices,
            n_trading,
            self.carries,
        )

    def ticks_of(self, assets: Sequence[str]) -> Floats:
        """The step to which each asset's last price is rounded, or NaN if none is kept."""
        prices = as_arrays(self.last_prices, assets)[1]
        return np.where(prices > 0, ticks(prices[None]), np.nan)


def _unheld(source: Source) -> set[str]:
    if (weights := source.weights) is None:
        return set()
    held = compress(weights.assets, without_noise(weights.snapshot(len(weights.times) - 1)) != 0)
    return set(source.stored_assets).difference(held)


def _prices_after(snapshot: Snapshot, date: np.datetime64) -> LastPrices:
    for update in snapshot.provenance.updates:
        if update.first_added and np.datetime64(update.first_added) > date:
            with suppress(InputError):
                if prices := snapshot.undo_record(update.id).last_prices:
                    return prices
    return {}
