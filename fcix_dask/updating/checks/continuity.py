"""Checks that the numbers of an update carry on the stored market."""

from functools import partial
from itertools import pairwise

import numpy as np

from fcix_dask._types import Bools, Floats
from fcix_dask.errors import Diagnostics, InputError, counted, some
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.panel import Panel
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import even_edges
from fcix_dask.returns.calendar import Coverage, is_padded
from fcix_dask.returns.date_signs import are_scattered
from fcix_dask.returns.from_panel import Returns, trading_prices
from fcix_dask.returns.large_moves import (
    SPLIT_SLACK,
    SPLITS,
    THREE_FOR_TWO,
    are_calm,
    are_part_of_a_crash,
    distance,
)
from fcix_dask.stamps import day_text
from fcix_dask.store.sizes import rows_per_chunk
from fcix_dask.tensor.slices import count_rows
from fcix_dask.updating.stored_returns import StoredReturns

# A crash moves returns by up to 20 times their usual size; a mix-up with percent, by 100.
_OTHER_SCALE = 40
# Deviations from a date's median log return: floors, and multiples of the usual one.
_WIDE, _TIMES_WIDE, _WILD, _TIMES_WILD, _WILD_SHARE = 0.1, 6, 0.3, 12, 0.1
# The factor by which one sound asset can move in a day, and the log of a whole market's.
_FARTHEST, _FARTHEST_MARKET = 3, 0.5
_FEWEST_SHIFTED, _MOST_ROWS_SEARCHED = 3, 20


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
    if ended := [asset for asset in active if not (asset in going_on or asset in stored.unheld)]:
        fresh = sorted(going_on.difference(stored.assets))
        renamed = (
            f" If one is now called {some(fresh, 3)}, take this update back and repeat it with "
            f"{option('rename')}."
        )
        diagnostics.warn(
            f"{panel.name} has nothing new for {counted(len(ended), 'asset')} with a return on "
            f"{day_text(last)}: {some(ended)}. They count as absent from then on."
            f"{renamed if fresh else ''}"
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


def check_no_repeat(stored: StoredReturns, new: Returns, first: Floats) -> None:
    """The `first` new returns may be an earlier file under today's date."""
    columns = stored.columns_of(new.assets)
    before = np.where(columns >= 0, stored.recent[:, columns], np.nan)
    compared = (before != 1) & (first > 0) & (before > 0)
    repeats = is_padded(
        count_rows(compared & (np.abs(first - before) < 1e-9)), count_rows(compared)
    )
    if repeats.any():
        date = stored.times[-len(before) :][repeats][-1]
        raise InputError(
            f"{new.name}: its first new returns repeat those of {day_text(date)}. Is it out of "
            f"date? Mend it, or pass {option('force', True)} if they are real. Nothing was changed."
        )


def _wild_from(usual: float) -> float:
    return max(_WILD, _TIMES_WILD * usual)


def spreads(returns: Floats, usual: float) -> Floats:
    """For each date: the assets, their median deviation, and how many moved wildly."""
    counts = count_rows(returns > 0)
    logs = np.log(np.where(counts[:, None] > 0, returns, 1.0))
    deviation = np.nanmedian(np.abs(logs - np.nanmedian(logs, axis=1, keepdims=True)), axis=1)
    middle = np.nanmedian(logs, axis=1, keepdims=True)
    # A whole market does not halve in a day: then its unit has changed.
    middle[np.abs(middle) > _FARTHEST_MARKET] = 0
    wild = count_rows(np.abs(logs - middle) > _wild_from(usual))
    return np.column_stack([counts, deviation, wild])


def _recent_returns(row: int, stored: StoredReturns, new: Returns) -> Floats:
    """The last returns of the new assets up to this row, of which the earliest may be stored."""
    start, columns = max(0, row - len(stored.recent)), stored.columns_of(new.assets)
    is_earlier = stored.times[-len(stored.recent) :] < new.times[start]
    earlier = np.where(columns >= 0, stored.recent[is_earlier][:, columns], np.nan)
    return np.vstack([earlier, new.rows(start, row + 1).value()])


def _no_market_gives(returns: Floats) -> Bools:
    """Which of the last returns more than triple, or lose over two thirds out of a calm."""
    is_calm = are_calm(np.log(returns[:-1]).T)
    return (returns[-1] > _FARTHEST) | ((returns[-1] < 1 / _FARTHEST) & is_calm)


def _is_crash(returns: Floats, usual: float) -> bool:
    """Whether the wild moves of the last date go one way by different amounts, as real ones do."""
    moves = np.log(returns[-1])
    middle = np.nanmedian(moves)
    is_wild = np.abs(moves - middle) > _wild_from(usual)
    return bool(
        abs(middle) <= _FARTHEST_MARKET
        and abs(np.sign(moves[is_wild] - middle).sum()) == is_wild.sum()
        and not _no_market_gives(returns).any()
        and are_scattered(returns[:, is_wild])
    )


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
    for at in np.flatnonzero(~is_wrong & (wild >= np.maximum(3, _WILD_SHARE * counts))):
        is_wrong[at] = not _is_crash(_recent_returns(first + int(at), stored, new), usual)
    # A shift that begins near the end of a row moves too few assets to show in those figures.
    jumps = np.where(is_added[first:], wild, 0)
    for at in np.argsort(-jumps)[:_MOST_ROWS_SEARCHED]:
        is_wrong[at] |= jumps[at] >= _FEWEST_SHIFTED and bool(_shift(panel, new, first + at, usual))
    if not len(wrong := np.flatnonzero(is_wrong & is_added[first:])):
        return
    at, row = wrong[0], first + int(wrong[0])
    returns = new.rows(row, row + 1).value()[0]
    largest = np.argsort(-np.nan_to_num(np.abs(np.log(returns))))[:3]
    cause = _shift(panel, new, row, usual)
    how_many = f"{wild[at]:.0f} of its {counts[at]:.0f}" if wild[at] else "Some"
    if new.base is not None and np.nanmedian(returns) < 0.5:
        cause = f" If the file holds returns, say so with {option('values')}."
    raise InputError(
        f"{panel.name}: the row of {day_text(new.times[row])} does not look like this market. "
        f"{how_many} assets jump, such as "
        f"{some(f'{new.assets[each]} {returns[each] - 1:+.0%}' for each in largest)}. A typical "
        f"asset's return lies {deviation[at]:.1%} from the market's, where {usual:.1%} is usual."
        f"{cause} Mend it, or pass {option('force', True)} if it is real. "
        "Nothing was changed."
    )


def _shift(panel: Panel, new: Returns, row: int, usual: float) -> str:
    """The evidence, if a run of columns has jumped to the neighbours' last prices."""
    if new.base is None:
        return ""
    before, after = np.log(trading_prices(new, panel)(row, row + 2).value())
    moves = np.abs(after - before)
    for step, side in ((1, "left"), (-1, "right")):
        gaps = np.abs(after - np.roll(before, step))
        is_nearer, runs = gaps < np.minimum(0.1, moves), np.cumsum(gaps >= 0.1)
        jumps = np.bincount(runs, is_nearer & (moves > _wild_from(usual)))
        is_nearer &= jumps[runs] >= _FEWEST_SHIFTED
        if is_nearer.any():
            return (
                f" It seems shifted by one column: {is_nearer.sum()} prices, from "
                f"{new.assets[is_nearer.argmax()]} on, are near the last price of the asset to "
                f"their {side}."
            )
    return ""


def check_no_split(stored: StoredReturns, panel: Panel, new: Returns) -> None:
    """Closes alone are set against our last prices, which no vendor has adjusted since."""
    returns = new.rows(0, 1).value()[0] if len(new.times) else np.empty(0)
    if not (returns > 0).any():
        return
    market = np.nanmedian(returns) if (returns > 0).sum() > 4 else 1.0
    recent, sizes = _recent_returns(0, stored, new), np.abs(np.log(returns / market))
    is_like = distance(sizes, np.append(SPLITS, THREE_FOR_TWO)) < SPLIT_SLACK
    is_like &= ~are_part_of_a_crash(recent, np.arange(len(returns))) & (sizes <= np.log(_FARTHEST))
    if len(splits := np.flatnonzero(is_like | _no_market_gives(recent))):
        raise InputError(
            f"{panel.name}: these moves since the last stored prices look like splits: "
            f"{some(f'{new.assets[at]} {returns[at] - 1:+.0%}' for at in splits)}. Give adjusted "
            f"prices from {day_text(panel.times[0])} on, or pass {option('force', True)} if they "
            "are real. Nothing was changed."
        )
