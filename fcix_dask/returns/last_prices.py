"""Each asset's last price, which a folder keeps so that the next file can be checked against it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Floats, Ints, Times
from fcix_dask.arrays import among
from fcix_dask.inputs.panel import Panel
from fcix_dask.returns.calendar import Coverage
from fcix_dask.returns.gross import only_usable
from fcix_dask.stamps import stamp_text
from fcix_dask.store.sizes import rows_per_chunk


class LastPrice(NamedTuple):
    date: str
    price: float


LastPrices = dict[str, LastPrice]

_MOST_DECIMALS = 6
# Whole numbers below this are more likely round by chance than quoted in whole yen or won.
_WHOLE_PRICES_FROM = 300


def find_last_prices(panel: Panel, coverage: Coverage, trading: Ints) -> LastPrices:
    """Each asset's last price on a trading date.

    If its very last price is on another date, only the last block of dates is searched.
    """
    if not len(trading):
        return {}
    end = int(trading[-1])
    rows, prices = coverage.last, coverage.last_values
    if (is_off := (rows >= 0) & ~among(rows, trading)).any():
        recent = trading[trading > end - rows_per_chunk(len(panel.assets), end + 1)]
        block = only_usable(panel.rows(int(recent[0]), end + 1).value()[recent - recent[0]])
        latest = len(recent) - 1 - (block[::-1] > 0).argmax(axis=0)
        rows = np.where(is_off, recent[latest], rows)
        prices = np.where(is_off, block[latest, np.arange(len(latest))], prices)
    known = np.flatnonzero(among(rows, trading) & (prices > 0))
    dates = stamp_text(panel.times[rows[known]])
    return {
        panel.assets[at]: LastPrice(date, float(prices[at]))
        for at, date in zip(known, dates, strict=True)
    }


def later_prices(stored: LastPrices, new: LastPrices) -> LastPrices:
    return stored | {
        asset: own
        for asset, own in new.items()
        if asset not in stored or np.datetime64(own.date) >= np.datetime64(stored[asset].date)
    }


def as_arrays(last_prices: LastPrices, assets: Sequence[str]) -> tuple[Times, Floats]:
    own = [last_prices.get(asset, ("NaT", np.nan)) for asset in assets]
    return np.array([date for date, _ in own], "M8[ns]"), np.array([price for _, price in own])


def ticks(prices: Floats) -> Floats:
    """The step to which each column of prices is rounded, or 0. None is coarser than is usual."""
    decimals = np.full(prices.shape[1], np.inf)
    priced = (prices > 0).any(axis=0)
    if not priced.any():
        return np.zeros(len(decimals))
    fewest = 0 if np.nanmedian(prices) > _WHOLE_PRICES_FROM else 2
    for places in range(_MOST_DECIMALS, fewest - 1, -1):
        # Some vendors pass prices through single precision.
        is_off = np.abs(prices - prices.round(places)) > 1e-7 * prices
        decimals[~is_off.any(axis=0)] = places
    usual = np.quantile(decimals[priced], 0.5, method="higher")
    return np.asarray(10.0 ** -np.maximum(decimals, usual))


def rounding_slack(prices: Floats, stored_ticks: Floats) -> Floats:
    """How far rounding, here and in the stored prices, can move each return between `prices`."""
    own = ticks(prices)
    half = (own + np.where(np.isnan(stored_ticks), own, stored_ticks)) / 2 / prices
    return np.nan_to_num(half[1:] + half[:-1])
