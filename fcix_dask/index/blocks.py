"""What a worker makes of one block of a source: it applies the rules, and inspects it."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Bools, Floats, Times
from fcix_dask.errors import InputError
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.breakdown import Breakdown, CrossSections, break_down
from fcix_dask.returns.day_sums import DaySums, join_day_sums, sum_days, sum_sessions
from fcix_dask.returns.grouping import Group
from fcix_dask.returns.inspection import Inspection, InspectionPlan, inspect_block
from fcix_dask.returns.marks import Marks
from fcix_dask.returns.rules import ERRORS, Judged, Rules, SetAside, fill_gaps, within
from fcix_dask.returns.verdicts import Verdicts
from fcix_dask.stamps import day_text
from fcix_dask.tensor.kernels import Kernels
from fcix_dask.tensor.slices import AnyBlock, Block, presence

# Fits that share a pass go by number. The whole market has this one, and its groups 1, 2 and so on.
MARKET = 0


@dataclass(frozen=True)
class ScreenedBlock:
    """A block, the returns that the rules took out of it, and what the checks need of it.

    `uncapped` has the true returns of those that the block holds at the limit.
    """

    block: AnyBlock
    n_bytes: int
    set_aside: SetAside = field(default_factory=dict)
    inspection: Inspection | None = None
    groups: Sequence[AnyBlock] = ()
    breakdown: Breakdown | None = None
    uncapped: Cells = field(default_factory=Cells.none)
    marks: Marks | None = None
    days: DaySums | None = None

    def __sizeof__(self) -> int:
        return self.n_bytes

    def parts(self, fits: Collection[int]) -> list[tuple[int, AnyBlock]]:
        """The block of each of these fits, with its number."""
        return [(at, self.block if at == MARKET else self.groups[at - 1]) for at in fits]


def block_of_slices(slices: Floats, start: int) -> ScreenedBlock:
    return ScreenedBlock(Block.of(slices, start), slices.nbytes)


class ReadBlock(NamedTuple):
    """A block that has been judged, and what was seen of it before, if that was asked for."""

    judged: Judged
    were_there: Bools | None = None
    marks: Marks | None = None


def judge_block(
    stored: Floats,
    rules: Rules,
    first_row: int,
    verdicts: Verdicts,
    notes_presence: bool,
    mark: Callable[[Floats, int], Marks] | None,
    lead: int,
) -> ReadBlock:
    """Apply the verdicts to stored returns. The first `lead` rows are an earlier block's."""
    returns = rules.pick(stored)
    were_there = returns[lead:] > 0 if notes_presence else None
    marks = mark(returns[lead:], first_row + lead) if mark else None
    return ReadBlock(rules.apply(returns, first_row, verdicts), were_there, marks)


def unjudged_returns(stored: Floats, rules: Rules, first_row: int, gap_moves: Cells) -> Floats:
    """The picked returns as they are stored, with these moves across gaps."""
    returns = rules.pick(stored)
    fill_gaps(returns, first_row, gap_moves)
    # Without a limit, the screen takes out only the values that no calculation can use.
    Rules(None, 1).screen(returns, first_row)
    return returns


class Screened(NamedTuple):
    """A block under the rules: the returns to fit, and those that were taken out.

    `moves` are the returns as they count in a market's or a portfolio's, with every real move in
    full, and `single` the same at lag 1. `errors` are of the members that have a weight.
    """

    fitted: CrossSections
    moves: CrossSections
    single: CrossSections
    fitted_single: CrossSections
    set_aside: SetAside
    errors: Cells


def screen_block(read: ReadBlock, rules: Rules, start: int, weights: Lazy | None) -> Screened:
    """Apply the lag and the universe, in place, to returns from `first_row_needed(start)` on."""
    judged, first = read.judged, rules.first_row_needed(start)
    held = weights.value() if weights else None
    if held:
        # Weights are stored by row, and products of arrays in different orders are slow.
        judged = judged._replace(returns=np.ascontiguousarray(judged.returns))

    def lagged_and_single(returns: Floats) -> tuple[CrossSections, CrossSections]:
        lagged = rules.finish(returns, start, held)
        if rules.lag == 1:
            return lagged, lagged
        return lagged, rules.in_universe(returns[start - first :], start, held, 1)

    counted = judged.as_counted(first)
    fitted, fitted_single = lagged_and_single(judged.returns)
    moves, single = (
        (fitted, fitted_single) if counted is judged.returns else lagged_and_single(counted)
    )
    set_aside = {why: cells.take(cells.rows >= start) for why, cells in judged.set_aside.items()}
    errors = Cells.join([set_aside[why] for why in ERRORS if why in set_aside])
    errors = errors.take(rules.are_held(errors, start, single.weights))
    return Screened(fitted, moves, single, fitted_single, set_aside, errors)


def fitted_returns(screened: Screened) -> Floats:
    return screened.fitted.returns


def _breakdown(
    screened: Screened,
    by_group: Sequence[CrossSections],
    groups: Sequence[Group],
    start: int,
    kernels: Kernels,
) -> Breakdown:
    breakdown = break_down(screened.fitted, by_group, kernels)
    if (moves := screened.moves) is screened.fitted:
        return breakdown
    return breakdown.with_returns_of(
        break_down(moves, [group.of(moves, start) for group in groups], kernels)
    )


def _across_breaks(
    judged: Judged, rules: Rules, start: int, single: CrossSections
) -> CrossSections:
    """For each break of a block, the returns across it of the assets that count."""
    rows = rules.breaks_in(start, start + len(single.returns))
    if judged.across_breaks is None or not len(rows):
        return single.of_dates(rows)
    across = CrossSections(
        judged.across_breaks[-len(rows) :], single.of_dates(rows - start).weights
    )
    if rules.intervals is not None:
        across.returns[~within(rules.intervals, start, single.returns.shape)[rows - start]] = np.nan
    if across.weights:
        across.weights.mask(across.returns)
    return across


def block_of_returns(
    read: ReadBlock,
    rules: Rules,
    start: int,
    weights: Lazy | None,
    plan: InspectionPlan | None,
    groups: Sequence[Group],
) -> ScreenedBlock:
    """Make a block of judged returns ready for the fit. Given a `plan`, inspect it too."""
    screened, kernels = screen_block(read, rules, start, weights), rules.kernels
    market, moves = screened.fitted, screened.moves.returns
    by_group = [group.of(market, start) for group in groups]
    inspection, breakdown, days, uncapped = None, None, None, Cells.none()
    if plan:
        single = screened.fitted_single.returns
        spread = kernels.spread(single, plan.periods)
        inspection = inspect_block(
            single, read.were_there, screened.errors, start, plan, spread, rules.carries
        )
        if plan.days is not None:
            bars = screened.single
            of_days = sum_days(screened.fitted_single, bars.returns, plan.days, spread.by_period)
            across = _across_breaks(read.judged, rules, start, bars)
            days = join_day_sums(
                [DaySums({}, {}, of_days, sum_sessions(bars, across, start, rules))]
            )
        breakdown = _breakdown(screened, by_group, groups, start, kernels)
        breakdown = breakdown if weights else breakdown.without_group_weights()
    if moves is not market.returns:
        uncapped = Cells.where((moves != market.returns) & (market.returns > 0), moves, 0)
    size = (2 if weights else 1) * sum(each.returns.nbytes for each in (market, *by_group))
    whole, *blocks = (
        kernels.block(each.returns, start, each.weights) for each in (market, *by_group)
    )
    return ScreenedBlock(
        whole, size, screened.set_aside, inspection, blocks, breakdown, uncapped, read.marks, days
    )


def as_slices(values: Floats) -> Floats:
    """What `Source.values` gives, as (time, asset_i, asset_j)."""
    return values if values.ndim == 3 else Block.of(values.copy()).dense()


def checked_slices(
    stored: Floats, rules: Rules, start: int, name: str, times: Times, assets: list[str]
) -> Floats:
    slices = rules.pick(stored)
    if not (slices.min() > 0 and slices.max() < np.inf):
        present = presence(slices)
        wanted = present[:, :, None] & present[:, None, :]
        wrong = np.where(wanted, ~((slices > 0) & (slices < np.inf)), ~np.isnan(slices))
        if wrong.any():
            row, i, j = np.unravel_index(wrong.argmax(), wrong.shape)
            raise InputError(
                f"{name}: on {day_text(times[row])}, the comparison of {assets[i]} with "
                f"{assets[j]} is {slices[row, i, j]}. Every pair of assets that are present needs "
                "a positive number. To leave an asset out of a date, make its whole row and "
                "column NaN."
            )
    rules.mask_non_members(slices, start)
    return slices
