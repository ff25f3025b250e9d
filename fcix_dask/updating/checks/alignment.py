"""Whether a file's prices lie on the dates on which the folder has them."""

from itertools import compress

import numpy as np

from fcix_dask._types import Bools
from fcix_dask.errors import InputError, some
from fcix_dask.inputs.panel import Panel
from fcix_dask.messages import option
from fcix_dask.returns.calendar import is_padded
from fcix_dask.returns.last_prices import as_arrays
from fcix_dask.stamps import day_text
from fcix_dask.updating.stored_returns import StoredReturns

_FEWEST_ASSETS, _LEAST_SHARE = 3, 0.25


def check_same_days(stored: StoredReturns, panel: Panel) -> None:
    """Refuse a file that has the stored last prices a row before or after the last stored date."""
    last = stored.times[-1]
    dates, prices = as_arrays(stored.last_prices, panel.assets)
    # A stored price that was stale is the day before's too, and a file may come to correct it.
    has_moved = stored.recent[-1, stored.columns_of(panel.assets)] != 1
    prices = np.where((dates == last) & has_moved, prices, np.nan)

    def matches(row: int) -> Bools:
        if not 0 <= row < len(panel.times):
            return np.zeros(len(prices), dtype=bool)
        return np.asarray(np.abs(panel.rows(row, row + 1).value()[0] / prices - 1) < 1e-7)

    at = int(panel.times.searchsorted(last))
    if last in panel.times[at : at + 1]:
        is_off = (panel.rows(at, at + 1).value()[0] > 0) & ~matches(at)
        found = {
            "next": (at - 1, is_off & matches(at - 1)),
            "own": (at + 1, is_off & matches(at + 1)),
        }
    else:
        # Without the last date, a later row that repeats it is usually a padded holiday.
        is_moved = np.isin(panel.assets, list(panel.next_day))
        is_same = is_moved & matches(at)
        compared = is_moved & (prices > 0)
        is_holiday = is_padded(is_same.sum(keepdims=True), compared.sum(keepdims=True))
        found = {"own": (at, is_same & is_holiday)}
    for bar_day, (row, is_off) in found.items():
        if is_off.sum() >= max(_FEWEST_ASSETS, _LEAST_SHARE * (prices > 0).sum()):
            names = some(compress(panel.assets, is_off), 3)
            raise InputError(
                f"{panel.name} seems dated a day off: on {day_text(panel.times[row])} it has the "
                f"prices that {stored.name} has on {day_text(last)}, for {names}. If its "
                f"stamps have a time of day, pass {option('bar_day', bar_day)}; otherwise mend its "
                f"dates. If they are right, pass {option('force', True)}. Nothing was changed."
            )
