"""One date as people write it: its shape, and what it means in each order of day and month."""

import calendar
import re
from datetime import date, datetime, timedelta
from functools import lru_cache

from fcix_dask.inputs.infer.calendars import (
    BUDDHIST_LEAD,
    BUDDHIST_YEARS,
    TAIWAN_YEAR_0,
    in_western_form,
    month_named,
)
from fcix_dask.inputs.infer.unix_time import unix_time
from fcix_dask.market_hours import DAY
from fcix_dask.messages import option

ORDERS = ("day-first", "month-first", "year-first")

_CLOCK = re.compile(
    r"(?:[T ,]+|(?<=\d{4}):)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?\s*([ap]m)?"
    r"\s*(?:(?:utc|gmt)(?=[+-]))?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$",
    re.I | re.A,
)
_BARE_CLOCK = re.compile(r"^(\d{8})[ t](\d\d)(\d\d)(\d\d)(?=z?$)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")

_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th|er)\b|\bde\b|(?<=\d) ?[r\u0433]\.$")
_EPOCH, _EXCEL_EPOCH = date(1970, 1, 1), date(1899, 12, 30)
# Shapes that a whole column is treated by.
SERIAL, UNIX, TAIWAN, ZONED = "Excel serial", "Unix time", "Taiwan's year", " with a zone"
# Forms that only a pattern can describe, to try before one is asked for.
_PATTERNS = (
    "%d%m%Y", "%m%d%Y", "%y%m%d", "%d%m%y", "%Y%m%d%H%M", "%Y%m%d%H%M%S",
    "%m/%Y", "%m.%Y", "%m-%Y", "%b %y", "%b-%y", "%Y",
)  # fmt: skip
_LATEST_SHORT_YEAR = date.today().year + 1

Moment = tuple[int, int]  # local time and offset from UTC, in nanoseconds


class BadCell(Exception):
    """The cell at `position` cannot be read. The caller knows the file and the line."""

    def __init__(self, position: int, cause: str) -> None:
        self.position, self.cause = position, cause


def _day(year: int, month: int, day: int | None) -> int | None:
    """Nanoseconds since 1970. A month without a day stands for its last day."""
    if year < 100:
        year += 2000 if 2000 + year <= _LATEST_SHORT_YEAR else 1900
    elif year in BUDDHIST_YEARS:
        year -= BUDDHIST_LEAD
    if not (1700 <= year <= 2250 and 1 <= month <= 12):
        return None
    last = calendar.monthrange(year, month)[1]
    if day is not None and not 1 <= day <= last:
        return None
    return (date(year, month, day or last) - _EPOCH).days * DAY


def _from_number(text: str) -> tuple[str, int | None] | None:
    whole = re.sub(r"\.0+$", "", text)
    if re.fullmatch(r"[0-9]{8}", whole):
        return "YYYYMMDD", _day(max(int(whole[:4]), 100), int(whole[4:6]), int(whole[6:]))
    if re.fullmatch(r"(0[5-9]|1[0-2])[0-9][01][0-9][0-3][0-9]", whole):
        return TAIWAN, _day(TAIWAN_YEAR_0 + int(whole[:3]), int(whole[3:5]), int(whole[5:]))
    if re.fullmatch(r"(1[89]|20)[0-9]{4}", whole):
        return "YYYYMM", _day(int(whole[:4]), int(whole[4:]), None)
    if re.fullmatch(r"[1-6][0-9]{4}([.,][0-9]+)?", text):
        seconds = round(float(text.replace(",", ".")) * 86_400)
        return SERIAL, seconds * 10**9 + (_EXCEL_EPOCH - _EPOCH).days * DAY
    ticks = unix_time(text)
    return None if ticks is None else (UNIX, ticks)


def _from_fields(text: str) -> tuple[str, dict[str, int | None]] | None:
    if re.fullmatch(r"[0-9]{4}[-/m][0-9]{1,2}", text):
        return "YYYY-MM", {"": _day(int(text[:4]), int(text[5:]), None)}
    if numbers := re.fullmatch(r"([0-9]{1,4})[-/. ] ?([0-9]{1,2})[-/. ] ?([0-9]{1,4})\.?", text):
        a, b, c = map(int, numbers.groups())
        if len(numbers[1]) == 4:
            return "year first", {"": _day(max(a, 100), b, c)}
        if len(numbers[1]) == 3 and a < 150:
            return TAIWAN, {"": _day(TAIWAN_YEAR_0 + a, b, c)}
        if len(numbers[3]) == 3 or len(numbers[1]) == 3:
            return None
        year_first = _day(a, b, c) if len(numbers[1]) == 2 else None
        year_last = (_day(c, b, a), _day(c, a, b)) if len(numbers[3]) > 1 else (None, None)
        return "year last", dict(zip(ORDERS, (*year_last, year_first), strict=True))
    words = re.findall(r"[0-9]+|[^\W\d_]+", _FILLER.sub("", text))
    digits = [word for word in words if word.isascii() and word.isdigit() and len(word) <= 4]
    months = [month for month in map(month_named, words) if month]
    if len(months) != 1 or len(words) != len(digits) + 1:
        return None
    if len(digits) == 1 and len(digits[0]) == 4:
        return "month and year", {"": _day(int(digits[0]), months[0], None)}
    if len(digits) != 2:
        return None
    day, year = digits[::-1] if len(digits[0]) == 4 else digits
    return "month name", {"": _day(int(year), months[0], int(day))}


def _time_of_day(clock: re.Match[str]) -> Moment | None:
    hour, minute, second = int(clock[1]), int(clock[2]), int(clock[3] or 0)
    if hour > (12 if clock[5] else 23) or minute > 59 or second > 59:
        return None
    if clock[5]:
        hour = hour % 12 + (12 if clock[5].lower() == "pm" else 0)
    zone = (clock[6] or "").replace(":", "")
    shift = int(zone[1:3]) * 60 + int(zone[3:] or 0) if zone[:1] in ("+", "-") else 0
    ticks = (hour * 3600 + minute * 60 + second) * 10**9 + int((clock[4] or "").ljust(9, "0"))
    return ticks, (-shift if zone.startswith("-") else shift) * 60 * 10**9


@lru_cache(maxsize=2**16)
def readings(label: str, pattern: str | None = None) -> tuple[str, dict[str, Moment]] | None:
    """The shape of a date and what it means in each order that fits; None if it has no shape."""
    if pattern:
        return _by_pattern(label, pattern)
    text, clock = _WEEKDAY.sub("", label.lower().replace("\xa0", " ").lstrip("'")), (0, 0)
    if len(text) > 60:
        return None
    text = _BARE_CLOCK.sub(r"\1 \2:\3:\4", text)
    if found := _CLOCK.search(text):
        if (time_of_day := _time_of_day(found)) is None:
            return "time", {}
        text, clock = text[: found.start()], time_of_day
    text = in_western_form(text)
    number = _from_number(text)
    shaped = (number[0], {"": number[1]}) if number else _from_fields(text)
    if shaped is None:
        return None
    shape = shaped[0] + (ZONED if found and found[6] else "")
    return shape, {
        order: (day + clock[0], clock[1]) for order, day in shaped[1].items() if day is not None
    }


def _by_pattern(label: str, pattern: str) -> tuple[str, dict[str, Moment]] | None:
    try:
        moment = datetime.strptime(label, pattern)
    except (ValueError, re.error):
        return None
    if not 1700 <= moment.year <= 2250:
        return None
    tick = timedelta(microseconds=1)
    local = (moment.replace(tzinfo=None) - datetime(1970, 1, 1)) // tick
    return pattern + ZONED * bool(moment.tzinfo), {
        "": (local * 1000, (moment.utcoffset() or timedelta()) // tick * 1000)
    }


def as_pattern(date_format: str | None) -> str | None:
    return None if date_format in ORDERS else date_format


def looks_like_date(cell: str, date_format: str | None = None) -> bool:
    return bool(cell) and bool(readings(cell) or readings(cell, as_pattern(date_format)))


def date_remedy(label: str) -> str:
    """What to do about a column of dates in a form that we do not know. It has no full stop."""
    if patterns := [each for each in _PATTERNS if readings(label, each)]:
        flags = " or ".join(option("date_format", each) for each in patterns[:2])
        return f"If all dates are written so, pass {flags}"
    return (
        f"Write the dates as YYYY-MM-DD, or give their strftime pattern as {option('date_format')}"
    )
