"""Single large returns, each with the evidence that tells an error from a real move."""

from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple, Self

import numpy as np

from fcix_dask._types import Bools, Floats, Ints
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.date_signs import LOOKBACK, PER_MAD
from fcix_dask.tensor.slices import count_rows, row_medians, row_medians_and_mads

# The smallest move that is looked at. It is a 3:2 split on a date on which the asset rose 6%.
LARGE = 1.41
SPLITS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100])
SPLIT_SLACK = 0.06
THREE_FOR_TWO = np.log(1.5)
_UNITS, _UNIT_SLACK = np.log([4, 5, 8, 10, 20, 25, 50, 100, 1000]), 0.04
# A split is this many of the asset's usual deviations, and within so many of its factor.
_SPLIT_DEVIATIONS, _SLACK_DEVIATIONS, _LEAST_SLACK = 10, 3, 0.015
_SPIKE, _LEFT_OVER = np.log(1.5), 0.1
_CALM_DATES, _CALM = 10, 0.05
_FEWEST_FOR_A_MARKET, _FEWEST_PEERS, _FEWEST_FOR_A_JUMP = 3, 5, 10
# In deviations of its peers, a halving on an ordinary date is about 50. On a date that is so many
# times wilder than usual, fewer than these are real.
_TIMES_USUAL, _REAL_DEVIATIONS = 2, 20
# A move is part of a crash if so many other assets go a third as far the same way.
_FEWEST_COMPANIONS, _SHARE_OF_COMPANIONS = 2, 0.01
# News seldom moves an asset by so many of its own deviations, but an unadjusted spin-off does.
_OWN_DEVIATIONS = 35
_MOVES_AT_ONCE = 2**13


class LargeMoves(NamedTuple):
    """Large gross returns by row and column, and what is known of each. `sizes` are absolute logs.

    A spike is a move that the next date undoes. `is_calm` is of the asset's ten dates before.
    """

    rows: Ints
    columns: Ints
    values: Floats
    sizes: Floats
    begins_spike: Bools
    ends_spike: Bools
    is_calm: Bools
    is_near_unit: Bools
    is_like_split: Bools
    is_like_three_for_two: Bools
    is_jump: Bools
    market_sizes: Floats  # that of its date's median move

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, chosen: Bools) -> Self:
        return type(self)(*map(itemgetter(chosen), self))

    @property
    def cells(self) -> Cells:
        return Cells(self.rows, self.columns, self.values)


def beyond(returns: Floats, limit: float, rows: Ints, first_row: int) -> Cells:
    """The moves by more than a factor of `limit`, among some `rows`."""
    chosen = returns[rows]
    cells = Cells.where((chosen < 1 / limit) | (chosen > limit), chosen, 0)
    return Cells(rows[cells.rows] + first_row, cells.columns, cells.values)


def examine_moves(returns: Floats, start: int, rows: Ints, limit: float) -> LargeMoves:
    """The moves beyond `limit` on some `rows` of a block that begins at the row `start`.

    The block should reach LOOKBACK dates before those rows, and one date after them.
    """
    cells = beyond(returns, limit, rows - start, 0)
    batches = np.arange(len(cells.rows)) // _MOVES_AT_ONCE
    moves = LargeMoves.join(
        [_examined(returns, cells.take(batches == at)) for at in range(batches.max(initial=0) + 1)]
    )
    return moves._replace(rows=moves.rows + start)


def _examined(returns: Floats, cells: Cells) -> LargeMoves:
    # Each row of `logs` is one move's asset: the dates before, the move itself, and the next date.
    around = cells.rows[:, None] + np.arange(-LOOKBACK, 2)
    logs = np.log(returns[around.clip(0, len(returns) - 1), cells.columns[:, None]])
    logs[(around < 0) | (around >= len(returns))] = np.nan
    earlier, move = logs[:, :-2], logs[:, -2]

    dates, places = np.unique(cells.rows, return_inverse=True)
    centres, spreads = (each[places] for each in centre_and_spread(returns[dates]))
    n_present = count_rows(returns[dates] > 0)[places]
    medians = row_medians(np.log(returns[dates]))[places]
    sizes, against_market = np.abs(move), np.abs(move - centres)
    ordinary = np.where(np.abs(earlier) < np.log(LARGE), earlier, np.nan)
    has_history = count_rows(ordinary == ordinary) >= _FEWEST_PEERS
    deviations = np.where(has_history, _root_mean_square(ordinary), spreads)

    slack = (_SLACK_DEVIATIONS * deviations).clip(_LEAST_SLACK, SPLIT_SLACK)
    is_like_split = distance(against_market, SPLITS) < slack
    is_like_three_for_two = np.abs(against_market - THREE_FOR_TWO) < slack
    is_jump = (
        (against_market > np.maximum(_SPIKE, _REAL_DEVIATIONS * spreads))
        & (against_market > _OWN_DEVIATIONS * deviations)
        & has_history
        & (n_present >= _FEWEST_FOR_A_JUMP)
    )
    stands_out = against_market > _SPLIT_DEVIATIONS * deviations
    stands_out &= is_like_split | is_like_three_for_two | is_jump
    for row in np.unique(cells.rows[stands_out]):
        is_on_row = cells.rows == row
        recent = returns[max(0, row - LOOKBACK) : row + 1]
        stands_out[is_on_row] &= ~are_part_of_a_crash(recent, cells.columns[is_on_row])
    ends_spike, begins_spike = _is_spike(logs[:, -3:]).T
    return LargeMoves(
        rows=cells.rows,
        columns=cells.columns,
        values=cells.values,
        sizes=sizes,
        begins_spike=begins_spike,
        ends_spike=ends_spike,
        is_calm=are_calm(earlier),
        is_near_unit=np.minimum(distance(sizes, _UNITS), distance(against_market, _UNITS))
        < _UNIT_SLACK,
        is_like_split=stands_out & is_like_split,
        is_like_three_for_two=stands_out & is_like_three_for_two,
        is_jump=stands_out & is_jump,
        market_sizes=np.where(n_present >= _FEWEST_FOR_A_MARKET, np.abs(medians), 0),
    )


def distance(sizes: Floats, factors: Floats) -> Floats:
    """How far each log size lies from the nearest of these log factors."""
    return np.asarray(np.abs(sizes[:, None] - factors).min(axis=1))


def _root_mean_square(logs: Floats) -> Floats:
    return np.asarray(np.sqrt(np.nansum(logs**2, axis=1) / count_rows(logs == logs).clip(1)))


def _is_spike(logs: Floats) -> Bools:
    """Which log returns of each row the next one undoes. The last has no next, and is left out."""
    sizes = np.abs(logs[:, :-1])
    return (sizes > _SPIKE) & (np.abs(logs[:, :-1] + logs[:, 1:]) <= _LEFT_OVER * sizes)


def are_calm(logs: Floats) -> Bools:
    """Whether each row of log returns ends calmly. Wrong prices that were undone do not count."""
    recent = logs[:, -_CALM_DATES - 1 :].copy()
    is_spike = _is_spike(recent)
    recent[:, :-1][is_spike] = recent[:, 1:][is_spike] = np.nan
    return _root_mean_square(recent[:, -_CALM_DATES:]) < _CALM


def centre_and_spread(returns: Floats) -> tuple[Floats, Floats]:
    """Each date's median log return, and a robust standard deviation around it."""
    logs = np.log(returns)
    # Among a few assets, a large move would drag the median along.
    is_few = count_rows(returns > 0)[:, None] < _FEWEST_PEERS
    logs[is_few & (np.abs(logs) > np.log(LARGE))] = np.nan
    centres, mads = row_medians_and_mads(logs)
    return np.nan_to_num(centres), np.nan_to_num(PER_MAD * mads)


def are_part_of_a_crash(returns: Floats, columns: Ints) -> Bools:
    """Whether the moves of these assets on the last date belong to a crash or a rally.

    They do if the date is far wilder than those before it, or if several others went the same way.
    """
    # Every fifth date is enough to know the usual spread.
    centres, spreads = centre_and_spread(returns[::-5])
    moves = np.log(returns[-1]) - centres[0]
    sizes, ways = np.abs(moves[columns]), np.sign(moves[columns])
    usual = row_medians(np.append(spreads[1:], np.nan)[None])[0]
    is_turmoil = (spreads[0] > _TIMES_USUAL * usual) & (sizes < _REAL_DEVIATIONS * spreads[0])
    ordered = np.sort(moves[~np.isnan(moves)])
    n_as_far = np.where(
        ways < 0, ordered.searchsorted(-sizes / 3), len(ordered) - ordered.searchsorted(sizes / 3)
    )
    # Assets that split by one factor on one date are no company for each other.
    factors = np.append(SPLITS, THREE_FOR_TWO)
    splits = ways * factors[np.abs(sizes[:, None] - factors).argmin(axis=1)]
    low, high = ordered.searchsorted([splits - SPLIT_SLACK, splits + SPLIT_SLACK])
    n_companions = n_as_far - np.where(distance(sizes, factors) < SPLIT_SLACK, high - low, 1)
    fewest = max(_FEWEST_COMPANIONS, _SHARE_OF_COMPANIONS * len(ordered))
    return np.asarray(is_turmoil | (n_companions >= fewest))
