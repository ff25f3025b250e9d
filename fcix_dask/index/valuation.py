"""From quantities of shares to values, at the prices of the input."""

from collections.abc import Mapping

import numpy as np

from fcix_dask._types import Floats
from fcix_dask.errors import Diagnostics, InputError, some
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.inputs.side_tables.snapshot_checks import check_net_values
from fcix_dask.inputs.side_tables.weights import NO_VALUE, Weights
from fcix_dask.market_hours import market_days
from fcix_dask.messages import option
from fcix_dask.returns.last_prices import LastPrices, as_arrays
from fcix_dask.stamps import day_text

# Vendors adjust past prices for later splits, so only the latest are those that were paid.
UNADJUSTED_FOR = np.timedelta64(7, "D")
_DOUBTFUL_MOVE = 3.0
_REMEDY = "Give market values, or add a column `price` with that day's prices, as they were quoted."


def _prices_before(row: int, source: ReturnsSource, last_prices: LastPrices) -> Floats:
    """Each asset's price just before a row, worked back from its last one."""
    prices, n_rows = as_arrays(last_prices, source.assets)[1], len(source.times)
    for start, stop in source.spans(row, n_rows) if row < n_rows else ():
        returns = source.unjudged(start, stop, with_gap_moves=True).value()
        prices = prices / source.rules.kernels.growth(returns)
    return prices


def _check_dates(quantities: Weights, source: ReturnsSource, input_end: np.datetime64) -> None:
    first, last = quantities.times[[0, -1]]
    if first < input_end.astype("M8[D]") - UNADJUSTED_FOR:
        raise InputError(
            f"{option('weights')} has quantities of {day_text(first)}, over a week before the "
            f"prices end on {day_text(input_end)}. Those may have been adjusted for splits since, "
            f"which would give wrong values. {_REMEDY}"
        )
    last_day = market_days(source.times)[-1].astype("M8[D]")
    if np.busday_count(last_day + 1, last.astype("M8[D]") + 1) > 0:
        raise InputError(
            f"{option('weights')} has quantities of {day_text(last)}, but the prices end on "
            f"{last_day}. Send them with that day's prices. Or else: {_REMEDY}"
        )


def with_values(
    quantities: Weights,
    source: ReturnsSource,
    last_prices: LastPrices,
    input_end: np.datetime64,
    renames: Mapping[str, str],
    diagnostics: Diagnostics,
) -> Weights:
    """Value dated quantities at their dates' prices. The quantity of cash is its amount.

    `source` has the returns that lead to the `last_prices`. `input_end` is the last date of the
    user's prices, before any were cut off.
    """
    if not last_prices:
        raise InputError(
            f"{option('weights')} has quantities, but {source.name} has no prices by which to "
            f"value them. {_REMEDY}"
        )
    _check_dates(quantities, source, input_end)
    named = quantities.matched(source.assets, renames, Diagnostics(is_quiet=True))
    places = {asset: at for at, asset in enumerate(source.assets)}
    columns = np.array([places.get(asset, -1) for asset in named.assets])
    held, values = np.array(named.rows(0, len(named.times)).value()), []
    for counts, row in zip(held, named.first_rows(source.times).tolist(), strict=True):
        prices = np.append(_prices_before(row, source, last_prices), np.nan)[columns]
        values.append(counts * np.where(named.is_cash, 1, prices))
        if row:
            moves = np.append(source.unjudged(row - 1, row).value()[0], 1)[columns]
            is_doubtful = (np.abs(np.log(moves)) > np.log(_DOUBTFUL_MOVE)) & (abs(counts) > 0)
            if is_doubtful.any():
                raise InputError(
                    f"{option('weights')} has quantities, and the price of "
                    f"{some(np.array(named.names)[is_doubtful])} moved too far on "
                    f"{day_text(source.times[row - 1])} to value them by it. {_REMEDY}"
                )
    table = np.array(values)
    has_no_price = (np.isnan(table) & (abs(held) > 0)).any(axis=0)
    table[:, has_no_price] = np.where(abs(held[:, has_no_price]) > 0, 0, np.nan)
    names = [
        name + NO_VALUE * int(lost) for name, lost in zip(named.names, has_no_price, strict=True)
    ]
    if has_no_price.any():
        diagnostics.warn(
            f"No prices were found for {some(np.array(named.names)[has_no_price], 8)}, so their "
            "quantities have no value, and they are left out of the portfolio's return. Send the "
            "positions again once their prices are in."
        )
    valued = Weights.in_memory(named.times, names, table)
    check_net_values(valued, option("weights"), source.assets)
    return valued
