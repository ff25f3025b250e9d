"""Prices that have changed on a file's first date, which no return in the file can show.

A vendor scales an asset's past after a split or a dividend, and the stored return is then still
right. After a correction it is wrong, by the ratio of the new price to the old.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Bools, Floats, Times
from fcix_dask.errors import Diagnostics, InputError, some
from fcix_dask.inputs.panel import Panel
from fcix_dask.market_hours import has_bars, is_intraday
from fcix_dask.messages import command, option
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.from_panel import Returns, trading_prices
from fcix_dask.returns.gross import only_usable
from fcix_dask.returns.large_moves import SPLITS
from fcix_dask.returns.last_prices import LastPrices, as_arrays, ticks
from fcix_dask.settings import UpdateOptions
from fcix_dask.stamps import day_text
from fcix_dask.updating.stored_returns import StoredReturns

_SPLITS = np.append(SPLITS, np.log([5 / 4, 4 / 3, 3 / 2, 5 / 2]))
_LARGEST_DIVIDEND, _USUAL_DIVIDEND = 0.1, 0.03
_MOST_ROWS_BACK = 250
_QUARTER = np.timedelta64(91, "D")
# Dividends are paid overnight, so prices that change within a shorter time were corrected.
_SHORTEST_NIGHT = np.timedelta64(8, "h")


def _stored_prices(
    stored: StoredReturns, known: LastPrices, assets: list[str], row: int, returns: Floats
) -> Floats:
    """What the prices were on a stored row, from `known` ones and the `returns` from it on."""
    dates, prices = as_arrays(known, assets)
    steps = stored.times.searchsorted(dates).clip(max=len(stored.times) - 1) - row
    growth = np.cumprod(np.vstack([np.ones(len(assets)), returns[1:]]), axis=0)
    return np.where(steps >= 0, prices / growth[steps.clip(0), np.arange(len(assets))], np.nan)


class PriceChanges(NamedTuple):
    """How a file's prices of one `date` differ from the stored ones.

    `change` is each price's log change, and `log_returns` are the stored ones of that date.
    `is_touched` also has the changes within rounding, which count when much of the market changed.
    """

    date: np.datetime64
    change: Floats
    log_returns: Floats
    is_changed: Bools
    is_touched: Bools


def _causes(changes: PriceChanges, quarters: float) -> tuple[Bools, Bools]:
    """Which changes are corrections, and which are splits. Dividends span so many `quarters`."""
    _, change, logs, is_changed, is_touched = changes
    old = logs - np.nanmedian(logs)
    new, spread = old + change, max(1.48 * np.nanmedian(np.abs(old)), 1e-4)
    # Twice the log of how much likelier the return becomes, were it corrected.
    evidence = (old**2 - new**2) / spread**2
    is_split = (np.abs(np.abs(change)[:, None] - _SPLITS) < 0.015).any(axis=1) & (evidence < 0)
    mends = (np.abs(new) < np.abs(old) / 2) & (evidence > 9)
    paid = change / max(1, quarters)
    mends |= (paid < -_USUAL_DIVIDEND) & (evidence > 0)
    is_dividend = (change < 0) & (paid > -_LARGEST_DIVIDEND) & ~mends
    # Dividends only lower past prices. Few assets pay in a day, but most in a reporting season.
    others = is_changed & ~is_split
    changed, raised = others.sum(), (others & (change > 0)).sum()
    may_pay = 1 / 4 + (2 * quarters if raised < 2 else 0)
    is_general = changed > max(3, may_pay * len(logs)) or raised >= max(2, changed / 4)
    return np.asarray(is_touched & ~is_split if is_general else others & ~is_dividend), is_split


def are_corrections(
    changes: PriceChanges,
    panel: Panel,
    stored: StoredReturns,
    given: UpdateOptions,
    diagnostics: Diagnostics,
) -> Bools:
    """Which changed prices are corrections. A note names the splits and dividends."""
    date, last = changes.date, panel.times[-1]
    is_wrong, is_split = _causes(changes, max(0.0, (last - stored.times[-1]) / _QUARTER))
    if is_intraday(np.array([date, last])) and last - date < _SHORTEST_NIGHT:
        is_wrong |= changes.is_changed & ~is_split

    def listed(is_listed: Bools) -> str:
        sizes = np.expm1(changes.change)
        return some(f"{panel.assets[at]} {sizes[at]:+.2%}" for at in np.flatnonzero(is_listed))

    is_scaled = changes.is_changed & ~is_wrong
    # The file came to correct something, or its own earlier prices were resampled away.
    may_correct = given.restated == "take" and (panel.is_resampled or last <= stored.times[-1])
    if may_correct and (is_scaled & ~is_split).any():
        earlier = stored.calendar[stored.calendar.searchsorted(date) - 1]
        raise InputError(
            f"{panel.name} changes these prices of {day_text(date)}: "
            f"{listed(is_scaled & ~is_split)}. Only earlier prices tell a correction from a "
            f"dividend, so give them from {day_text(earlier)} on. Nothing was changed."
        )
    if is_scaled.any():
        diagnostics.note(
            f"These prices of {day_text(date)} have changed as after a split or a dividend, so "
            f"their returns stay: {listed(is_scaled)}. If one was a correction, a file that begins "
            "a date earlier will show it."
        )
    return is_wrong


def find_corrections(
    stored: StoredReturns,
    panel: Panel,
    new: Returns,
    given: UpdateOptions,
    diagnostics: Diagnostics,
) -> tuple[Cells, Cells]:
    """The stored returns that the file's first prices correct, and what they should be."""
    nothing = Cells.none(), Cells.none()
    if new.base is None or new.base not in stored.times[-_MOST_ROWS_BACK:]:
        return nothing
    row, columns = int(stored.times.searchsorted(new.base)), stored.columns_of(new.assets)
    returns = np.where(columns >= 0, stored.array.read(row, len(stored.times))[:, columns], np.nan)
    if not (returns[0] > 0).any():
        return nothing
    prices = trading_prices(new, panel)(0, min(2, len(new.times) + 1)).value()
    own = ticks(prices)
    slack = given.tolerance + (own + np.nan_to_num(stored.ticks_of(new.assets))) / 2 / prices[0]
    change, at_first = (
        np.log(prices[0] / _stored_prices(stored, known, new.assets, row, returns))
        for known in (stored.last_prices, stored.prices_after(new.base))
    )
    size = np.where(returns[0] > 0, np.abs(change), 0)
    # A price that is as it first came has not changed: a later return is wrong, and not its own.
    size[np.abs(at_first) <= slack] = 0
    if len(returns) > 1 and stored.retaken:
        # A return that was corrected already no longer leads to the last price.
        day = day_text(new.base)
        size[[(day, asset) in stored.retaken for asset in new.assets]] = 0
    if len(returns) > 1 and len(prices) > 1:
        # Where the next return is as it was, the whole past was scaled.
        size = np.minimum(size, np.abs(prices[1] / prices[0] / returns[1] - 1) / 2)
    is_changed = size > slack
    if not is_changed.any():
        return nothing
    changes = PriceChanges(new.base, change, np.log(returns[0]), is_changed, size > 1e-12)
    is_wrong = are_corrections(changes, panel, stored, given, diagnostics)
    rows, was = np.full(is_wrong.sum(), row), returns[0, is_wrong]
    should_be = was * np.exp(change[is_wrong])
    return Cells(rows, columns[is_wrong], was), Cells(rows, columns[is_wrong], should_be)


def find_late_prices(stored: StoredReturns, panel: Panel, new: Returns, bridges: bool) -> Cells:
    """The returns on the file's first date of assets that had no price on it when it was stored."""
    if new.base is None or new.base not in stored.times:
        return Cells.none()
    row = int(stored.times.searchsorted(new.base))
    earlier = stored.calendar[stored.calendar.searchsorted(new.base) - 1]
    prices = only_usable(panel.row_on(new.base))
    is_late = (prices > 0) & np.isnan(stored.returns_on(new.base, new.assets))
    is_late &= ~np.isin(new.assets, list(stored.excluded))
    last_dates, last_prices = as_arrays(stored.last_prices, new.assets)
    # Bars are not bridged across a night, so only their next price is sure to have a return.
    follows = (
        last_dates < new.base if bridges and not has_bars(stored.times) else last_dates == earlier
    )
    if bridges:
        # This is the stored price itself, whose date the returns could not show.
        is_late &= ~np.isclose(prices, last_prices, rtol=1e-12, atol=0)
    returns = np.where(is_late & follows, prices / last_prices, np.nan)
    lacks_price = is_late & ~follows & (stored.returns_on(earlier, new.assets) > 0)
    if lacks_price.any():
        raise InputError(
            f"{panel.name} has prices on {day_text(new.base)} that were missing before: "
            f"{some(compress(new.assets, lacks_price))}. Their returns need the prices of "
            f"{day_text(earlier)} too. Give those, or pass {option('restated', 'keep')}. Nothing "
            "was changed."
        )
    late = np.flatnonzero(returns > 0)
    return Cells(np.full(len(late), row), stored.columns_of(new.assets)[late], returns[late])


def check_next_returns(
    stored: StoredReturns, new: Returns, times: Times, old: Cells, restated: Cells
) -> None:
    """Refuse a file that ends on a changed price, which enters the next stored return too.

    The file replaces the `old` returns with the `restated` ones. Their rows are those of `times`.
    """
    if not len(old.rows):
        return
    dates, columns = times[old.rows], old.columns
    ends, prices = as_arrays(new.last_prices(), stored.assets)
    ends, prices = ends[columns], prices[columns]
    # Changes to the two returns of one corrected price cancel, and leave the last price as it was.
    net_change = np.bincount(columns, np.nan_to_num(np.log(restated.values / old.values)))[columns]
    is_end = (dates == ends) & (ends < as_arrays(stored.last_prices, stored.assets)[0][columns])
    is_end &= np.where(
        np.isnan(old.values), np.isin(ends, new.times[-1:]), np.abs(net_change) > 1e-4
    )
    if not is_end.any():
        return
    rows, columns = stored.times.searchsorted(dates[is_end]), columns[is_end]
    names, was = [stored.assets[at] for at in columns], np.full(len(rows), np.nan)
    for row in np.unique(rows[rows >= len(stored.times) - _MOST_ROWS_BACK]).tolist():
        returns = stored.array.read(row, len(stored.times))[:, columns]
        was = np.where(
            rows == row, _stored_prices(stored, stored.last_prices, names, row, returns), was
        )
    if len(changed := np.flatnonzero(~(np.abs(prices[is_end] / was - 1) < 1e-4))):
        before = stored.calendar[max(0, stored.calendar.searchsorted(dates[is_end].min()) - 1)]
        if stored.carries:
            # The vendor may have withdrawn the stored trades that follow.
            until = (
                f"a trade at {day_text(as_arrays(stored.last_prices, names)[0].max())} or later; "
                f"or first take back the wrong bars with {command('undo', stored.name)}"
            )
        else:
            following = (
                stored.next_priced_after(stored.times[rows[at]], names[at]) for at in changed
            )
            until = day_text(max(following))
        raise InputError(
            f"{new.name} ends on a changed price of {some(names[at] for at in changed)}, which "
            f"enters the next return too. Give the prices from {day_text(before)} to "
            f"{until}. Nothing was changed."
        )
