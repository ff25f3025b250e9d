"""Dates as people write them. The order of day and month is decided by the whole column."""

import calendar
import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fcix_dask._types import Ints
from fcix_dask.market_hours import DAY
from fcix_dask.messages import option

ORDERS = ("day-first", "month-first", "year-first")
_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "january januar janvier janv enero ene jän", "february februar février févr febrero",
            "march märz mär mrz mars marzo", "april avril avr abril abr", "may mai mayo",
            "june juni juin junio", "july juli juillet juil julio", "august août agosto ago",
            "september sept septembre septiembre", "october oktober okt octobre octubre",
            "november novembre noviembre", "december dezember dez décembre déc diciembre dic",
        ),
        start=1,
    )
    for name in (*names.split(), names[:3])
}  # fmt: skip
_CLOCK = re.compile(
    r"(?:[T ,]+|(?<=\d{4}):)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?\s*([ap]m)?"
    r"\s*(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$",
    re.I | re.A,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_EPOCH, _EXCEL_EPOCH = date(1970, 1, 1), date(1899, 12, 30)
_LATEST_SHORT_YEAR = date.today().year + 1

Moment = tuple[int, int]  # local time and offset from UTC, in nanoseconds


class BadCell(Exception):
    """The cell at `position` cannot be read. The caller knows the file and the line."""

    def __init__(self, position: int, cause: str) -> None:
        self.position, self.cause = position, cause


@dataclass(frozen=True)
class LocalTimes:
    """Local times in nanoseconds, with their offsets from UTC if any were given."""

    local: Ints
    offsets: Ints | None = None


def _day(year: int, month: int, day: int | None) -> int | None:
    """Nanoseconds since 1970. A month without a day stands for its last day."""
    if year < 100:
        year += 2000 if 2000 + year <= _LATEST_SHORT_YEAR else 1900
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
    if re.fullmatch(r"(1[89]|20)[0-9]{4}", whole):
        return "YYYYMM", _day(int(whole[:4]), int(whole[4:]), None)
    if re.fullmatch(r"[1-6][0-9]{4}([.,][0-9]+)?", text):
        seconds = round(float(text.replace(",", ".")) * 86_400)
        return "Excel serial", seconds * 10**9 + (_EXCEL_EPOCH - _EPOCH).days * DAY
    ticks = unix_time(text)
    return None if ticks is None else ("Unix time", ticks)


def unix_time(text: str) -> int | None:
    """Nanoseconds. From 1979 to 2065, the size of a number tells s, ms, us and ns apart."""
    if not re.fullmatch(r"[1-9][0-9]{8,18}(\.[0-9]+)?|[1-9](\.[0-9]+)?[eE]\+?[01]?[0-9]", text):
        return None
    scaled = (int(Decimal(text) * unit) for unit in (10**9, 10**6, 10**3, 1))
    return next((ticks for ticks in scaled if 3 * 10**17 <= ticks < 3 * 10**18), None)


def month_number(text: str) -> int | None:
    return int(text) if re.fullmatch(r"[0-9]{1,2}", text) else _MONTHS.get(text.lower().rstrip("."))


def _from_fields(text: str) -> tuple[str, dict[str, int | None]] | None:
    if re.fullmatch(r"[0-9]{4}[-/m][0-9]{1,2}", text):
        return "YYYY-MM", {"": _day(int(text[:4]), int(text[5:]), None)}
    if numbers := re.fullmatch(r"([0-9]{1,4})[-/. ] ?([0-9]{1,2})[-/. ] ?([0-9]{1,4})\.?", text):
        a, b, c = map(int, numbers.groups())
        if len(numbers[1]) == 4:
            return "year first", {"": _day(max(a, 100), b, c)}
        if len(numbers[3]) == 3 or len(numbers[1]) == 3:
            return None
        year_first = _day(a, b, c) if len(numbers[1]) == 2 else None
        year_last = (_day(c, b, a), _day(c, a, b)) if len(numbers[3]) > 1 else (None, None)
        return "year last", dict(zip(ORDERS, (*year_last, year_first), strict=True))
    words = re.findall(r"[0-9]+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    digits = [word for word in words if word.isascii() and word.isdigit() and len(word) <= 4]
    months = [_MONTHS[word] for word in words if word in _MONTHS]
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
    if found := _CLOCK.search(text):
        if (time_of_day := _time_of_day(found)) is None:
            return "time", {}
        text, clock = text[: found.start()], time_of_day
    number = _from_number(text)
    shaped = (number[0], {"": number[1]}) if number else _from_fields(text)
    if shaped is None:
        return None
    shape = shaped[0] + (" with a zone" if found and found[6] else "")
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
    return pattern, {"": (local * 1000, (moment.utcoffset() or timedelta()) // tick * 1000)}


def as_pattern(date_format: str | None) -> str | None:
    return None if date_format in ORDERS else date_format


def looks_like_date(cell: str, date_format: str | None = None) -> bool:
    return bool(cell) and bool(readings(cell) or readings(cell, as_pattern(date_format)))


def from_typed(column: pa.Array) -> LocalTimes:
    """Arrow dates or time stamps, without nulls."""
    zone = getattr(column.type, "tz", None)
    instants = column.cast(pa.timestamp("ns", zone))
    ticks = instants.cast(pa.int64()).to_numpy()
    if not zone:
        return LocalTimes(ticks)
    local = pc.local_timestamp(instants).cast(pa.int64()).to_numpy()
    return LocalTimes(local, local - ticks)


def _from_iso(labels: pa.Array) -> LocalTimes | None:
    try:
        if not re.search(r":\d\d[+\-Z]", labels[0].as_py()):
            return from_typed(labels.cast(pa.timestamp("ns")))
        instants = from_typed(labels.cast(pa.timestamp("ns", "UTC"))).local
        bare = pc.replace_substring_regex(labels, r"(Z|[+-]\d\d(:?\d\d)?)$", "")
        local = from_typed(bare.cast(pa.timestamp("ns"))).local
        return LocalTimes(local, local - instants)
    except pa.ArrowInvalid:
        return None


def from_labels(labels: pa.Array, date_format: str | None) -> dict[str, LocalTimes]:
    """What the distinct labels of a column mean, in each order that fits them all."""
    pattern = as_pattern(date_format)
    if not pattern and len(labels) and (clock := _from_iso(labels)):
        return {"": clock}
    texts = labels.to_pylist()
    shapes, meanings = [], []
    for position, label in enumerate(texts):
        shape, meaning = readings(label, pattern) or ("", {})
        shapes.append(shape)
        meanings.append(meaning)
        if not meaning:
            known = f"of the form {pattern}" if pattern else "that exists, in a form that we know"
            raise BadCell(
                position, f"is not a date {known}. Mend it, or pass {option('date_format')}"
            )
        if shape != shapes[0]:
            raise BadCell(position, f"is not written like {texts[0]!r}. Write all dates one way")
    orders = [date_format] if date_format in ORDERS and shapes and "" not in meanings[0] else []
    reach = {
        order: next((at for at, meaning in enumerate(meanings) if order not in meaning), len(texts))
        for order in orders or (meanings[0] if meanings else [""])
    }
    best = max(reach, key=lambda order: reach[order])
    if reach[best] < len(texts):
        raise BadCell(
            reach[best],
            f"is not a {best} date, as the others are taken to be. Mend it, or pass "
            f"{option('date_format')}",
        )
    clocks = {
        order: LocalTimes(*np.array([each[order] for each in meanings], np.int64).reshape(-1, 2).T)
        for order in reach
        if reach[order] == len(texts)
    }
    return _without_far_fetched(clocks)


def _without_far_fetched(clocks: dict[str, LocalTimes]) -> dict[str, LocalTimes]:
    """With two-digit years, one end of a label moves by days or the other by whole years."""
    if "year-first" not in clocks or len(clocks["year-first"].local) < 3:
        return clocks
    steps = {order: np.median(np.abs(np.diff(clock.local))) for order, clock in clocks.items()}
    return {order: clocks[order] for order in clocks if steps[order] <= 60 * min(steps.values())}


def shares_a_day(clock: LocalTimes) -> bool:
    """Whether two different stamps fall on one local date."""
    return len(np.unique(clock.local // DAY)) < len(np.unique(clock.local))
