"""Join new bars to a folder in which an asset without a bar keeps its last price."""

from itertools import compress

import numpy as np

from fcix_dask._types import Bools
from fcix_dask.arrays import merged
from fcix_dask.errors import Diagnostics, counted, some
from fcix_dask.inputs.panel import Panel
from fcix_dask.market_hours import LONGEST_LULL, session_starts
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.calendar import Coverage
from fcix_dask.returns.from_panel import Returns
from fcix_dask.returns.last_prices import as_arrays
from fcix_dask.updating.checks import continuity
from fcix_dask.updating.stored_returns import StoredReturns


def on_the_folders_clock(panel: Panel, stored: StoredReturns) -> Panel:
    """The panel with the stored stamps that it spans, and with the assets that it must carry on."""
    calendar, end = stored.calendar, panel.times[-1]
    if end > calendar[-1]:
        idle = set(stored.present).difference(panel.assets, panel.excluded)
        panel = panel.with_empty_assets([asset for asset in stored.assets if asset in idle])
    elif (stored.columns_of(panel.assets) < 0).any():
        # A new asset keeps its last price until the close.
        closes = calendar[np.append(session_starts(calendar), 0) - 1]
        end = closes[closes.searchsorted(end)]
    spanned = calendar[(calendar >= panel.times[0]) & (calendar <= end)]
    return panel.at(merged(panel.times, spanned))


def have_newer_trades(stored: StoredReturns, panel: Panel, coverage: Coverage) -> Bools:
    """Which assets are new, or have a later trade in the panel than any in the folder."""
    traded = as_arrays(stored.last_prices, panel.assets)[0]
    is_new = stored.columns_of(panel.assets) < 0
    return is_new | ((coverage.last >= 0) & ~(traded >= panel.times[coverage.last]))


def find_late_moves(
    stored: StoredReturns, panel: Panel, coverage: Coverage, new: Returns, has_night_rows: bool
) -> Cells:
    """The moves from assets' last stored prices to their first new ones that lie in stored rows.

    An asset that opens late has its overnight move in the first row of its session. And a trade
    may be sent after the folder has taken that bar.
    """
    columns, ever = stored.columns_of(panel.assets), coverage.last >= 0
    traded, prices = as_arrays(stored.last_prices, panel.assets)
    first = panel.times[coverage.first * ever]
    known = merged(stored.calendar, panel.times)
    opens = known[np.append(0, session_starts(known))]
    opening = opens[opens.searchsorted(first, "right") - 1]
    stamps = np.where(has_night_rows & (traded < opening), opening, first)
    is_late = ever & (traded < first) & np.isin(stamps, stored.times)
    moves = coverage.first_values / prices
    last_open = opens[opens.searchsorted(stored.times[-1], "right") - 1]
    if has_night_rows and stored.reopened is not None and last_open in new.times:
        # A first price of the session that lay in the reopened interval has moved on.
        row = int(new.times.searchsorted(last_open))
        is_spanned = ever & (np.maximum(first, traded) < last_open)
        moves = np.where(is_spanned, new.rows(row, row + 1).value()[0], moves)
        stamps, is_late = np.where(is_spanned, last_open, stamps), is_late | is_spanned
    return Cells(stored.times.searchsorted(stamps), columns, moves).take(is_late & (moves > 0))


def check_assets_go_on(
    stored: StoredReturns, panel: Panel, coverage: Coverage, diagnostics: Diagnostics
) -> None:
    """Name the assets that traded in most of the last stored bars, and in none of many new ones."""
    is_new = (coverage.last >= 0) & (panel.times[coverage.last] > stored.times[-1])
    if (stored.columns_of(panel.assets)[is_new] < 0).all():
        continuity.check_assets_go_on(stored, panel, coverage, diagnostics)
    if np.count_nonzero(panel.times > stored.times[-1]) <= LONGEST_LULL:
        return
    has_moved = (stored.recent > 0) & (stored.recent != 1)
    no_news = {*compress(panel.assets, is_new), *stored.unheld, *stored.excluded}
    liquid = compress(stored.assets, has_moved.mean(axis=0) > 0.75)
    if silent := [asset for asset in liquid if asset not in no_news]:
        diagnostics.warn(
            f"{panel.name} has no new bar for {counted(len(silent), 'asset')} that traded in most "
            f"of the last stored ones: {some(silent)}. They keep their last prices until the "
            "close, and are then absent until they trade."
        )
