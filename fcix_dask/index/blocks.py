"""What a worker makes of one block of a source: it applies the rules, and inspects it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Floats, Times
from fcix_dask.errors import InputError
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.returns.audit import Cells, Reason
from fcix_dask.returns.breakdown import Breakdown, CrossSections, break_down
from fcix_dask.returns.grouping import Group
from fcix_dask.returns.inspection import Inspection, InspectionPlan, inspect_block
from fcix_dask.returns.rules import Rules, SetAside
from fcix_dask.stamps import day_text
from fcix_dask.tensor.slices import AnyBlock, Block, presence

# Fits that share a pass go by number. The whole market has this one, and its groups 1, 2 and so on.
MARKET = 0


@dataclass(frozen=True)
class ScreenedBlock:
    """A block, the returns that the rules took out of it, and what the checks need of it."""

    block: AnyBlock
    n_bytes: int
    set_aside: SetAside = field(default_factory=dict)
    inspection: Inspection | None = None
    groups: Sequence[AnyBlock] = ()
    breakdown: Breakdown | None = None

    def __sizeof__(self) -> int:
        return self.n_bytes

    def parts(self, fits: Collection[int]) -> list[tuple[int, AnyBlock]]:
        """The block of each of these fits, with its number."""
        return [(at, self.block if at == MARKET else self.groups[at - 1]) for at in fits]


def block_of_slices(slices: Floats, start: int) -> ScreenedBlock:
    return ScreenedBlock(Block.of(slices, start), slices.nbytes)


class Screened(NamedTuple):
    """A block under the rules: the returns to fit, the same at lag 1, and those taken out.

    `large_moves` are the screen's part of `set_aside`, among the members that have a weight.
    """

    fitted: CrossSections
    single: CrossSections
    set_aside: SetAside
    large_moves: Cells


def _screened(returns: Floats, rules: Rules, start: int, weights: Lazy | None) -> Screened:
    """Apply the rules, in place, to picked returns from `first_row_needed(start)` on."""
    set_aside, held = rules.set_aside(returns, start), weights.value() if weights else None
    fitted = single = rules.finish(returns, start, held)
    if rules.lag > 1:
        single = rules.in_universe(returns[start - rules.first_row_needed(start) :], start, held, 1)
    large_moves = rules.held(set_aside[Reason.LARGE_MOVE], start, single.weights)
    return Screened(fitted, single, set_aside, large_moves)


def screen_block(stored: Floats, rules: Rules, start: int, weights: Lazy | None) -> Screened:
    return _screened(rules.pick(stored), rules, start, weights)


def fitted_returns(screened: Screened) -> Floats:
    return screened.fitted.returns


def block_of_returns(
    stored: Floats,
    rules: Rules,
    start: int,
    weights: Lazy | None,
    plan: InspectionPlan | None,
    groups: Sequence[Group],
    from_prices: bool,
) -> ScreenedBlock:
    """Apply the rules to a block of returns. Given a `plan`, inspect it too."""
    returns, lead = rules.pick(stored), start - rules.first_row_needed(start)
    if weights:
        # Weights are stored by row, and products of arrays in different orders are slow.
        returns = np.ascontiguousarray(returns)
    were_there = returns[lead:] > 0 if from_prices and plan else None
    market, single, set_aside, large_moves = _screened(returns, rules, start, weights)
    own, kernels = [group.of(market, start) for group in groups], rules.kernels
    inspection = breakdown = None
    if plan:
        inspection = inspect_block(
            single.returns, were_there, large_moves, start, plan, groups, kernels
        )
        breakdown = break_down(market, own, kernels)
        breakdown = breakdown if weights else breakdown.without_group_weights()
    size = (2 if weights else 1) * (returns.nbytes + sum(each.returns.nbytes for each in own))
    whole, *blocks = (kernels.block(each.returns, start, each.weights) for each in (market, *own))
    return ScreenedBlock(whole, size, set_aside, inspection, blocks, breakdown)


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
