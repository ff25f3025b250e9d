"""Judge each doubtful return once. A build, an update, a table and a store all come through here.

A probable error is set aside, a probably real move counts, and any other is listed as a doubt.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from fcix_dask._types import Bools, Ints
from fcix_dask.arrays import runs
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.market_hours import (
    WEEKS_A_YEAR,
    has_bars,
    market_days,
    odd_days,
    on_new_weekdays,
    periods_per_year,
)
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import itself
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.calendar import is_padded
from fcix_dask.returns.copied_days import copied_days
from fcix_dask.returns.date_signs import LOOKBACK
from fcix_dask.returns.large_moves import LargeMoves, examine_moves
from fcix_dask.returns.marks import Marks, join_marks, long_runs
from fcix_dask.returns.odd_dates import find_odd_dates
from fcix_dask.returns.rules import among
from fcix_dask.returns.verdicts import (
    ALL_ASSETS,
    SIGNS,
    WHOLE_SESSIONS,
    Effect,
    Kind,
    Verdicts,
    as_spans,
    first_cells,
    first_difference,
    no_verdicts,
    verdicts_on,
)
from fcix_dask.stamps import stamp_text

# An asset is junk with this many spikes and moves beyond this factor, on this share of the dates.
_FEWEST_FAULTS, _FAULTY_MOVE, _SHARE_OF_FAULTS = 10, 3.0, 0.001
# In adjusted prices, up to this share of the lasting moves beyond this factor look like splits.
_CHANCE_OF_A_LOOK_ALIKE, _LASTING_MOVE, _SIGNIFICANCE = 0.3, 1.8, 0.05
# A rise undoes a fall of the same asset if their log sizes are this close.
_SAME_SIZE = 0.1
# An exchange's test takes at most so many days in a row.
_LONGEST_TEST = 2


class PaddedDates(Exception):
    """A store that is read in place has padded holidays, and must be fitted again without them."""

    def __init__(self, dates: list[str]) -> None:
        super().__init__(dates)
        self.dates = dates


def judge_dates(source: ReturnsSource) -> ReturnsSource:
    """The source with the verdicts that need no returns to be read: on sessions, and on gaps."""
    days = source.days
    gaps = _held_in_the_gap(days.gap_cells, days)
    sessions = _unless_kept(_odd_sessions(days), days)
    moves = verdicts_on(
        gaps.columns, gaps.rows, gaps.rows + 1, Kind.GAP, Effect.UNFITTED, gaps.values
    )
    # A week or a month has the moves across its gaps in any case, as its last prices do.
    # So has a holding that grows, as it keeps its value until then.
    if days is source and not source.grows:
        moves = _only_listed_if_errors_stay(moves, days)
    return source.with_picked_verdicts(
        np.append(_only_listed_if_errors_stay(sessions, days), moves)
    )


def judge_returns(source: ReturnsSource, marks: Marks, executor: Executor) -> ReturnsSource:
    """Add the other verdicts to those of `judge_dates`. Only the marked dates are read again."""
    days, known = source.days, source.picked_verdicts
    if days.may_have_holidays and marks.dates:
        is_holiday = is_padded(marks.dates.unchanged, marks.dates.compared)
        if is_holiday.any():
            raise PaddedDates(stamp_text(days.times[is_holiday]))
    idle = _unless_kept(_idle_runs(days, marks), days)
    found = np.concatenate(
        [_resumptions(idle, days), _odd_dates(days, marks, executor), _copies(days, marks)]
    )
    if moves := _large_moves(days, marks, np.append(known, found), executor):
        is_of_market = np.minimum(moves.sizes, moves.market_sizes) > np.log(_wild_move(days))
        of_market = _in_another_unit(moves.take(is_of_market), days)
        singles = _judge_moves(moves.take(~is_of_market), days, np.append(known, found))
        found = np.concatenate([found, of_market, _unless_kept(singles, days)])
    return source.with_picked_verdicts(
        np.concatenate([known, idle, _only_listed_if_errors_stay(found, days)])
    )


def judge(source: ReturnsSource, executor: Executor) -> ReturnsSource:
    """The source with all its verdicts, from a pass over its returns."""
    days = source.days.with_groups()
    blocks = [days.marks(*span) for span in pairwise(days.edges)]
    marks = executor.reduce("find-errors", itself, blocks, join_marks)
    return judge_returns(judge_dates(source), marks, executor)


def _only_listed_if_errors_stay(verdicts: Verdicts, days: ReturnsSource) -> Verdicts:
    """The verdicts, which only list what they find if the user keeps errors."""
    if not days.rules.drops_errors:
        verdicts["effect"] = Effect.NONE
    return verdicts


def judged_otherwise_from(earlier: ReturnsSource, later: ReturnsSource) -> np.datetime64:
    """The first date on which an update has changed a verdict on one of the earlier assets."""
    names = set(earlier.assets)
    was_judged = [at for at, asset in enumerate(later.stored_assets) if asset in names]
    was_judged += [ALL_ASSETS, *np.unique(earlier.verdicts["column"])]
    verdicts = later.verdicts[np.isin(later.verdicts["column"], was_judged)]
    return first_difference(earlier.verdicts, earlier.days.times, verdicts, later.days.times)


def _unless_kept(verdicts: Verdicts, days: ReturnsSource) -> Verdicts:
    """The verdicts, less those that the user has overruled on their first date."""
    if days.rules.kept is None:
        return verdicts
    cells = first_cells(verdicts)
    is_kept = among(days.rules.kept, replace(cells, columns=cells.columns.clip(0)))
    for at in np.flatnonzero(verdicts["column"] == ALL_ASSETS):
        is_kept[at] = _is_date_kept(verdicts["first"][at], np.arange(len(days.assets)), days)
    return verdicts[~is_kept]


def _is_date_kept(row: int, columns: Ints, days: ReturnsSource) -> bool:
    cells = Cells(np.full(len(columns), row), columns, np.ones(len(columns)))
    return days.rules.kept is not None and bool(among(days.rules.kept, cells).all())


def _held_in_the_gap(gaps: Cells, days: ReturnsSource) -> Cells:
    """The moves of assets that counted on the gap's last date. One that joins later has none."""
    in_gaps, held = replace(gaps, rows=(gaps.rows - 1).clip(0)), []
    for start, stop in pairwise(days.edges):
        is_in_block = (in_gaps.rows >= start) & (in_gaps.rows < stop)
        if is_in_block.any():
            weights = days.weighting.block(start, stop).value().values if days.weighting else None
            held.append(
                gaps.take(is_in_block).take(
                    days.rules.are_held(in_gaps.take(is_in_block), start, weights)
                )
            )
    return Cells.join(held)


def _idle_runs(days: ReturnsSource, marks: Marks) -> Verdicts:
    """A price that has stayed unchanged `stale` times in a row is absent until it moves."""
    if not (shortest := days.rules.stale):
        return no_verdicts()
    columns, first, stop = long_runs(marks, shortest).T
    return verdicts_on(columns, first + shortest - 1, stop, Kind.IDLE, Effect.DROP, 1.0)


def _resumptions(idle: Verdicts, days: ReturnsSource) -> Verdicts:
    """The move that ends an idle run is real, but like a gap's it is of more than one date."""
    ends = idle[(idle["stop"] < len(days.times)) & (not days.rules.bridges)]
    return verdicts_on(
        ends["column"], ends["stop"], ends["stop"] + 1, Kind.RESUMED, Effect.UNFITTED
    )


def _odd_sessions(days: ReturnsSource) -> Verdicts:
    """A day of bars outside the usual hours or weekdays is an exchange's test.

    A date of daily prices on an unusual weekday may be a special session, and is only a doubt.
    """
    times = days.times
    if not has_bars(times):
        rows = on_new_weekdays(times)
        return verdicts_on(ALL_ASSETS, rows, rows + 1, Kind.WEEKDAY, Effect.NONE, 1.0)
    dates, sizes = runs(market_days(times))
    is_odd = np.isin(dates, np.array([date for date, _ in odd_days(times)], "M8[ns]"))
    is_odd[on_new_weekdays(dates)] = True
    # Many such days in a row are a change of hours or of time zone, which is only a doubt.
    lengths = runs(is_odd)[1]
    is_test = lengths.repeat(lengths)[is_odd] <= _LONGEST_TEST
    stops = sizes.cumsum()[is_odd]
    # The next bar's return is from the last price of the test.
    after, effects = np.minimum(stops + 1, len(times)), np.where(is_test, Effect.DROP, Effect.NONE)
    return verdicts_on(ALL_ASSETS, stops - sizes[is_odd], after, Kind.SESSION, effects)


def _copies(days: ReturnsSource, marks: Marks) -> Verdicts:
    """The days of bars that repeat an earlier day's."""
    if marks.signatures is None:
        return no_verdicts()
    edges = np.append(0, runs(days.day_numbers)[1].cumsum())
    copies = np.array([*copied_days(marks.signatures, edges)], dtype=int)
    verdicts = verdicts_on(ALL_ASSETS, edges[copies], edges[copies + 1], Kind.COPY, Effect.DROP)
    return _unless_kept(verdicts, days)


def _odd_dates(days: ReturnsSource, marks: Marks, executor: Executor) -> Verdicts:
    """The assets that show a sign on a date. A wrong price enters the next date's return too."""
    found = [no_verdicts()]
    if marks.dates and len(rows := marks.dates.doubtful_rows()):
        groups = days.with_groups().groups
        for odd in find_odd_dates(days.unjudged, days.edges, rows, groups, executor):
            share = odd.n_odd / odd.compared
            found.append(_judge_odd_date(odd.row, 2, odd.columns, odd.kind, share, days))
    return np.concatenate(found)


def _wild_move(days: ReturnsSource) -> float:
    """The factor beyond which a move counts as a fault. A tight screen does not lower it."""
    return max(days.rules.max_move or 0, _FAULTY_MOVE)


def _in_another_unit(moves: LargeMoves, days: ReturnsSource) -> Verdicts:
    """No market triples in a day, or loses two thirds, so such a date is in another unit."""
    found = [no_verdicts()]
    for row in np.unique(moves.rows).tolist():
        columns = moves.columns[moves.rows == row]
        found.append(
            _judge_odd_date(row, 1, columns, Kind.UNIT, len(columns) / len(days.assets), days)
        )
    return np.concatenate(found)


def _judge_odd_date(
    row: int, n_rows: int, columns: Ints, kind: str, share: float, days: ReturnsSource
) -> Verdicts:
    """A verdict that lists an odd date, and one on each asset that shows its sign."""
    if _is_date_kept(row, columns, days):
        return no_verdicts()
    return np.append(
        verdicts_on(ALL_ASSETS, row, row + 1, kind, Effect.NONE, share),
        verdicts_on(columns, row, min(row + n_rows, len(days.times)), kind, Effect.DROP),
    )


def _large_moves(
    days: ReturnsSource, marks: Marks, verdicts: Verdicts, executor: Executor
) -> LargeMoves | None:
    """The members' large moves with their evidence, unless an odd date explains them."""
    gaps, limit = days.gap_cells, days.rules.large_move
    rows = np.union1d(marks.large_rows, gaps.rows[np.abs(np.log(gaps.values)) > np.log(limit)])
    for session in verdicts[np.isin(verdicts["kind"], WHOLE_SESSIONS)]:
        rows = rows[(rows < session["first"]) | (rows >= session["stop"])]
    blocks = []
    for chosen in filter(len, np.split(rows, rows.searchsorted(days.edges))):
        start, stop = max(0, int(chosen[0]) - LOOKBACK), min(int(chosen[-1]) + 2, len(days.times))
        block = days.unjudged(start, stop, with_gap_moves=True)
        blocks.append(block.then(examine_moves, start=start, rows=chosen, limit=limit))
    if not blocks:
        return None
    moves = executor.reduce("judge-moves", itself, blocks, LargeMoves.join, None)
    signs = verdicts[np.isin(verdicts["kind"], SIGNS) & (verdicts["column"] != ALL_ASSETS)]
    counts = ~among(as_spans(signs), moves.cells)
    if days.rules.intervals is not None:
        counts &= among(days.rules.intervals, moves.cells)
    return moves.take(counts)


def _judge_moves(moves: LargeMoves, days: ReturnsSource, verdicts: Verdicts) -> Verdicts:
    """The verdicts on junk assets, and on the other assets' large moves."""
    is_beyond = moves.sizes > np.log(days.rules.max_move or np.inf)
    resumed = verdicts[np.isin(verdicts["kind"], [Kind.GAP, Kind.RESUMED])]
    is_spike, ends_gap = (
        moves.begins_spike | moves.ends_spike,
        among(as_spans(resumed), moves.cells),
    )
    # A vendor's own returns are real, and real stocks do halve in a week and come back.
    is_trusted = not days.from_prices or periods_per_year(days.times) <= WEEKS_A_YEAR
    is_wild = moves.sizes > np.log(_wild_move(days))
    is_fault = is_spike & is_wild if is_trusted else is_spike | is_wild
    n_faults = np.bincount(moves.columns[is_fault], minlength=len(days.assets))
    junk = np.flatnonzero(n_faults >= max(_FEWEST_FAULTS, _SHARE_OF_FAULTS * len(days.times)))
    is_sound = ~np.isin(moves.columns, junk)

    is_open = is_sound & ~(is_spike | ends_gap | is_trusted)
    is_calm_spike = moves.begins_spike & moves.is_calm & (not is_trusted)
    is_rise = is_beyond & (moves.values > 1)
    is_fall = is_beyond & (moves.values < 1)
    is_undone = _have_an_equal(is_fall, is_rise, moves) | _have_an_equal(is_rise, is_fall, moves)
    is_unadjusted = _is_unadjusted(moves.take(is_open & ~is_undone))
    is_split = moves.is_like_split | (moves.is_like_three_for_two & is_unadjusted)
    # Raw bars are seldom adjusted, and a split takes effect overnight.
    is_overnight = np.isin(moves.rows, days.rules.breaks_in(0, len(days.times)))
    # The first case that fits decides.
    cases = [
        (_either_leg(is_calm_spike | (is_spike & is_beyond), moves), Kind.REVERSAL, Effect.DROP),
        (is_spike, Kind.REVERSAL, Effect.NONE),
        (is_open & is_split & is_overnight, Kind.SPLIT, Effect.DROP),
        (is_open & is_split & is_unadjusted & (moves.is_calm | ~is_fall), Kind.SPLIT, Effect.DROP),
        (is_rise & (not is_trusted), Kind.RISE, Effect.DROP),
        (is_open & is_fall & moves.is_near_unit & moves.is_calm, Kind.SPLIT, Effect.DROP),
        (is_open & is_undone, Kind.REVERSAL, Effect.DROP),
        (
            is_beyond & is_open & is_split & (moves.is_calm | is_unadjusted),
            Kind.SPLIT,
            Effect.CAPPED,
        ),
        (is_fall, Kind.COLLAPSE, Effect.CAPPED),
        (is_rise, Kind.SURGE, Effect.CAPPED),
        (is_split & ~ends_gap, Kind.SPLIT, Effect.NONE),
        (moves.is_jump & ~ends_gap, Kind.JUMP, Effect.NONE),
    ]
    fits, kinds, effects = map(np.array, zip(*cases, strict=True))
    case = fits.argmax(axis=0)
    singles = verdicts_on(
        moves.columns, moves.rows, moves.rows + 1, kinds[case], effects[case], moves.values
    )
    left_out = verdicts_on(junk, 0, len(days.times), Kind.JUNK, Effect.DROP, n_faults[junk])
    return np.append(left_out, singles[fits.any(axis=0) & is_sound])


def _either_leg(chosen: Bools, moves: LargeMoves) -> Bools:
    """Both moves of each spike of which one is chosen."""
    rows, columns = moves.rows[chosen], moves.columns[chosen]
    spans = [columns, rows - moves.ends_spike[chosen], rows + 1 + moves.begins_spike[chosen]]
    return among(np.column_stack(spans), moves.cells)


def _have_an_equal(chosen: Bools, others: Bools, moves: LargeMoves) -> Bools:
    """The `chosen` moves whose asset has one as large among the `others`.

    A price that is wrong for a while has such a rise and such a fall.
    """
    has_equal = np.zeros(len(chosen), dtype=bool)
    for at in np.flatnonzero(chosen & np.isin(moves.columns, moves.columns[others])):
        sizes = moves.sizes[others & (moves.columns == moves.columns[at])]
        has_equal[at] = (np.abs(sizes / moves.sizes[at] - 1) <= _SAME_SIZE).any()
    return has_equal


def _is_unadjusted(lasting: LargeMoves) -> bool:
    """Whether more dates have a move like a split than chance allows. One move cannot tell."""
    is_large = lasting.sizes > np.log(_LASTING_MOVE)
    n_dates = len(np.unique(lasting.rows[is_large]))
    n_like = len(np.unique(lasting.rows[is_large & lasting.is_like_split]))
    if n_like <= max(2, _CHANCE_OF_A_LOOK_ALIKE * n_dates):
        return False
    from scipy.special import bdtrc  # Few inputs get this far, and SciPy is slow to load.

    return bool(bdtrc(n_like - 1, n_dates, _CHANCE_OF_A_LOOK_ALIKE) < _SIGNIFICANCE)
