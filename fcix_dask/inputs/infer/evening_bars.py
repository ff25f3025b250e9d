"""Daily bars that are stamped on the evening before their day.

Futures and currencies open then, and so does any day east of Greenwich whose midnight is written in
UTC. A close at the same hour is of its own day, so only the weekdays can tell: Sunday to Thursday
stand for Monday to Friday.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from fcix_dask._types import Bools, Ints
from fcix_dask.inputs.infer.local_times import LocalTimes
from fcix_dask.market_hours import DAY, FRIDAY, SATURDAY, SUNDAY

_MINUTE = 60 * 10**9
_HOUR = 60 * _MINUTE


def is_evening(clock: LocalTimes, is_stated: bool = False) -> Bools:
    """Which stamps could open the next day. If the user has stated that, all from 11:00 do.

    Tel Aviv, Riyadh and Cairo have really traded from Sunday to Thursday. They close by 15:30 in
    UTC and by 17:30 on their own clocks, so an earlier stamp counts only if it is a full hour that
    could be a midnight in Asia or Australia.
    """
    time = clock.local % DAY
    if is_stated:
        return np.asarray(time >= 11 * _HOUR)  # Midnight in New Zealand's summer, in UTC.
    is_full_hour = time % _HOUR == 0
    if clock.offsets is None:
        is_late = time >= np.where(is_full_hour, 16, 18) * _HOUR
    else:
        is_late = (
            time - clock.offsets >= np.where(is_full_hour & (clock.offsets == 0), 13, 16) * _HOUR
        )
    # A last trade has seconds, and 23:59 ends a day.
    is_opening = (time % (5 * _MINUTE) == 0) | (time % _HOUR == _MINUTE)
    return np.asarray(is_late & is_opening & (time >= 12 * _HOUR))


@dataclass(frozen=True)
class EveningBars:
    """An asset's bars with an evening stamp: how many fall on each weekday, and their times.

    `others` counts its other bars by weekday.
    """

    by_weekday: Ints
    times_of_day: frozenset[int]
    others: Ints

    def __add__(self, other: "EveningBars") -> "EveningBars":
        return EveningBars(
            self.by_weekday + other.by_weekday,
            self.times_of_day | other.times_of_day,
            self.others + other.others,
        )

    @property
    def opens_next_day(self) -> bool | None:
        """What the weekdays show. None if they have both Fridays and Sundays, or neither."""
        fridays, saturdays, sundays = self.by_weekday[[FRIDAY, SATURDAY, SUNDAY]]
        if 4 * self.others[SUNDAY] > sundays > 0:
            return False  # It trades on Sundays, and closes late in a part of the year.
        # A few days of a market that never closes may have a weekend but no Friday.
        is_short = saturdays and self.by_weekday.sum() < 7
        if sundays > 4 * fridays and not is_short:
            return True
        return False if fridays > 4 * sundays and not saturdays else None


def opening_next_day(
    tallies: Iterable[Mapping[str, EveningBars]], known: Collection[str]
) -> frozenset[str]:
    """The assets whose evening bars are of the next day. Those `known` were so before.

    An asset whose own weekdays do not tell follows those that are stamped at the same times.
    """
    bars: dict[str, EveningBars] = {}
    for asset, own in (each for tally in tallies for each in tally.items()):
        bars[asset] = bars[asset] + own if asset in bars else own
    verdicts = {asset: own.opens_next_day for asset, own in bars.items()}
    verdicts |= {asset: True for asset in bars if asset in known and verdicts[asset] is None}

    def times_of(verdict: bool) -> set[int]:
        own = (bars[asset].times_of_day for asset in bars if verdicts[asset] is verdict)
        return set().union(*own)

    opening_times = times_of(True) - times_of(False)
    return frozenset(
        asset
        for asset, own in bars.items()
        if verdicts[asset]
        or (verdicts[asset] is None and not own.others.any() and own.times_of_day <= opening_times)
    )
