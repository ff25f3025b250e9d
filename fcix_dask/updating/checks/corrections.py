"""Prices that have changed on a file's first date, which no return in the file can show.

A vendor scales an asset's past after a split or a dividend, and the stored return is then still
right. After a correction it is wrong, by the ratio of the new price to the old.
"""

import numpy as np

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.errors import Diagnostics, some
from fcix_dask.inputs.panel import Panel
from fcix_dask.messages import option
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.from_panel import Returns, trading_prices
from fcix_dask.returns.large_moves import SPLITS
from fcix_dask.returns.last_prices import LastPrices, as_arrays, ticks
from fcix_dask.stamps import day_text
from fcix_dask.updating.stored_returns import StoredReturns

_SPLITS = np.append(SPLITS, np.log([5 / 4, 4 / 3, 3 / 2, 5 / 2]))
_LARGEST_DIVIDEND, _USUAL_DIVIDEND = 0.1, 0.03
_MOST_ROWS_BACK = 250
_QUARTER = np.timedelta64(91, "D")


def _stored_prices(
    stored: StoredReturns, known: LastPrices, assets: list[str], row: int, returns: Floats
) -> Floats:
    """What the prices were on a stored row, from `known` ones and the `returns` from it on."""
    dates, prices = as_arrays(known, assets)
    steps = stored.times.searchsorted(dates).clip(max=len(stored.times) - 1) - row
    growth = np.cumprod(np.vstack([np.ones(len(assets)), returns[1:]]), axis=0)
    return np.where(steps >= 0, prices / growth[steps.clip(0), np.arange(len(assets))], np.nan)


def _is_correction(
    change: Floats, logs: Floats, is_changed: Bools, is_touched: Bools, quarters: float
) -> Bools:
    """Which changed prices are corrections, and not splits or dividends.

    `change` is each price's log change over so many `quarters`, and `logs` the stored log returns.
    Changes within rounding, which only `is_touched` has, count when much of the market changed.
    """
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
    return np.asarray(is_touched & ~is_split if is_general else others & ~is_dividend)


def find_corrections(
    stored: StoredReturns, panel: Panel, new: Returns, tolerance: float, diagnostics: Diagnostics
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
    slack = tolerance + (own + np.nan_to_num(stored.ticks_of(new.assets))) / 2 / prices[0]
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
    quarters = max(0.0, (panel.times[-1] - stored.times[-1]) / _QUARTER)
    is_wrong = _is_correction(change, np.log(returns[0]), is_changed, size > 1e-12, quarters)
    if len(scaled := np.flatnonzero(is_changed & ~is_wrong)):
        diagnostics.note(
            f"These prices of {day_text(new.base)} have changed as after a split or a dividend, so "
            f"their returns stay: "
            f"{some(f'{new.assets[at]} {np.expm1(change[at]):+.2%}' for at in scaled)}. If one was "
            f"a correction, a file that begins a date earlier will show it."
        )
    rows, was = np.full(is_wrong.sum(), row), returns[0, is_wrong]
    should_be = was * np.exp(change[is_wrong])
    return Cells(rows, columns[is_wrong], was), Cells(rows, columns[is_wrong], should_be)


def warn_of_next_returns(
    stored: StoredReturns, new: Returns, dates: Times, columns: Ints, diagnostics: Diagnostics
) -> None:
    """A price enters two returns, and a file that ends on it mends only the first.

    `dates` and `columns` are those of the stored returns that the file replaces.
    """
    if not len(dates):
        return
    ends, prices = (each[columns] for each in as_arrays(new.last_prices(), stored.assets))
    is_end = (dates == ends) & (ends < stored.times[-1])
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
        diagnostics.warn(
            f"{new.name} ends on a changed price of {some(names[at] for at in changed)}, so the "
            f"next stored return is still from the old one. To mend it, update from "
            f"{day_text(before)} to {day_text(stored.times[rows.max() + 1])} with "
            f"{option('restated', 'take')}."
        )
