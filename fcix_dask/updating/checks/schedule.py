"""Whether an update's dates can follow the stored ones."""

import datetime

import numpy as np
import pandas as pd

from fcix_dask._types import Times
from fcix_dask.arrays import among, distinct, merged
from fcix_dask.errors import Diagnostics, InputError, counted, some
from fcix_dask.inputs.panel import Panel
from fcix_dask.market_hours import (
    has_bars,
    is_intraday,
    market_days,
    missing_days,
    on_new_weekdays,
    session_starts,
)
from fcix_dask.messages import command, option
from fcix_dask.stamps import day_text, stamp_text
from fcix_dask.updating.stored_returns import StoredReturns

_RECENT_DATES = 250
_DAY = np.timedelta64(1, "D")


def _usual_step(times: Times) -> np.timedelta64:
    steps = np.diff(times[-_RECENT_DATES:])
    return np.sort(steps)[len(steps) // 2] if len(steps) else _DAY


def check_kind_of_stamps(stored: StoredReturns, panel: Panel) -> None:
    new, old = is_intraday(panel.times), is_intraday(stored.times)
    # One stamp at midnight is a bar where the market trades then, or too few days tell.
    days = stored.times.astype("datetime64[D]")
    may_be_bar = len(panel.times) == 1 and (days[0] == days[-1] or (days == stored.times).any())
    if new != old and (new or not may_be_bar):
        words = {True: "intraday", False: "daily"}
        raise InputError(
            f"{panel.name} is {words[new]}, but {stored.name} is {words[old]}. Give bars of "
            f"the stored kind, or start another folder with {command('index')}."
        )


def check_not_future(panel: Panel) -> None:
    # Somewhere it is already tomorrow.
    latest = np.datetime64(datetime.datetime.now(datetime.UTC).date()) + 2 * _DAY
    if len(future := panel.times[panel.times >= latest]):
        raise InputError(
            f"{panel.name} has a date in the future: {some(stamp_text(future), 3)}. Mend it, or "
            f"cut it off with {option('end')}. Nothing was changed."
        )


def check_frequency(stored: StoredReturns, added: Times, name: str) -> None:
    calendar, usual = stored.calendar, _usual_step(stored.calendar)
    if len(calendar) < 3 or not len(added):
        return
    times = merged(calendar, added)
    is_new = among(times, added)
    steps = np.diff(times)[is_new[1:] | is_new[:-1]]
    if has_bars(calendar):
        found = np.sort(steps)[len(steps) // 4]
        is_other = len(steps) > 4 and not usual / 1.9 < found < usual * 1.9
    else:
        found = steps.min()
        least = (0.8 if usual > 20 * _DAY else 0.55) * usual
        is_other = bool(usual >= 5 * _DAY and found < least)
    if is_other:
        raise InputError(
            f"The dates of {stored.name} are {_span(usual)} apart, but {name} adds some that are "
            f"{_span(found)} apart. Give bars of the stored length, or pass "
            f"{option('force', True)} if these are right. Nothing was changed."
        )


def check_weekdays(stored: StoredReturns, added: Times, name: str) -> None:
    """Refuse a date such as a Saturday, if the market has not traded on one of late."""
    times = merged(stored.calendar, added)
    days = market_days(times)
    known, unique = distinct(days[~among(times, added)]), distinct(days)
    for day in np.setdiff1d(unique[on_new_weekdays(unique)], known):
        day_name = pd.Timestamp(day).day_name()
        n_before = min(_RECENT_DATES, int(unique.searchsorted(day)))
        raise InputError(
            f"{name} has prices on {day_name} {day_text(day)}, but none of the {n_before} dates "
            f"before it is a {day_name}. Mend the date or delete its rows, or pass "
            f"{option('force', True)} if the market was open. Nothing was changed."
        )


def _span(step: np.timedelta64) -> str:
    for unit, word in (("D", "day"), ("h", "hour"), ("m", "minute"), ("s", "second")):
        if count := int(step.astype(f"m8[{unit}]").astype(int)):
            return counted(count, word)
    return "under a second"


def skipped(stored: StoredReturns, first: np.datetime64) -> list[str]:
    """The usual trading dates between the last stored one and `first`, bar known holidays."""
    times = np.append(stored.calendar[-20 * _RECENT_DATES :], first)
    usual = _usual_step(stored.calendar)
    if usual >= 5 * _DAY or (has_bars(times) and len(times) - 1 not in session_starts(times)):
        return stamp_text(times[-2:-1] + usual) if first - times[-2] > 1.5 * usual else []
    days = market_days(times).astype("datetime64[D]")
    missing = missing_days(distinct(days))
    return stamp_text(missing[(missing > days[-2]) & ~np.isin(missing, stored.holidays)])


def warn_of_gaps(
    stored: StoredReturns, added: Times, name: str, from_prices: bool, diagnostics: Diagnostics
) -> None:
    """Tell of dates that are skipped before or among the `added`, which follow the stored."""
    recent, times = stored.times[-_RECENT_DATES:], np.append(stored.times[-1], added)
    # Holidays make a gap of five days nothing strange.
    longest = max(np.append(np.diff(recent), _DAY).max() * 3 // 2, 5 * _DAY)
    missed = skipped(stored, added[0])
    if len(recent) >= 10 and len(gaps := np.flatnonzero(np.diff(times) > longest)):
        spans = (f"{day_text(times[at])} to {day_text(times[at + 1])}" for at in gaps)
        diagnostics.warn(
            f"{name} leaves longer gaps than the stored dates do: {some(spans, 3)}. A return "
            "across a gap is larger, and so is the index. A later update can fill them."
        )
    elif missed:
        # A file of prices that spans the date shows its own calendar.
        (diagnostics.note if from_prices else diagnostics.warn)(
            f"{name} skips {some(missed, 3)}. If that was no holiday, a later update can add it."
        )
