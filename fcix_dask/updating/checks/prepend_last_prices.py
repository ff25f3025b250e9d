"""Lend a file the folder's last prices, where it has none to take its first returns from."""

from dataclasses import replace
from itertools import compress

import numpy as np

from fcix_dask._types import Floats, Times
from fcix_dask.errors import Diagnostics, InputError, some
from fcix_dask.inputs.panel import Panel
from fcix_dask.intervals import Interval
from fcix_dask.market_hours import session_starts
from fcix_dask.messages import option
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.returns.calendar import Coverage
from fcix_dask.returns.last_prices import as_arrays
from fcix_dask.settings import FitOptions
from fcix_dask.stamps import day_text
from fcix_dask.updating.checks.schedule import skipped
from fcix_dask.updating.stored_returns import StoredReturns

_LONGEST_HOLIDAY = 2  # in weekdays


def _lendable(stored: StoredReturns, panel: Panel, options: FitOptions) -> Floats:
    """The last prices from which the panel's first new returns may be taken."""
    dates, prices = as_arrays(stored.last_prices, panel.assets)
    since = stored.times[-1]
    if options.gaps == "bridge":
        times = np.append(stored.calendar, panel.times[panel.times > since][:1])
        opening = session_starts(times).max(initial=0) if options.overnight == "drop" else 0
        since = min(since, times[opening])
    return np.where(dates >= since, prices, np.nan)


def follows_a_break(stored: StoredReturns, times: Times, options: FitOptions) -> bool:
    """Whether the first return on these later stamps is left out, as it spans a break."""
    starts = session_starts(np.append(stored.calendar, times))
    return options.overnight == "drop" and len(stored.calendar) in starts


def _below(values: Floats, row: Floats) -> Floats:
    return np.vstack([row, values])


def prepend_last_prices(
    panel: Panel, stored: StoredReturns, options: FitOptions, force: bool, diagnostics: Diagnostics
) -> Panel:
    """The panel with the stored last prices as its first row, for a file with no overlap."""
    last, prices = stored.times[-1], _lendable(stored, panel, options)
    overlap = f"Download again from {day_text(last)} or earlier"
    first = panel.times[0] if panel.resampled_from is None else panel.resampled_from
    opening = f"{panel.name} begins on {day_text(first)}"
    if last not in as_arrays(stored.last_prices, stored.active)[0]:
        raise InputError(
            f"{opening}, and {stored.name} keeps no prices of {day_text(last)}, its last date, to "
            f"take returns from. {overlap}; or, if it holds returns, say so with "
            f"{option('values')}."
        )
    missed = skipped(stored, panel.times[0])
    if options.resample in ("W", "M") and not panel.is_resampled:
        # Of days that are compounded, only each interval's last price is needed.
        ends = Interval.of(options.resample).ends(np.array([*missed, panel.times[0]], "M8[ns]"))
        missed = list(compress(missed, ends[:-1] < ends[-1]))
    is_overnight = follows_a_break(stored, panel.times, options)
    # The index lacks the night's return, so a holiday between two sessions needs no overlap.
    may_be_holiday = is_overnight and len(missed) <= _LONGEST_HOLIDAY
    if missed and not (may_be_holiday or force):
        raise InputError(
            f"{opening}, but {stored.name} ends on {day_text(last)} and lacks {some(missed, 3)}. "
            f"{overlap}, or pass {option('force', True)} if the market was closed."
        )
    is_carried_on = stored.reopened is not None and first <= stored.reopened
    if not (is_carried_on or is_overnight):
        diagnostics.note(
            f"{opening}, so its first returns are from the stored prices of {day_text(last)}. Such "
            "a file cannot show a dividend, which counts as a fall."
        )

    def rows(start: int, stop: int) -> Lazy:
        if start:
            return panel.rows(start - 1, stop - 1)
        return (
            panel.rows(0, stop - 1).then(_below, row=prices) if stop > 1 else Lazy.of(prices[None])
        )

    return replace(panel, times=np.append(last, panel.times), rows=rows)


def with_bridges(
    panel: Panel, stored: StoredReturns, options: FitOptions, coverage: Coverage
) -> Panel:
    """Assets whose gap began before the file get their last price on the last stored date."""
    row = int(panel.times.searchsorted(stored.times[-1]))
    prices = np.where(coverage.first > row, _lendable(stored, panel, options), np.nan)
    return panel.with_row(row, np.where(prices > 0, prices, panel.row(row)))
