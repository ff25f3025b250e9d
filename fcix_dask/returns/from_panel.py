"""From a table of prices or returns to gross returns on trading dates."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fcix_dask._types import Ints, Times
from fcix_dask.arrays import among, merged
from fcix_dask.errors import Diagnostics, InputError, counted
from fcix_dask.inputs.infer.kinds import ValueKind
from fcix_dask.inputs.panel import Panel, check_assets, settled_kind
from fcix_dask.market_hours import WEEKS_A_YEAR, has_bars, periods_per_year, session_starts
from fcix_dask.messages import option
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Rows, even_edges, itself
from fcix_dask.returns import audit
from fcix_dask.returns.audit import AuditEntry, Reason
from fcix_dask.returns.calendar import (
    Coverage,
    cover,
    drops_holidays,
    has_gaps,
    join_coverage,
    lively_rows,
    padded_returns,
    trading_rows,
    with_known_listings,
)
from fcix_dask.returns.gap_moves import find_gap_moves
from fcix_dask.returns.gross import bridged_rows, gross_rows, only_usable
from fcix_dask.returns.last_prices import LastPrices, as_arrays, find_last_prices
from fcix_dask.returns.mixed_calendars import (
    count_dates_lost,
    dates_lost_warning,
    may_lose_dates,
    staggered_periods,
)
from fcix_dask.returns.nearest_trades import Trades
from fcix_dask.returns.previous_tick import previous_tick_rows
from fcix_dask.returns.sparse import check_stamps_are_shared, sparse_remedy
from fcix_dask.settings import FitOptions, refuse_unless_default
from fcix_dask.stamps import day_text
from fcix_dask.store.sizes import rows_per_chunk


@dataclass(frozen=True)
class Returns:
    """Gross returns on trading dates. `base` is the date of the first prices, if there were any."""

    name: str
    times: Times
    assets: list[str]
    rows: Rows
    audit: list[AuditEntry]
    base: np.datetime64 | None
    last_prices: Callable[[], LastPrices]


@dataclass(frozen=True)
class Past:
    """What a folder knows of the dates before an update's panel. A first build has no past.

    `calendar` has the stored trading dates. The `expected` assets traded lately, so a date that
    lacks most of them is too thin. In a slow bar, about `n_trading` of them trade.
    `carries` says that an asset without a bar has kept its last price.
    """

    calendar: Times = field(default_factory=lambda: np.empty(0, "M8[ns]"))
    holidays: Times = field(default_factory=lambda: np.empty(0, "M8[ns]"))
    assets: Collection[str] = ()
    expected: Collection[str] = ()
    last_prices: LastPrices = field(default_factory=dict)
    n_trading: float = 0.0
    carries: bool = False


NO_PAST = Past()


class TradingRows(NamedTuple):
    """The rows of a panel that are trading dates, and those that are padded holidays."""

    trading: Ints
    holidays: Ints


def survey(panel: Panel, kind: ValueKind, executor: Executor) -> Coverage:
    edges = even_edges(len(panel.times), rows_per_chunk(len(panel.assets), len(panel.times)))
    blocks = [
        panel.rows(max(start - 1, 0), stop).then(cover, kind=kind, first_row=start)
        for start, stop in pairwise(edges)
    ]
    return executor.reduce("find-trading-dates", itself, blocks, join_coverage)


def carries_prices(
    panel: Panel, kind: ValueKind, options: FitOptions, past: Past = NO_PAST
) -> bool:
    """Whether an asset that has no price in a bar of this panel keeps its last one."""
    carries = past.carries if len(past.calendar) else options.carries(has_bars(panel.times))
    return kind == ValueKind.PRICES and carries


def find_trading_rows(
    panel: Panel,
    kind: ValueKind,
    coverage: Coverage,
    options: FitOptions,
    executor: Executor,
    past: Past = NO_PAST,
) -> TradingRows:
    """Sort the panel's dates, for a build or an update. A stored date stays a trading date."""
    if carries_prices(panel, kind, options, past):
        lively = lively_rows(
            coverage.counts, panel.times, options.min_coverage, past.calendar, past.n_trading
        )
        stored = np.flatnonzero(among(panel.times, past.calendar))
        return TradingRows(merged(lively, stored), lively[:0])
    columns = {asset: at for at, asset in enumerate(panel.assets)}
    n_absent = sum(
        name not in columns or coverage.last[columns[name]] < 0 for name in past.expected
    )
    known = [columns[asset] for asset in past.assets if asset in columns]
    listed = with_known_listings(coverage, known, int(n_absent))
    is_stored = among(panel.times, past.calendar) & (coverage.counts > 0)
    full = merged(
        trading_rows(listed, panel.times, options.min_coverage), np.flatnonzero(is_stored)
    )
    # A file's first date has no earlier prices to show that it is padded.
    first = full[: int(kind == ValueKind.PRICES)]
    holidays = np.union1d(
        _padded_rows(full, panel, kind, coverage, options, executor),
        first[np.isin(panel.times[first], past.holidays)],
    )
    holidays = holidays[~is_stored[holidays]]
    return TradingRows(full[~among(full, holidays)], holidays)


def take_returns(
    panel: Panel,
    kind: ValueKind,
    coverage: Coverage,
    dates: TradingRows,
    options: FitOptions,
    executor: Executor,
    past: Past = NO_PAST,
    scratch: str = "",
) -> Returns:
    """The returns between the panel's trading dates, for a build or an update."""
    trading, from_prices = dates.trading, kind == ValueKind.PRICES
    bad = Reason.BAD_PRICE if from_prices else Reason.BAD_RETURN
    entries = coverage.unusable.entries(bad, panel.times, panel.assets)
    entries += audit.date_entries(Reason.THIN_DATE, np.delete(panel.times, np.append(*dates)))
    entries += audit.date_entries(Reason.HOLIDAY, panel.times[dates.holidays])
    times = panel.times[trading]
    # An update's few stamps cannot show by themselves where a session begins.
    known = merged(past.calendar, times)
    if carries_prices(panel, kind, options, past):
        traded, closes = as_arrays(past.last_prices, panel.assets)
        stored = Trades(traded.view(np.int64), closes)
        rows = previous_tick_rows(
            _prices_on(trading, panel, not coverage.unusable.rows.size),
            times,
            len(panel.assets),
            known[session_starts(known)],
            options.chunk_rows or rows_per_chunk(len(panel.assets), len(times) - 1),
            options.overnight == "drop",
            executor,
            scratch,
            (past.calendar[-1], stored) if past.last_prices else None,
        )
    elif from_prices and options.gaps == "bridge":
        breaks = np.flatnonzero(among(times, known[session_starts(known)]))
        breaks = breaks if options.overnight == "drop" else breaks[:0]
        shape = len(trading), len(panel.assets)
        rows = bridged_rows(_prices_on(trading, panel), shape, breaks, executor, scratch)
    else:
        rows = gross_rows(panel.rows, kind, trading, not coverage.unusable.rows.size)
        is_daily = from_prices and not (has_bars(times) or has_bars(past.calendar))
        if is_daily and (past.last_prices or has_gaps(coverage, trading)):
            prices = _prices_on(trading, panel)
            entries += find_gap_moves(prices, times, panel.assets, past.last_prices, executor)
    last_prices = partial(
        find_last_prices, panel, coverage, trading if from_prices else trading[:0]
    )
    base = times[0] if from_prices else None
    return Returns(panel.name, times[from_prices:], panel.assets, rows, entries, base, last_prices)


def first_returns(
    panel: Panel,
    options: FitOptions,
    groups: Mapping[str, str],
    executor: Executor,
    scratch: str,
    diagnostics: Diagnostics,
) -> Returns:
    """The returns of a first build, if it can have any. The `groups` serve only in warnings."""
    check_assets(panel.assets, panel.name)
    kind = settled_kind(panel, executor, diagnostics)
    coverage = survey(panel, kind, executor)
    if kind != ValueKind.PRICES:
        refuse_unless_default(options, ["gaps"], f"{panel.name} holds returns, not prices")
    if carries_prices(panel, kind, options):
        check_stamps_are_shared(panel, coverage.counts)
    trading, holidays = dates = find_trading_rows(panel, kind, coverage, options, executor)
    staggered = staggered_periods(coverage, panel.times)
    if len(trading) < (2 if kind == ValueKind.PRICES else 1):
        if len(holidays):
            raise InputError(
                f"In {panel.name} nearly all prices are unchanged on every date, as on a holiday. "
                f"Check the prices, or pass {option('holidays', 'keep')}."
            )
        found = f"one trading date, {day_text(panel.times[trading[0]])}" if len(trading) else "none"
        remedy = (
            f"Give more dates, or see {option('start')}, {option('end')} and "
            f"{option('min_coverage')}."
        )
        remedy += sparse_remedy(panel) if len(panel.times) > 2 else ""
        raise InputError(
            f"{panel.name}: a return needs prices on two trading dates, and it has {found}. "
            f"{staggered or remedy}"
        )
    returns = take_returns(panel, kind, coverage, dates, options, executor, scratch=scratch)

    # Days that are compounded lose no move to the other assets' holidays.
    is_fitted_as_given = not has_bars(panel.times) and (panel.is_resampled or not options.resample)
    warning, full = "", np.append(trading, holidays)
    if staggered:
        lost = count_dates_lost(panel, kind, holidays, returns.rows, len(returns.times), executor)
        if np.count_nonzero(lost.own > lost.lost) < 2:
            raise InputError(f"{panel.name} has no date with returns for two assets. {staggered}")
        warning = f"{staggered} Until then, no date compares them all."
    elif is_fitted_as_given and may_lose_dates(coverage, panel.times, full):
        lost = count_dates_lost(panel, kind, holidays, returns.rows, len(returns.times), executor)
        can_bridge = kind == ValueKind.PRICES and options.gaps != "bridge"
        warning = dates_lost_warning(lost, panel.assets, groups, can_bridge)
    if warning := warning or _few_trading_dates(panel, coverage, full):
        diagnostics.warn(warning)
    return returns


def has_common_days(panel: Panel, kind: ValueKind, options: FitOptions, executor: Executor) -> bool:
    """Whether the panel has daily values, and its assets share most of their dates."""
    if periods_per_year(panel.times) <= WEEKS_A_YEAR:
        return False
    coverage = survey(panel, kind, executor)
    trading = trading_rows(coverage, panel.times, options.min_coverage)
    return not (
        staggered_periods(coverage, panel.times) or _few_trading_dates(panel, coverage, trading)
    )


def _few_trading_dates(panel: Panel, coverage: Coverage, trading: Ints) -> str:
    if len(trading) >= 0.6 * (priced := np.count_nonzero(coverage.counts)):
        return ""
    return (
        f"Only {len(trading):,} of the {counted(int(priced), 'date')} in {panel.name} have prices "
        f"for enough assets. Check that the assets share a calendar, or lower "
        f"{option('min_coverage')}.{sparse_remedy(panel)}"
    )


def _padded_rows(
    trading: Ints,
    panel: Panel,
    kind: ValueKind,
    coverage: Coverage,
    options: FitOptions,
    executor: Executor,
) -> Ints:
    """The padded ones among the `trading` rows."""
    if not drops_holidays(options, panel.times):
        return trading[:0]
    later = trading[kind == ValueKind.PRICES :]
    if kind != ValueKind.PRICES or (np.diff(trading) == 1).all():
        return later[coverage.padded[later]]
    # The survey compared some dates with a row that is no trading date.
    rows = gross_rows(panel.rows, kind, trading, not coverage.unusable.rows.size)
    edges = even_edges(len(later), rows_per_chunk(len(panel.assets), len(later)))
    blocks = [rows(*span) for span in pairwise(edges)]
    return later[executor.reduce("find-holidays", padded_returns, blocks, np.concatenate)]


def _prices_on(trading: Ints, panel: Panel, all_usable: bool = False) -> Rows:
    prices = panel.at(panel.times[trading]).rows
    return prices if all_usable else lambda start, stop: prices(start, stop).then(only_usable)


def trading_prices(returns: Returns, panel: Panel) -> Rows:
    """The usable prices behind the returns, which begin one date before them."""
    dates = np.append(np.array([returns.base]), returns.times)
    return _prices_on(panel.times.searchsorted(dates), panel)
