"""From an update's panel to returns that can be laid over the stored ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.arrays import among, merged
from fcix_dask.errors import Diagnostics, InputError, counted, some
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.panel import Panel, settled_kind
from fcix_dask.market_hours import is_intraday, weekday
from fcix_dask.messages import command, option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, Rows
from fcix_dask.returns.audit import Cells
from fcix_dask.returns.calendar import Coverage
from fcix_dask.returns.from_panel import (
    Returns,
    TradingRows,
    find_trading_rows,
    survey,
    take_returns,
    trading_prices,
)
from fcix_dask.returns.last_prices import LastPrices, rounding_slack
from fcix_dask.settings import FitOptions
from fcix_dask.stamps import day_text, stamp_text
from fcix_dask.updating.checks import bars, continuity, duplicate_assets, schedule
from fcix_dask.updating.checks.alignment import check_same_days
from fcix_dask.updating.checks.prepend_last_prices import (
    follows_a_break,
    prepend_last_prices,
    with_bridges,
)
from fcix_dask.updating.stored_returns import StoredReturns


@dataclass(frozen=True)
class IncomingReturns:
    """An update's returns, and the `panel` that they were taken from.

    They cover each asset from row `first` up to `stop`, except for the `skipped_rows`. `slack`
    gives how far the rounding of prices can move each return. `thin` names the later dates that
    have too few prices, and `unplaced` the earlier ones that cannot be put in. Both are sentences.
    """

    panel: Panel
    returns: Returns
    first: Ints
    stop: Ints
    skipped_rows: Ints
    slack: Rows | None = None
    as_sent: Panel | None = None  # the panel before the folder lent it any prices
    thin: str = ""
    unplaced: Sequence[str] = ()
    late_moves: Cells | None = None  # of carried prices, as `find_late_moves` gives them
    whole_rows: Ints | None = None  # the rows that cover every asset

    def last_prices(self, last_stored: np.datetime64) -> LastPrices:
        """Each asset's last price, but for those that the folder lent on its last date."""
        sent = self.as_sent or self.panel
        priced = set(compress(sent.assets, sent.row_on(last_stored) > 0))
        prices = self.returns.last_prices().items()
        return {
            asset: last
            for asset, last in prices
            if np.datetime64(last.date) != last_stored or asset in priced
        }

    def rows(self, start: int, stop: int) -> Lazy:
        """The returns, and which cells they cover. A NaN there says that there is no return."""
        spans = {
            "first": self.first - start,
            "stop": self.stop - start,
            "skipped_rows": self.skipped_rows - start,
            "whole_rows": self.skipped_rows[:0]
            if self.whole_rows is None
            else self.whole_rows - start,
        }
        return self.returns.rows(start, stop).then(_where_covered, **spans)


def _where_covered(
    values: Floats, first: Ints, stop: Ints, skipped_rows: Ints, whole_rows: Ints
) -> tuple[Floats, Bools]:
    rows = np.arange(len(values))[:, None]
    covered = ((rows >= first) & (rows < stop) | np.isin(rows, whole_rows)) & ~np.isin(
        rows, skipped_rows
    )
    return np.where(covered, values, np.nan), covered


def validate_update(
    panel: Panel,
    stored: StoredReturns,
    options: FitOptions,
    force: bool,
    executor: Executor,
    diagnostics: Diagnostics,
) -> IncomingReturns:
    """The panel's returns, if they can follow the stored ones. `force` skips some checks."""
    schedule.check_kind_of_stamps(stored, panel)
    kind, last = settled_kind(panel, executor, diagnostics), stored.times[-1]
    from_prices = kind == ValueKind.PRICES
    is_alone, as_sent = from_prices and panel.times[0] > last, panel
    if not force:
        schedule.check_not_future(panel)
        if from_prices and not is_intraday(stored.times):
            check_same_days(stored, panel)
    if is_alone:
        panel = prepend_last_prices(panel, stored, options, force, diagnostics)
    if carries := from_prices and stored.carries:
        panel = bars.on_the_folders_clock(panel, stored)
    coverage = survey(panel, kind, executor)
    if from_prices and not (is_alone or (carries and among(panel.times, stored.calendar).any())):
        _check_overlap(panel, stored, coverage)
        if options.gaps == "bridge":
            panel = with_bridges(panel, stored, options, coverage)
            coverage = survey(panel, kind, executor)
    past = stored.past_of(panel.times)
    trading, holidays = find_trading_rows(panel, kind, coverage, options, executor, past)
    if not (force or panel.is_resampled):
        added = panel.times[trading][~among(panel.times[trading], stored.calendar)]
        schedule.check_frequency(stored, added, panel.name)
        schedule.check_weekdays(stored, added, panel.name)
    trading, unplaced = _without_unplaceable(trading, panel, stored, from_prices)
    thin = _thin_dates(panel, stored, coverage, trading, holidays)
    if not len(trading) + len(holidays):
        if thin:
            raise thin_dates_error(thin)
        raise InputError(
            " ".join(unplaced)
            or f"{panel.name} has no trading date to add or to compare. Check its dates."
        )
    returns = take_returns(
        panel, kind, coverage, TradingRows(trading, holidays), options, executor, past
    )

    if len(padded := panel.times[holidays][panel.times[holidays] > last]):
        diagnostics.warn(
            f"NOT added, as nearly all prices are those of the date before: "
            f"{some(stamp_text(padded), 3)}. If the market was open, {panel.name} is out of date."
        )
    if (returns.times > last).any():
        _check_later_dates(panel, stored, coverage, returns, force, diagnostics)
    if not force:
        duplicate_assets.check_no_duplicate(stored, panel, returns)
        if (is_added := ~among(returns.times, stored.times)).any():
            continuity.check_plausible(stored, panel, returns, is_added, executor)
        if is_alone and not follows_a_break(stored, returns.times, options):
            continuity.check_no_split(stored, panel, returns)
    incoming = _incoming(returns, panel, stored, coverage, trading)
    if carries:
        is_carried_to_end = bars.have_newer_trades(stored, panel, coverage)
        incoming = replace(
            incoming,
            stop=np.where(is_carried_to_end, len(returns.times), incoming.stop),
            late_moves=bars.find_late_moves(
                stored, panel, coverage, returns, options.overnight == "drop"
            ),
            whole_rows=np.flatnonzero(~among(returns.times, stored.times)),
        )
    return replace(incoming, as_sent=as_sent, thin=thin, unplaced=unplaced)


def _check_later_dates(
    panel: Panel,
    stored: StoredReturns,
    coverage: Coverage,
    returns: Returns,
    force: bool,
    diagnostics: Diagnostics,
) -> None:
    """Check that the returns after the last stored date go on from the stored ones."""
    first = int(returns.times.searchsorted(stored.times[-1], "right"))
    from_prices = returns.base is not None
    sample = returns.rows(first, min(first + len(stored.recent), len(returns.times))).value()
    continuity.check_scale(stored.recent, sample, panel)
    if not (from_prices or force):
        continuity.check_no_repeat(stored, returns, sample[0])
    if from_prices and stored.carries:
        bars.check_assets_go_on(stored, panel, coverage, diagnostics)
    else:
        continuity.check_assets_go_on(stored, panel, coverage, diagnostics)
    schedule.warn_of_gaps(stored, returns.times[first:], panel.name, from_prices, diagnostics)


def _check_overlap(panel: Panel, stored: StoredReturns, coverage: Coverage) -> None:
    times, last = panel.times, stored.times[-1]
    is_stored = among(times, stored.calendar) & (coverage.counts > 0)
    if not (is_stored & (times == last)).any() and (times[-1] > last or not is_stored.any()):
        raise InputError(
            f"{panel.name} runs from {day_text(times[0])} to {day_text(times[-1])}, with no prices "
            f"on {day_text(last)}, the last stored date. Vendors restate adjusted prices, so a "
            f"return must come from inside one file. Download again from {day_text(last)} or "
            f"earlier; or, if that date is wrong, take it back with {command('undo', stored.name)}"
        )


def _without_unplaceable(
    trading: Ints, panel: Panel, stored: StoredReturns, from_prices: bool
) -> tuple[Ints, list[str]]:
    """The trading rows that can go among the stored ones, and sentences on those that cannot."""
    times, calendar = panel.times[trading], stored.calendar
    is_late = ~among(times, calendar) & (times < calendar[-1])
    place = calendar.searchsorted(times).clip(1, len(calendar) - 1)
    has_before, has_after = np.isin(calendar[place - 1], times), np.isin(calendar[place], times)
    # The returns of a thin date were carried into the next.
    fits = has_before & has_after if from_prices else has_after | ~np.isin(times, stored.thin_dates)
    is_early, sentences = times < calendar[0], []
    for left_out, remedy in (
        (is_early, f"They lie before its first date; for those, run {command('index')}."),
        (
            is_late & ~is_early & ~fits,
            "To put them in, give the stored dates on both sides too; or, if the last stored "
            f"date, {day_text(calendar[-1])}, is wrong, take it back with "
            f"{command('undo', stored.name)}",
        ),
    ):
        if left_out.any():
            sentences.append(
                f"{counted(int(left_out.sum()), 'date')} of {panel.name} cannot be put into "
                f"{stored.name}: {some(stamp_text(times[left_out]), 3)}. {remedy}"
            )
    return trading[~(is_early | (is_late & ~fits))], sentences


def _thin_dates(
    panel: Panel, stored: StoredReturns, coverage: Coverage, trading: Ints, holidays: Ints
) -> str:
    """A sentence on the new dates that look like a partial download, if there are any."""
    times = panel.times
    is_thin = (times > stored.times[-1]) & (coverage.counts > 0)
    is_thin[trading] = is_thin[holidays] = False
    # Coins beside stocks have had prices on every weekend that the folder has left out.
    weekends = np.setdiff1d(weekday(stored.thin_dates), weekday(stored.times[-250:]))
    is_thin &= ~np.isin(weekday(times), weekends)
    # Between trading dates, a few prices are those of assets that trade at weekends.
    is_partial = coverage.counts >= coverage.counts.max() / 5
    is_last = np.arange(len(times)) > trading.max(initial=-1)
    thin = times[is_thin & (is_last | is_partial)]
    return thin_dates_text(thin, panel.name) if len(thin) else ""


def thin_dates_text(dates: Times, name: str) -> str:
    return (
        f"Too few of the listed assets have a price on {some(stamp_text(dates), 3)}. Is {name} a "
        "partial download?"
    )


def thin_dates_error(text: str) -> InputError:
    """The refusal of an input whose new dates are all thin, as the `text` says."""
    return InputError(
        f"{text} Give a fuller one, or cut it off with {option('end')}. Nothing was changed."
    )


def _incoming(
    returns: Returns, panel: Panel, stored: StoredReturns, coverage: Coverage, trading: Ints
) -> IncomingReturns:
    """The returns, with the rows that they cover for each asset."""
    times, ever, from_prices = panel.times, coverage.last >= 0, returns.base is not None
    first = returns.times.searchsorted(
        times[coverage.first * ever], "right" if from_prices else "left"
    )
    if from_prices:
        # A first price on a date that is left out gives no return on the next.
        first += ~np.isin(coverage.first, trading) & (
            coverage.first > trading.min(initial=len(times))
        )
    stop = returns.times.searchsorted(times[coverage.last], "right")
    new = IncomingReturns(panel, returns, first * ever, stop * ever, trading[:0])
    if not from_prices:
        return new
    # Where a file of prices skips a stored date, its next return spans two.
    spans_two = np.diff(merged(stored.calendar, times[trading]).searchsorted(times[trading])) > 1
    prices, stored_ticks = trading_prices(returns, panel), stored.ticks_of(returns.assets)

    def slack(start: int, stop: int) -> Lazy:
        return prices(start, stop + 1).then(rounding_slack, stored_ticks=stored_ticks)

    return replace(new, skipped_rows=np.flatnonzero(spans_two), slack=slack)
