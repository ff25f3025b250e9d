"""What an update needs to know of the folder that it adds to."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.returns.last_prices import LastPrices, as_arrays, ticks
from fcix_dask.store.chunks import StoredArray


@dataclass(frozen=True)
class StoredReturns:
    """`excluded` assets are still stored. `base` is the date of the first prices, if any.

    `prices_after` gives the last prices as they were when the folder had just reached a date.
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

    @cached_property
    def calendar(self) -> Times:
        return np.concatenate([np.array([self.base] if self.base else [], "M8[ns]"), self.times])

    @cached_property
    def _places(self) -> dict[str, int]:
        return {asset: at for at, asset in enumerate(self.assets)}

    def columns_of(self, assets: Sequence[str]) -> Ints:
        """-1 for an asset that is not stored."""
        return np.array([self._places.get(asset, -1) for asset in assets], dtype=np.intp)

    @cached_property
    def recent(self) -> Floats:
        return self.array.read(max(0, len(self.times) - 20), len(self.times))

    def active_since(self, time: np.datetime64) -> list[str]:
        """The assets that count, and have a stored return after `time`."""
        start = int(self.times.searchsorted(time, "right"))
        active = np.zeros(len(self.assets), dtype=bool)
        for low, high in pairwise([start, *(edge for edge in self.array.edges if edge > start)]):
            active |= ~np.isnan(self.array.read(low, high)).all(axis=0)
        return [
            self.assets[at] for at in np.flatnonzero(active) if self.assets[at] not in self.excluded
        ]

    @cached_property
    def active(self) -> list[str]:
        return self.active_since(self.times[-1] - np.timedelta64(1, "ns"))

    def ticks_of(self, assets: Sequence[str]) -> Floats:
        """NaN where no price is kept."""
        prices = as_arrays(self.last_prices, assets)[1]
        return np.where(prices > 0, ticks(prices[None]), np.nan)
