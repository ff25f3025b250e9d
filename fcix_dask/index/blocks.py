"""What a worker makes of one block of a source: it applies the rules, and inspects it."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.errors import InputError
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.book import Book, Positions
from fcix_dask.returns.breakdown import Breakdown, CrossSections, break_down
from fcix_dask.returns.day_sums import DaySums, join_day_sums, sum_days, sum_sessions
from fcix_dask.returns.grouping import Group
from fcix_dask.returns.inspection import Inspection, InspectionPlan, inspect_block
from fcix_dask.returns.marks import Marks
from fcix_dask.returns.rules import ERRORS, Judged, Rules, SetAside, fill_gaps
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
    """A block that has been judged, and what was seen of it before, if that was asked for.

    With weights, it has the `positions` of the same dates.
    """

    judged: Judged
    were_there: Bools | None = None
    marks: Marks | None = None
    positions: Positions | None = None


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


def growth_after(read: ReadBlock, rules: Rules, first_row: int, before: Floats) -> Floats:
    """How far holdings have grown at the end of a block, given their growth `before` it."""
    return before * rules.kernels.growth(read.judged.with_breaks(first_row, rules))


def with_fixed_positions(read: ReadBlock, snapshots: Lazy) -> ReadBlock:
    """The block with positions that are brought back to their snapshot on each date."""
    return read._replace(positions=snapshots.value())


def with_grown_positions(
    read: ReadBlock,
    snapshots: Lazy,
    rules: Rules,
    first_row: int,
    is_fresh: Bools,
    earlier_growth: Lazy,
    first_returns: Ints,
) -> ReadBlock:
    """The block with positions that grow with their returns, as `Growth` describes."""
    returns = read.judged.with_breaks(first_row, rules)
    positions = snapshots.value().grown(returns, is_fresh, earlier_growth.value())
    rows = np.arange(first_row, first_row + len(returns), dtype=np.int32)
    keeps_value = rows[:, None] > first_returns.astype(np.int32)
    return read._replace(positions=replace(positions, keeps_value=keeps_value))


def unjudged_returns(stored: Floats, rules: Rules, first_row: int, gap_moves: Cells) -> Floats:
    """The picked returns as they are stored, with these moves across gaps."""
    returns = rules.pick(stored)
    fill_gaps(returns, first_row, gap_moves)
    # Without a limit, the screen takes out only the values that no calculation can use.
    Rules(None, 1).screen(returns, first_row)
    return returns


class Screened(NamedTuple):
    """A block under the rules: the returns to fit, and those that were taken out.

    `moves` have every real move in full, and `single` is the same at lag 1. `errors` are of the
    members that have a weight. A portfolio's return is that of its `book`, or at lag 1 of its
    `single_book`. `positions` are the `book`'s.
    """

    fitted: CrossSections
    moves: CrossSections
    single: CrossSections
    fitted_single: CrossSections
    set_aside: SetAside
    errors: Cells
    book: Book
    single_book: Book
    positions: Positions | None


def _books(read: ReadBlock, rules: Rules, start: int) -> tuple[Book, Book]:
    """The books of a block that has positions: at the lag, and at lag 1. The block is unchanged."""
    assert read.positions is not None
    judged, positions, first = read.judged, read.positions, rules.first_row_needed(start)
    returns = np.array(judged.as_counted(first), order="C")
    if positions.keeps_value is not None:
        is_kept, wrong = np.isnan(returns) & positions.keeps_value, judged.wrong
        is_kept[wrong.rows - first, wrong.columns] = False
        is_kept[rules.breaks_in(first, first + len(returns)) - first] = False
        np.copyto(returns, 1.0, where=is_kept)
    lagged = rules.finish(returns, start, positions.values)
    book = Book(*lagged, positions.cash[rules.weighed_rows(start, len(lagged.returns), rules.lag)])
    if rules.lag == 1:
        return book, book
    single = rules.in_universe(returns[start - first :], start, positions.values, 1)
    return book, Book(*single, positions.cash[start - first :])


def _across_breaks(read: ReadBlock, rules: Rules, start: int, single: Book) -> Book:
    """For each break of a block, the returns across it of the assets that count."""
    rows = rules.breaks_in(start, start + len(single.returns))
    across = single.of_dates(rows - start)
    if read.judged.across_breaks is None or not len(rows):
        return across
    returns = read.judged.across_breaks[-len(rows) :].copy()
    counts = rules.are_members(start, single.returns.shape)[rows - start]
    if across.values:
        counts &= across.values.is_held()
    returns[~counts] = np.nan
    if across.values and read.positions and read.positions.keeps_value is not None:
        # A holding that keeps its value is like cash, and is not counted as one that has a return.
        is_kept = read.positions.keeps_value[rows - rules.first_row_needed(start)] & counts
        kept = (across.values.by_date() * (is_kept & np.isnan(returns))).sum(axis=1)
        return Book(returns, across.values, across.cash + kept)
    return across._replace(returns=returns)


def screen_block(read: ReadBlock, rules: Rules, start: int, only_to_fit: bool = False) -> Screened:
    """Apply the lag and the universe, in place, to returns from `first_row_needed(start)` on.

    A block that is `only_to_fit` is spared the work on its books, which are then not to be used.
    """
    judged, first, positions = read.judged, rules.first_row_needed(start), read.positions
    books = _books(read, rules, start) if positions and not only_to_fit else None
    held = positions.sizes if positions else None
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
    book, single_book = books or (Book.of(*moves), Book.of(*single))
    return Screened(
        fitted,
        moves,
        single,
        fitted_single,
        set_aside,
        errors,
        book,
        single_book,
        positions and positions.of_dates(rules.weighed_rows(start, len(book.returns), rules.lag)),
    )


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
    if (moves := screened.moves) is not screened.fitted:
        breakdown = breakdown.with_returns_of(
            break_down(moves, [group.of(moves, start) for group in groups], kernels)
        )
    if (positions := screened.positions) is None:
        return breakdown.without_group_weights()
    book = screened.book
    parts = [group.of(CrossSections(book.returns, book.values), start) for group in groups]
    gross = positions.gross
    priced = (breakdown.weight + abs(positions.cash)) / np.where(gross > 0, gross, np.nan)
    return breakdown.of_book(book, parts, kernels)._replace(weight=priced)


def block_of_returns(
    read: ReadBlock,
    rules: Rules,
    start: int,
    plan: InspectionPlan | None,
    groups: Sequence[Group],
) -> ScreenedBlock:
    """Make a block of judged returns ready for the fit. Given a `plan`, inspect it too."""
    screened, kernels = screen_block(read, rules, start, plan is None), rules.kernels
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
            of_days = sum_days(
                screened.fitted_single, bars.returns, plan.days, spread.by_period, kernels
            )
            across_breaks = _across_breaks(read, rules, start, screened.single_book)
            of_sessions = sum_sessions(screened.single_book, across_breaks, start, rules)
            days = join_day_sums([DaySums({}, {}, of_days, of_sessions)])
        breakdown = _breakdown(screened, by_group, groups, start, kernels)
    if moves is not market.returns:
        uncapped = Cells.where((moves != market.returns) & (market.returns > 0), moves, 0)
    size = (2 if market.weights else 1) * sum(each.returns.nbytes for each in (market, *by_group))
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
