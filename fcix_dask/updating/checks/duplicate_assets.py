"""A stored asset that comes again under another name, and would count twice."""

import numpy as np

from fcix_dask.arrays import among
from fcix_dask.errors import InputError, some
from fcix_dask.inputs.panel import Panel
from fcix_dask.messages import command, option
from fcix_dask.returns.from_panel import Returns
from fcix_dask.returns.last_prices import as_arrays
from fcix_dask.updating.stored_returns import StoredReturns

_DATES, _TOLERANCE = 60, 2e-4


def _by_returns(stored: StoredReturns, new: Returns) -> dict[str, str]:
    """Compare the past that each asset gains with that of all stored assets."""
    common = np.flatnonzero(among(new.times, stored.times))[-_DATES:]
    if not len(common):
        return {}
    rows = stored.times.searchsorted(new.times[common])
    common, rows = (each[rows > rows[-1] - 2 * _DATES] for each in (common, rows))
    old = stored.array.read(int(rows[0]), int(rows[-1]) + 1)[rows - rows[0]]
    given = new.rows(int(common[0]), int(common[-1]) + 1).value()[common - common[0]]
    columns, has_gone = stored.columns_of(new.assets), ~np.isin(stored.assets, new.assets)
    gains = (np.abs(given - 1) > 5 * _TOLERANCE) & ((columns < 0) | np.isnan(old[:, columns]))
    duplicates: dict[str, str] = {}
    for column in np.flatnonzero(gains.sum(axis=0) >= np.where(columns < 0, 2, 5)):
        moves = gains[:, column]
        gaps = np.abs(old[moves] / given[moves, column, None] - 1)
        compared, agree = (gaps >= 0).sum(axis=0), (gaps < _TOLERANCE).sum(axis=0)
        is_same = (agree >= 0.8 * compared) & (agree >= np.where(has_gone, 2, 5))
        duplicates |= {stored.assets[at]: new.assets[column] for at in np.flatnonzero(is_same)[:1]}
    return duplicates


def _by_last_price(stored: StoredReturns, panel: Panel, new: Returns) -> dict[str, str]:
    """A new name with the last price of an asset that has gone."""
    fresh = np.flatnonzero(stored.columns_of(new.assets) < 0)
    if not len(fresh) or new.base is None or stored.times[-1] not in panel.times:
        return {}
    row = int(panel.times.searchsorted(stored.times[-1]))
    prices = panel.rows(row, row + 1).value()[0][fresh]
    gone = [asset for asset in stored.active if asset not in new.assets]
    return {
        asset: new.assets[at]
        for asset, price in zip(gone, as_arrays(stored.last_prices, gone)[1], strict=True)
        for at in fresh[np.abs(prices / price - 1) < 1e-6][:1]
    }


def check_no_duplicate(stored: StoredReturns, panel: Panel, new: Returns) -> None:
    found = _by_returns(stored, new) | _by_last_price(stored, panel, new)
    duplicates = {
        old: name for old, name in found.items() if {old, name}.isdisjoint(stored.excluded)
    }
    if not duplicates:
        return
    remedy = f"pass {option('rename', duplicates)}"
    if both := [name for name in duplicates.values() if name in stored.assets]:
        remedy = (
            f"take back the updates since {both[0]} came with {command('undo', stored.name)} and "
            f"then {remedy}"
        )
    raise InputError(
        f"{panel.name} has stored assets under new names, which would count twice: "
        f"{some(f'{name} has the past of {old}' for old, name in duplicates.items())}. To join "
        f"them, {remedy}; if they are different assets, pass {option('force', True)}. Nothing was "
        "changed."
    )
