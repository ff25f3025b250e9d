"""Numbers that count seconds, or parts of one, since 1970 in UTC."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from statistics import median

import numpy as np

from fcix_dask._types import Ints
from fcix_dask.market_hours import DAY

# Nanoseconds in each unit that is in use; and in 1716, 1979 and 2065.
_UNITS = (10**9, 10**6, 10**3, 1)
_EARLIEST, _SURE_FROM, _LATEST = -8 * 10**18, 3 * 10**17, 3 * 10**18


def unix_time(text: str) -> int | None:
    """Nanoseconds. From 1979 to 2065, the size of a number tells s, ms, us and ns apart."""
    if not re.fullmatch(r"[1-9][0-9]{8,18}(\.[0-9]+)?|[1-9](\.[0-9]+)?[eE]\+?[01]?[0-9]", text):
        return None
    scaled = (int(Decimal(text) * unit) for unit in _UNITS)
    return next((ticks for ticks in scaled if _SURE_FROM <= ticks < _LATEST), None)


def may_be_early_unix_time(text: str) -> bool:
    """Whether this is a whole number of minutes, as the stamp of a bar from before 1979 is."""
    is_whole = re.fullmatch(r"-?[0-9]{1,19}(\.0+)?|-?[1-9](\.[0-9]+)?[eE]\+?1[0-9]", text)
    return bool(is_whole) and int(Decimal(text)) % 60 == 0


def early_unix_times(texts: Sequence[str]) -> Ints | None:
    """Nanoseconds, if this is a column of daily or slower bars that begins before 1979.

    Alone, such a number could be a date of another kind or in another unit. So the unit is the
    smallest in which they lie about a day or more apart.
    """
    if not all(may_be_early_unix_time(text) or unix_time(text) for text in texts):
        return None
    numbers = [int(Decimal(text)) for text in texts]
    distinct = sorted(set(numbers))
    units = [
        each for each in _UNITS if distinct[0] * each > _EARLIEST and distinct[-1] * each < _LATEST
    ]
    if len(distinct) > 1:
        step = median(later - one for one, later in pairwise(distinct))
        units = [each for each in reversed(units) if step * each > 0.9 * DAY]
    return np.array([number * units[0] for number in numbers], dtype=np.int64) if units else None
