"""What the stamps alone tell of a market: its sessions, its own days, and its frequency."""

import numpy as np
import pandas as pd

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.arrays import runs

MINUTE, DAY = 60 * 10**9, 86_400 * 10**9
FRIDAY, SATURDAY, SUNDAY = 4, 5, 6
WEEKS_A_YEAR = 52
# A market that is silent for more than so many bars of a session has paused.
LONGEST_LULL = 10

_SHORTEST_NIGHT, _SHORTEST_BREAK = 240 * MINUTE, 10 * MINUTE
_SHARE_OF_DAYS = 0.3
_FEWEST_DAYS, _FIRST_STEPS, _MONTH_OF_DAYS, _YEAR_OF_DAYS = 15, 5, 30, 250
# The longest usual step between dates, in days, and how many such steps make a year.
_FREQUENCIES = ((4.5, 252), (10, 52), (20, 26), (45, 12), (135, 4), (270, 2), (np.inf, 1))


def _ticks(times: Times | Ints) -> Ints:
    return times.astype("datetime64[ns]", copy=False).view(np.int64)


def weekday(times: Times | Ints) -> Ints:
    """The day of the week, from 0 for Monday. Whole numbers are taken for nanoseconds."""
    return (_ticks(times) // DAY + 3) % 7


def is_intraday(times: Times) -> bool:
    return bool((times.view(np.int64) % DAY).any())


def has_bars(times: Times) -> bool:
    """Whether days hold several stamps. Daily closes with a time of day do not."""
    steps = np.diff(_ticks(times))
    n_short = np.count_nonzero(steps < 0.75 * DAY)
    return bool(n_short > len(steps) / 2 or (n_short and np.quantile(steps, 0.25) < 0.75 * DAY))


def bar_length(times: Times) -> int:
    """The usual nanoseconds between two of at least two stamps, for bars within their day."""
    steps = np.diff(_ticks(times))
    if np.count_nonzero(steps == (shortest := int(steps.min()))) > len(steps) / 2:
        return shortest
    # A session's last bar may be shorter than the others. Trades have no usual step.
    lengths, counts = np.unique(steps[steps < max(0.5 * DAY, shortest + 1)], return_counts=True)
    commonest = len(counts) - 1 - int(counts[::-1].argmax())
    if counts[commonest] > max(1, counts.sum() / 3):
        return int(lengths[commonest])
    return int(np.quantile(steps, 0.25, method="lower"))


def session_starts(times: Times) -> Ints:
    """The rows that follow a break in trading: a night, a weekend or a lunch break.

    A pause is a break if it comes at the same time on many days, or lasts half a day. So stray
    missing bars and outages are none, and nor does a market that never closes have any.
    """
    if not has_bars(times):
        return np.empty(0, dtype=np.intp)
    ticks = _ticks(times)
    steps, bar = np.diff(ticks), bar_length(times)
    pauses = np.flatnonzero((steps > 1.5 * bar) & (steps >= _SHORTEST_BREAK))
    begins, lengths = ticks[pauses] % DAY, steps[pauses]
    is_break = lengths >= max(_SHORTEST_NIGHT, 3 * bar)
    days = 1 + np.count_nonzero(np.diff(ticks // DAY))
    is_break[is_break] = _are_nights(begins[is_break], lengths[is_break], int(days))
    if days < 3:
        is_break |= lengths >= max(30 * MINUTE, 6 * bar)
    kinds, counts = np.unique(np.column_stack([begins, lengths]), axis=0, return_counts=True)
    for begin, length in kinds[counts >= max(2 if days < 3 else 3, _SHARE_OF_DAYS * float(days))]:
        is_break |= (begin - begins) % DAY + length <= lengths
    return pauses[is_break] + 1


def _are_nights(begins: Ints, lengths: Ints, n_days: int) -> Bools:
    """Which long pauses are no outage. Nights vary in their ends, but share their middle."""
    hour, is_nightly = 60 * MINUTE, lengths < DAY
    covers = (np.arange(0, DAY, hour)[:, None] - begins[is_nightly]) % DAY < lengths[is_nightly]
    n_alike = covers.sum(axis=1)[(begins + lengths // 2) % DAY // hour]
    return np.asarray((lengths >= DAY // 2) | (n_alike >= _SHARE_OF_DAYS * n_days))


def pause_lengths(times: Times) -> Ints:
    """For each bar that ends a halt or an outage of the whole market, its minutes; else 0."""
    if not has_bars(times):
        return np.zeros(len(times), dtype=np.int64)
    steps = np.diff(_ticks(times), prepend=_ticks(times[:1]))
    steps[session_starts(times)] = 0
    return np.where(steps > max(LONGEST_LULL * bar_length(times), MINUTE), steps // MINUTE, 0)


def market_days(times: Times) -> Times:
    """Each stamp's trading day, at midnight. A session that spans midnight is one day.

    It takes the date of its middle, which for stamps in UTC is the market's own date.
    """
    ticks, starts = _ticks(times), session_starts(times)
    days = ticks // DAY * DAY
    if len(starts):
        edges = np.array([0, *starts, len(ticks)])
        first, last = ticks[edges[:-1]], ticks[edges[1:] - 1]
        # The data may begin or end in the middle of a session.
        usual = int(np.median(last - first))
        first[0], last[-1] = min(first[0], last[0] - usual), max(last[-1], first[-1] + usual)
        spans_midnight = (last - first <= DAY) & (first // DAY != last // DAY)
        middles, sizes = first + (last - first) // 2, np.diff(edges)
        own = np.repeat(middles - middles % DAY, sizes)
        days = np.maximum.accumulate(np.where(np.repeat(spans_midnight, sizes), own, days))
    return days.view("datetime64[ns]")


def _days_per_year(days: Ints) -> int:
    step = np.median(np.diff(days)) if len(days) > 1 else 1.0
    usual = next(count for longest, count in _FREQUENCIES if step <= longest)
    has_weekends = len(days) >= 7 and len(days) > 0.95 * (days[-1] - days[0] + 1)
    return 365 if usual == 252 and has_weekends else usual


def periods_per_year(times: Times) -> float:
    """252 for trading days, 365 if weekends trade too, 52 for weeks, 12 for months, and so on.

    For intraday stamps it is that of their days, times the usual number of bars in a day.
    """
    days, bars = runs(_ticks(market_days(times)) // DAY)
    return float(_days_per_year(days) * np.median(bars))


def periods_per_year_so_far(times: Times) -> Floats:
    """At each stamp, the `periods_per_year` of the last month of days. The calendar may change.

    The first few days, which show no frequency yet, take that of all of them.
    """
    days, bars = runs(_ticks(market_days(times)) // DAY)
    if len(days) < 2:
        return np.repeat(_days_per_year(days) * bars, bars).astype(np.float64)
    steps, known = np.diff(days), np.arange(len(days)).clip(min(_FIRST_STEPS, len(days) - 1))
    longest, counts = np.array(_FREQUENCIES).T
    per_year = counts[_medians_so_far(longest.searchsorted(steps)).astype(int)][known - 1]
    # Six days a week leave five longer steps in a month, and a few lost days of a coin only one.
    skips = np.append(0, np.cumsum(steps > 1))
    n_steps = known.clip(max=_MONTH_OF_DAYS)
    has_weekends = (n_steps >= 6) & (skips[known] - skips[known - n_steps] < n_steps / 10)
    per_year[has_weekends] = 365
    # A day is not over until the next begins, so its own bars do not count.
    usual_bars = _medians_so_far(bars)[(np.arange(len(days)) - 1).clip(0)]
    return np.repeat(per_year * usual_bars, bars)


def _medians_so_far(counts: Ints) -> Floats:
    """At each place, the median of the last month's counts."""
    if (counts == counts[0]).all():
        return counts.astype(np.float64)
    return np.asarray(pd.Series(counts).rolling(21, min_periods=1).median())


def odd_days(times: Times) -> list[tuple[np.datetime64, slice]]:
    """Days that lie mostly outside the usual hours, as an exchange's test sessions do."""
    if not has_bars(times):
        return []
    days, sizes = runs(market_days(times))
    if len(days) < 10:
        return []
    first, own = sizes.cumsum() - sizes, np.arange(len(days)).repeat(sizes)
    hours = _ticks(times) // (60 * MINUTE) % 24
    bars = np.bincount(own * 24 + hours, minlength=24 * len(days)).reshape(-1, 24)
    is_rare = np.count_nonzero(bars, axis=0) <= 0.1 * len(days)
    odd = np.flatnonzero(bars[:, is_rare].sum(axis=1) > sizes / 2)
    return [(days[at], slice(first[at], first[at] + sizes[at])) for at in odd]


def missing_days(days: Times) -> Times:
    """The dates among these distinct ones that are absent, though their weekday is usual."""
    weekdays = np.bincount(weekday(days[-_YEAR_OF_DAYS:]), minlength=7)
    is_usual = weekdays >= weekdays.max() / 2 if len(days) > 10 else np.arange(7) < SATURDAY
    dates = days.astype("M8[D]")
    between = np.setdiff1d(np.arange(dates[0], dates[-1]), dates)
    return between[is_usual[weekday(between)]]


def on_new_weekdays(days: Times) -> Ints:
    """The rows of daily dates that fall on a weekday which the last year lacks, and stay alone."""
    if len(days) <= _FEWEST_DAYS or np.median(np.diff(_ticks(days))) > DAY:
        return np.empty(0, dtype=np.intp)
    weekdays, found = weekday(days), []
    for rows in (np.flatnonzero(weekdays == each) for each in range(7)):
        is_first = (np.diff(rows, prepend=-len(days) - 250) > 250) & (rows >= _FEWEST_DAYS)
        # A market that opens on Saturdays from then on has more of them within a month.
        is_kept_up = rows.searchsorted(rows + 30) - np.arange(len(rows)) > 2
        found.append(rows[is_first & ~is_kept_up])
    return np.sort(np.concatenate(found))
