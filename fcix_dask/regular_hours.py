"""A market's regular session: found from how many assets have a bar, or stated by the user.

Many more assets trade in the regular session than before or after it, so their number steps up at
the open and down at the close. Times of day are in minutes after midnight, on the market's clock.

We use no calendar of exchanges. Files do not name their exchange, they stamp either end of a bar,
and such calendars end at a fixed date. The tests hold us to the sessions of exchange_calendars.
"""

import re
from dataclasses import dataclass, replace
from typing import Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from fcix_dask._types import Bools, Floats, Ints, Times
from fcix_dask.market_hours import DAY, MINUTE, bar_length

_NEW_YORK = "America/New_York"
# One zone for each way of changing the clocks. A market elsewhere is followed day by day.
_ZONES = (_NEW_YORK, "Europe/London", "Australia/Sydney", "Pacific/Auckland")
_HOUR, _MINUTES_A_DAY = 60, 1440
_SHORTEST_SESSION, _LONGEST_SESSION, _SHORTEST_EARLY_DAY = 3 * _HOUR, 20 * _HOUR, 2 * _HOUR
_DAYTIME = 8 * _HOUR, 18 * _HOUR
# A session has bars in this share of its time. The rest may be a lunch break.
_LEAST_OPEN = 0.6
# A step down so shortly before another is not the close, if this share of the bars goes on.
_LAST_MINUTES, _STILL_BUSY = 45, 0.6
# Fewer days may all have begun late or be unfinished.
_SETTLING_DAYS = 3
# A sample of so many days shows whether trading outside the hours is thinner.
_MOST_DAYS = 250
_RECENT = np.timedelta64(370, "D")
# A step is measured over so many minutes on each side. It is this large, and no chance.
_STEP_MINUTES, _LEAST_STEP, _DEVIATIONS = 5, 0.08, 3
# Among few bars, chance moves a step by so many minutes.
_STRAY_MINUTES = 2


@dataclass(frozen=True)
class Hours:
    """The time from `opens` to `closes` in a `zone`; without one, on the clock of the stamps.

    `stamped_at` says which end of the session has a stamp: a bar from 09:30 to 09:31 bears either
    time. `stated` is the text of the option, if the user gave these hours. Hours that were found
    in too few days to hold for later ones are not settled.
    """

    opens: int
    closes: int
    zone: str = ""
    stamped_at: Literal["open", "close", "both"] = "both"
    stated: str | None = None
    is_settled: bool = True

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read '09:30-16:00 America/New_York'. The ValueError says what to write."""
        clock = r"([01]?\d|2[0-4]):([0-5]\d)"
        if not (match := re.fullmatch(rf"{clock} ?- ?{clock}(?: +(\S+))?", text, re.ASCII)):
            raise ValueError("give hours such as '09:30-16:00 America/New_York', or 'all'")
        opens, closes = ((int(match[at]) * _HOUR + int(match[at + 1])) for at in (1, 3))
        if (closes - opens) % _MINUTES_A_DAY == 0:
            raise ValueError("the session opens and closes at one time; for all hours give 'all'")
        try:
            zone = match[5] and ZoneInfo(match[5]).key
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f"{match[5]!r} is no time zone; give one such as America/New_York or UTC"
            ) from None
        return cls(opens % _MINUTES_A_DAY, closes % _MINUTES_A_DAY, zone or "", stated=text)

    def __str__(self) -> str:
        ends = (f"{end // _HOUR:02}:{end % _HOUR:02}" for end in (self.opens, self.closes))
        return f"{'-'.join(ends)} {self.zone}".strip()

    @property
    def length(self) -> int:
        return (self.closes - self.opens) % _MINUTES_A_DAY

    def days_and_offsets(self, times: Times) -> tuple[Ints, Ints]:
        """Each stamp's day since 1970, and its nanoseconds after that day's open.

        A day reaches from the middle of one night to the middle of the next.
        """
        half_night = (_MINUTES_A_DAY - self.length) // 2 * MINUTE
        days, rest = np.divmod(_local(times, self.zone) - self.opens * MINUTE + half_night, DAY)
        opens_the_day_before = self.opens + self.length // 2 >= _MINUTES_A_DAY
        return days + opens_the_day_before, rest - half_night

    def contain(self, offsets: Ints, length: int | Ints) -> Bools:
        """Which of the times after the open lie in a session of this `length`."""
        first, last = int(self.stamped_at == "close"), length * MINUTE - (self.stamped_at == "open")
        return (offsets >= first) & (offsets <= last)


def _local(times: Times, zone: str) -> Ints:
    """Stamps in UTC as nanoseconds on the clock of a zone. Without one, they stay as they are."""
    if zone not in ("", "UTC"):
        times = pd.DatetimeIndex(times, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
    return times.astype("M8[ns]", copy=False).view(np.int64)


def _slot_minutes(times: Times) -> int:
    """The minutes by which stamps are tallied: a bar's, or one if those do not divide a day."""
    minutes = bar_length(times) // MINUTE if len(times) > 1 else 1
    is_on_grid = not (times.view(np.int64) % MINUTE).any()
    return minutes if minutes and is_on_grid and not _MINUTES_A_DAY % minutes else 1


def find_hours(times: Times, counts: Ints) -> Hours | None:
    """The session that the last year's numbers of prices on each stamp show, if they show one."""
    recent = (times > times[-1] - _RECENT) & (counts > 0)
    times, counts = times[recent], counts[recent]
    if len(times) < 2:
        return None
    slot = _slot_minutes(times)
    local = {zone: _local(times, zone) // MINUTE for zone in ("", *_ZONES)}
    clocks = {zone: minutes % _MINUTES_A_DAY for zone, minutes in local.items()}
    # The days lie most exactly on top of each other in the zone whose clock the market follows.
    sharpness = {zone: (np.bincount(clock, counts) ** 2).sum() for zone, clock in clocks.items()}
    zone = max(sharpness, key=lambda zone: sharpness[zone] * (1 if zone else 1 + 1e-3))
    if not (slots := _busiest_span(_usual_day(local[zone], counts, slot), slot)):
        return None
    first, last = (slot * each + int(clocks[zone][-1]) % slot for each in slots)
    hours = _rounded(first, last, slot, zone)
    ends = np.array([hours.opens, hours.closes])
    if (ends % 5).any() and (abs(off := (ends + 7) % 15 - 7) <= _STRAY_MINUTES).all():
        opens, closes = ((ends - off) % _MINUTES_A_DAY).tolist()
        hours = _with_stamped_end(Hours(opens, closes, zone), times, counts)
    n_days = len(np.unique(hours.days_and_offsets(times)[0]))
    hours = replace(hours, is_settled=n_days >= _SETTLING_DAYS)
    # With no change of the clocks in the data, only its hours tell of New York.
    in_new_york = (clocks[_NEW_YORK] - clocks[""])[-1] + np.array([hours.opens, hours.closes])
    if not zone and (in_new_york % _MINUTES_A_DAY).tolist() == [9 * _HOUR + 30, 16 * _HOUR]:
        return replace(hours, opens=9 * _HOUR + 30, closes=16 * _HOUR, zone=_NEW_YORK)
    return hours


def _usual_day(minutes: Ints, counts: Ints, slot: int) -> Floats:
    """The prices in each slot of the day, summed over the middle third of the days.

    So a late start, an outage or an early close on a few days makes no step.
    """
    days, day_of_stamp = np.unique(minutes // _MINUTES_A_DAY, return_inverse=True)
    tallies = np.zeros((len(days), _MINUTES_A_DAY // slot))
    np.add.at(tallies, (day_of_stamp, minutes % _MINUTES_A_DAY // slot), counts)
    # A session's first or last minutes may lie on a date of their own.
    totals = tallies.sum(axis=1)
    tallies = tallies[totals > np.quantile(totals, 0.9) / 10]
    middle = slice((len(tallies) + 1) // 3, len(tallies) - len(tallies) // 3)
    return np.asarray(np.sort(tallies, axis=0)[middle].sum(axis=0))


def _sums_beside(profile: Floats, width: int) -> tuple[Floats, Floats]:
    """For each slot of the day, the sum of so many slots before it, and of as many from it on."""
    sums = sliding_window_view(np.pad(profile, width, "wrap"), width).sum(axis=1)
    return sums[: len(profile)], sums[width:-1]


def _steps(profile: Floats, slot: int) -> tuple[Ints, Ints]:
    """The slots of a day's profile that follow a sharp step up, and those after one down."""
    width = max(1, _STEP_MINUTES // slot)
    before, after = _sums_beside(profile, width)
    jumps, signs = np.abs(after - before), np.sign(after - before)
    is_step = jumps > _LEAST_STEP * np.maximum(before, after)
    # Counts that are independent vary as much as they are large, but busy assets are more regular.
    pairs = profile[1:] + profile[:-1]
    scatter = np.quantile(np.diff(profile)[pairs > 0] ** 2 / pairs[pairs > 0], 0.75).clip(max=1)
    is_step &= jumps > _DEVIATIONS * np.sqrt(scatter * (before + after))
    # A step lasts, where a burst does not. A gradual change has as large a jump on each side.
    earlier, later = _sums_beside(profile, max(1, _HOUR // slot))
    is_step &= signs * (later - earlier) > _LEAST_STEP * np.maximum(earlier, later)
    for side in (width, -width):
        is_step &= jumps > 1.5 * signs * np.roll(after - before, side)
    nearby = sliding_window_view(np.pad(after - before, width, "wrap"), 2 * width + 1)
    is_step &= jumps == (signs[:, None] * nearby).max(axis=1)
    return np.flatnonzero(is_step & (signs > 0)), np.flatnonzero(is_step & (signs < 0))


def _busiest_span(profile: Floats, slot: int) -> tuple[int, int] | None:
    """The first and last slot of the busiest span between two steps that no other time rivals."""
    if not profile.any():
        return None
    n_slots, (ups, downs) = len(profile), _steps(profile, slot)
    means = {}
    for first in ups.tolist():
        from_first = np.roll(profile, -first)
        for size in ((downs - first) % n_slots).tolist():
            # A lunch break has no bars, and does not count against its session.
            inside, outside = (part[part > 0] for part in np.split(from_first, [size]))
            if (
                _SHORTEST_SESSION <= size * slot <= _LONGEST_SESSION
                and len(inside) > _LEAST_OPEN * size
                and not (len(outside) and np.quantile(outside, 0.9) >= np.median(inside))
            ):
                means[first, size] = inside.mean()
    if not means:
        return None
    first, size = max(means, key=lambda span: (means[span], span[1]))
    # A feed that often loses assets shortly before the close makes a step that is not the close.
    from_first, level = np.roll(profile, -first), means[first, size]
    for later in np.sort((downs - first) % n_slots).tolist():
        is_near = size < later <= size + _LAST_MINUTES // slot
        if is_near and from_first[size:later].mean() > _STILL_BUSY * level > 3 * from_first[later]:
            return first, (first + later - 1) % n_slots
    return first, (first + size - 1) % n_slots


def _rounded(first: int, last: int, bar: int, zone: str) -> Hours:
    """The hours whose stamps run from `first` to `last`. Markets keep to round times."""
    readings = [
        Hours(first, (last + bar) % _MINUTES_A_DAY, zone, "open"),
        Hours((first - bar) % _MINUTES_A_DAY, last, zone, "close"),
        Hours(first, last, zone, "both"),
    ]

    def roundness(hours: Hours) -> tuple[bool, int]:
        ends = np.array([hours.opens, hours.closes])
        is_usual = ends.tolist() == [9 * _HOUR + 30, 16 * _HOUR]
        return is_usual, int((ends[:, None] % [5, 15, 30] == 0).sum())

    return max(readings, key=roundness)


def fitted_to_stamps(hours: Hours, times: Times, counts: Ints, is_in_utc: bool) -> Hours:
    """Stated hours, with what only the bars can tell: their clock, and which end they stamp."""

    def share_within(span: Hours) -> float:
        is_inside = span.contain(span.days_and_offsets(times)[1], span.length)
        return float(counts[is_inside].sum() / counts.sum().clip(1))

    def fit(candidate: Hours) -> tuple[bool, int, int, float]:
        """How well the bars suit this clock, with the strongest sign first.

        Hours that hold nearly all bars settle it. Else they may be a small part of the session,
        and the right clock puts the bars in the daytime. Shares are rounded so that near ones tie.
        """
        share, in_daytime = map(share_within, (candidate, Hours(*_DAYTIME, candidate.zone)))
        off_centre = candidate.days_and_offsets(times)[1].mean() / MINUTE - hours.length / 2
        return share > 0.95, round(5 * in_daytime), round(20 * share), -abs(off_centre)

    if not is_in_utc:
        # Stamps without a zone may be in UTC, or on the market's clock already.
        hours = max([hours, replace(hours, zone="")], key=fit)
    return _with_stamped_end(hours, times, counts)


def hours_apart(one: Hours, other: Hours, time: np.datetime64) -> float:
    """How much later the `other` session opens about this time, from -12 to 12 hours."""
    first, second = (each.days_and_offsets(np.array([time]))[1][0] for each in (one, other))
    return float((first - second + DAY // 2) % DAY - DAY // 2) / (_HOUR * MINUTE)


def _with_stamped_end(hours: Hours, times: Times, counts: Ints) -> Hours:
    """The hours, with the end or the ends of the session whose stamp is as busy as the session."""
    offsets, bar = hours.days_and_offsets(times)[1], _slot_minutes(times) * MINUTE
    close = hours.length * MINUTE
    before_open, at_open, after_open, before_close, at_close, after_close = (
        counts[offsets == end + step].sum() for end in (0, close) for step in (-bar, 0, bar)
    )
    is_open_thin, is_close_thin = _is_fewer(at_open, after_open), _is_fewer(at_close, before_close)
    if is_open_thin and not is_close_thin:
        return replace(hours, stamped_at="close")
    if _is_fewer(after_close, at_close) and not is_close_thin:
        return hours
    # Where as many assets trade outside, the bars of all hours begin at a round time.
    has_step = is_close_thin or _is_fewer(before_open, at_open)
    begins_late = bar < 30 * MINUTE and (offsets.min() - bar) % (30 * MINUTE) == 0
    return replace(hours, stamped_at="close" if begins_late and not has_step else "open")


def _is_fewer(count: int, other: int) -> bool:
    """Whether one number of prices is below another by more than chance."""
    return bool(count < (1 - _LEAST_STEP) * other - 1.5 * np.sqrt(count))


def in_regular_hours(hours: Hours, times: Times, counts: Ints) -> Bools:
    """Which stamps lie in their day's regular session. `counts` are their numbers of prices."""
    days, offsets = hours.days_and_offsets(times)
    is_inside, slot = hours.contain(offsets, hours.length), _slot_minutes(times)
    # Bars that are stamped at their end belong to the slot before that time.
    slots = (offsets - (hours.stamped_at == "close")) // (slot * MINUTE)
    if is_inside.all() or not (hours.stated or _steps_down(days, slots, slot, counts, is_inside)):
        return np.ones(len(times), dtype=bool)
    # Each day's tally runs from an hour before the open to an hour after the close.
    margin, n_slots = -(-_HOUR // slot), -(-hours.length // slot)
    is_near = (slots >= -margin) & (slots < n_slots + margin)
    dates, day_of_stamp = np.unique(days, return_inverse=True)
    tallies = np.zeros((len(dates), n_slots + 2 * margin))
    np.add.at(tallies, (day_of_stamp[is_near], slots[is_near] + margin), counts[is_near])
    usual, shifts, lengths = tallies.mean(axis=0), [], []
    for tally in tallies:
        n_open = _slots_until_close(tally, usual, margin)
        may_have_shifted = not hours.stated and n_open > n_slots - 1.5 * margin
        shifts.append(_clock_change(tally, margin) if may_have_shifted else 0)
        n_open = n_slots if shifts[-1] else n_open
        lengths.append(hours.length if n_open == n_slots else _round_close(n_open * slot, hours))
    offsets = offsets - np.array(shifts)[day_of_stamp] * _HOUR * MINUTE
    return hours.contain(offsets, np.array(lengths)[day_of_stamp])


def _is_lower(tally: Floats, others: Floats) -> bool:
    """Whether these slots have clearly fewer prices than the others."""
    noise = _DEVIATIONS * others.std() / np.sqrt(len(tally))
    return bool(tally.mean() < max(0.7 * others.mean(), (1 - _LEAST_STEP) * others.mean() - noise))


def _steps_down(days: Ints, slots: Ints, slot: int, counts: Ints, is_inside: Bools) -> bool:
    """Whether the stamps outside the hours are thinner. If not, the hours have changed."""
    dates = np.unique(days[~is_inside])
    is_sampled = np.isin(days, dates[:: 1 + len(dates) // _MOST_DAYS]) & (counts > 0)

    def tally(side: Bools, longest_lull: float) -> Floats:
        """The prices in each slot. Among few assets, thin trading shows only in the empty ones."""
        places = (2 * days + (slots >= 0))[side] * 2 * _MINUTES_A_DAY + slots[side]
        filled, slot_of_stamp = np.unique(places, return_inverse=True)
        n_empty = np.diff(filled) - 1
        prices = np.bincount(slot_of_stamp, counts[side]).astype(float)
        return np.pad(prices, (0, n_empty[n_empty < longest_lull].sum()))

    # The empty slots of a lunch break do not count, nor those of a night.
    inside = tally(is_inside & is_sampled, _HOUR / 2 / slot)
    outside = tally(~is_inside & is_sampled, _MINUTES_A_DAY / 2)
    return not (len(inside) and len(outside)) or _is_lower(outside, inside)


def _clock_change(tally: Floats, hour: int) -> int:
    """The hours by which one day's session is later than usual: -1, 0 or 1."""
    before, first, last, after = np.split(tally[np.r_[: 2 * hour, -2 * hour : 0]], 4)
    middle = tally[2 * hour : -2 * hour]
    for shift, gained, lost in ((-1, before, last), (1, after, first)):
        has_all = middle.any() and gained.any() and lost.any()
        if has_all and _is_lower(lost, middle) and not _is_lower(gained, middle):
            return shift
    return 0


def _slots_until_close(tally: Floats, usual: Floats, hour: int) -> int:
    """How many slots one day's session has. After an early close, trading is as after hours."""
    n_slots, morning = len(tally) - 2 * hour, slice(hour * _SHORTEST_EARLY_DAY // _HOUR)
    # The input may end before the day does.
    session = np.trim_zeros(tally[hour:], "b")[:n_slots]
    if len(session) < morning.stop + hour or not session[morning].any():
        return n_slots
    usual_session = usual[hour:][: len(session)]
    scale = session[morning].sum() / usual_session[morning].sum()
    # In a short input the usual day is this one, so the morning's level is the better guide.
    regular = np.maximum(usual_session, np.quantile(usual_session[morning], 0.25))
    excess = session - scale * (regular + usual[-hour:].mean()) / 2
    n_open = 1 + int(excess.cumsum().argmax())
    has_stopped = (
        morning.stop <= n_open <= len(session) - hour
        and excess[-max(1, hour // 12) :].sum() <= 0
        and _is_lower(session[n_open : n_open + hour], session[n_open - hour : n_open])
    )
    return n_open if has_stopped else n_slots


def _round_close(length: int, hours: Hours) -> int:
    """The length of a session that closed early, on the nearest half hour if that is close."""
    off = (hours.opens + length + 15) % 30 - 15
    return length - off if abs(off) <= _STEP_MINUTES else length
