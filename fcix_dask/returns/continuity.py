"""Checks that the numbers of an update carry on the stored market."""

from functools import partial
from itertools import pairwise

import numpy as np

from fcix_dask._types import Bools, Floats
from fcix_dask.errors import Diagnostics, InputError, counted, some
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.panel import Panel
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import even_edges
from fcix_dask.returns.calendar import Coverage
from fcix_dask.returns.from_panel import Returns, trading_prices
from fcix_dask.returns.holidays import count_rows
from fcix_dask.returns.last_prices import as_arrays
from fcix_dask.returns.stored_returns import StoredReturns
from fcix_dask.returns.suspects import SPLIT_SLACK, SPLITS
from fcix_dask.spelling import option
from fcix_dask.stamps import day_text
from fcix_dask.store.sizes import rows_per_chunk

# A crash moves returns by up to 20 times their usual size; a mix-up with percent, by 100.
_OTHER_SCALE = 40
# Deviations from a date's median log return: floors, and multiples of the usual one.
_WIDE, _TIMES_WIDE, _WILD, _TIMES_WILD, _WILD_SHARE = 0.1, 6, 0.3, 12, 0.1
_TWIN_DATES, _TWIN_TOLERANCE = 60, 2e-4


def check_assets_go_on(
    stored: StoredReturns, panel: Panel, coverage: Coverage, diagnostics: Diagnostics
) -> None:
    last, active = stored.times[-1], stored.active
    priced = panel.times[coverage.last] > last
    going_on = {panel.assets[at] for at in np.flatnonzero(priced & (coverage.last >= 0))}
    if active and going_on.isdisjoint(active):
        raise InputError(
            f"{panel.name} has none of the stored assets: it has {some(sorted(going_on), 3)}, "
            f"where {stored.name} has {some(active, 3)}. Name them alike."
        )
    if ended := [asset for asset in active if asset not in going_on]:
        diagnostics.warn(
            f"{panel.name} has nothing new for {counted(len(ended), 'asset')} with a return on "
            f"{day_text(last)}: {some(ended)}. They count as absent from then on."
        )


def check_scale(stored: Floats, new: Floats, panel: Panel) -> None:
    moves = [np.abs(np.log(each[each > 0])) for each in (stored, new)]
    if not all(each.any() for each in moves):
        return
    usual, found = (float(np.median(each[each > 0])) for each in moves)
    if panel.kind != ValueKind.PRICES and not 1 / _OTHER_SCALE < found / usual < _OTHER_SCALE:
        raise InputError(
            f"The typical return in {panel.name} is {found:.3%}, against {usual:.3%} in the latest "
            f"stored ones. Say what its numbers are with {option('values')}, or give prices."
        )


def spreads(returns: Floats, usual: float) -> Floats:
    """For each date: the assets, their median deviation, and how many moved wildly."""
    counts = count_rows(returns > 0)
    logs = np.log(np.where(counts[:, None] > 0, returns, 1.0))
    deviation = np.nanmedian(np.abs(logs - np.nanmedian(logs, axis=1, keepdims=True)), axis=1)
    middle = np.nanmedian(logs, axis=1, keepdims=True)
    # A whole market does not halve in a day: then its unit has changed.
    middle[np.abs(middle) > 0.5] = 0
    wild = count_rows(np.abs(logs - middle) > max(_WILD, _TIMES_WILD * usual))
    return np.column_stack([counts, deviation, wild])


def check_plausible(
    stored: StoredReturns, panel: Panel, new: Returns, is_added: Bools, executor: Executor
) -> None:
    """Refuse a new date on which much of the market moves as no market does."""
    usual = float(np.median(spreads(stored.recent, 0)[:, 1]))
    first = int(is_added.argmax())
    edges = even_edges(len(new.times) - first, rows_per_chunk(len(new.assets), len(new.times)))
    blocks = [new.rows(first + start, first + stop) for start, stop in pairwise(edges)]
    found = executor.reduce(
        "check-new-dates", partial(spreads, usual=usual), blocks, np.concatenate
    )
    counts, deviation, wild = found.T
    is_wrong = (deviation > max(_WIDE, _TIMES_WIDE * usual)) & (counts > 2)
    is_wrong |= wild >= np.maximum(3, _WILD_SHARE * counts)
    if not len(wrong := np.flatnonzero(is_wrong & is_added[first:])):
        return
    at, row = wrong[0], first + int(wrong[0])
    returns = new.rows(row, row + 1).value()[0]
    largest = np.argsort(-np.nan_to_num(np.abs(np.log(returns))))[:3]
    raise InputError(
        f"{panel.name}: the row of {day_text(new.times[row])} does not look like this market. "
        f"Its typical return is {deviation[at]:.1%} from the median, against {usual:.1%} of late, "
        f"and {wild[at]:.0f} of its {counts[at]:.0f} assets jump, such as "
        f"{some(f'{new.assets[each]} {returns[each] - 1:+.0%}' for each in largest)}."
        f"{_shift(panel, new, row)} Mend it, or pass {option('force', True)} if it is real. "
        "Nothing was changed."
    )


def _shift(panel: Panel, new: Returns, row: int) -> str:
    if new.base is None:
        return ""
    before, after = np.log(trading_prices(new, panel)[1](row, row + 2).value())
    for step, side in ((1, "left"), (-1, "right")):
        is_nearer = np.abs(after - np.roll(before, step)) < np.minimum(0.1, np.abs(after - before))
        if is_nearer.sum() >= max(3, len(after) / 4):
            return (
                f" It seems shifted by one column: {is_nearer.sum()} prices are near the last "
                f"price of the asset to their {side}."
            )
    return ""


def check_no_split(panel: Panel, new: Returns) -> None:
    """Closes alone are set against our last prices, which no vendor has adjusted since."""
    returns = new.rows(0, 1).value()[0] if len(new.times) else np.empty(0)
    if not (returns > 0).any():
        return
    market = np.nanmedian(returns) if (returns > 0).sum() > 4 else 1.0
    sizes = np.abs(np.log(returns / market))[:, None]
    is_like = (np.abs(sizes - np.append(SPLITS, np.log(1.5))) < 2 * SPLIT_SLACK).any(axis=1)
    if len(splits := np.flatnonzero(is_like | (sizes[:, 0] > np.log(3)))):
        raise InputError(
            f"{panel.name}: these moves since the last stored prices look like splits: "
            f"{some(f'{new.assets[at]} {returns[at] - 1:+.0%}' for at in splits)}. Give adjusted "
            f"prices from {day_text(panel.times[0])} on, or pass {option('force', True)} if they "
            "are real. Nothing was changed."
        )


def check_no_twin(stored: StoredReturns, panel: Panel, new: Returns) -> None:
    """A new name with a stored asset's returns, or with the last price of one that has gone."""
    fresh = np.flatnonzero(stored.columns_of(new.assets) < 0)
    if not len(fresh):
        return
    has_gone = ~np.isin(stored.assets, new.assets)
    twins: dict[str, str] = {}
    common = np.flatnonzero(np.isin(new.times, stored.times))[-_TWIN_DATES:]
    if len(common):
        rows = stored.times.searchsorted(new.times[common])
        common, rows = (each[rows > rows[-1] - 2 * _TWIN_DATES] for each in (common, rows))
        old = stored.array.read(int(rows[0]), int(rows[-1]) + 1)[rows - rows[0]]
        given = new.rows(int(common[0]), int(common[-1]) + 1).value()[common - common[0]]
        for column in fresh:
            moves = np.abs(given[:, column] - 1) > 5 * _TWIN_TOLERANCE
            gaps = np.abs(old[moves] / given[moves, column, None] - 1)
            compared, agree = (gaps >= 0).sum(axis=0), (gaps < _TWIN_TOLERANCE).sum(axis=0)
            is_twin = (agree >= 0.8 * compared) & (agree >= np.where(has_gone, 2, 5))
            twins |= {stored.assets[at]: new.assets[column] for at in np.flatnonzero(is_twin)[:1]}
    if new.base is not None and stored.times[-1] in panel.times:
        row = int(panel.times.searchsorted(stored.times[-1]))
        prices = panel.rows(row, row + 1).value()[0][fresh]
        gone = [asset for asset in stored.active if asset not in new.assets]
        for asset, price in zip(gone, as_arrays(stored.last_prices, gone)[1], strict=True):
            for at in fresh[np.abs(prices / price - 1) < 1e-6][:1]:
                twins[asset] = new.assets[at]
    if twins := {old: name for old, name in twins.items() if old not in stored.excluded}:
        raise InputError(
            f"{panel.name} has stored assets under new names, which would count twice: "
            f"{some(f'{name} has the past of {old}' for old, name in twins.items())}. To join "
            f"them, pass {option('rename', twins)}; if they are different assets, pass "
            f"{option('force', True)}. Nothing was changed."
        )


def warn_of_late_prices(
    stored: StoredReturns, panel: Panel, base: np.datetime64, diagnostics: Diagnostics
) -> None:
    """A price on a file's first date gives no return for that date."""
    row, at = int(stored.times.searchsorted(base)), int(panel.times.searchsorted(base))
    if not 0 < row < len(stored.times):
        return
    earlier, missing = np.isnan(stored.array.read(row - 1, row + 1))
    priced = {
        panel.assets[column] for column in np.flatnonzero(panel.rows(at, at + 1).value()[0] > 0)
    }
    lacking = (stored.assets[column] for column in np.flatnonzero(missing & ~earlier))
    if late := [asset for asset in lacking if asset in priced]:
        diagnostics.warn(
            f"{panel.name} has prices on {day_text(base)} that were missing before: {some(late)}. "
            f"To fill in that date, update from {day_text(stored.times[row - 1])} with "
            f"{option('restated', 'take')}."
        )
