"""The types of the options' values, each with the function that reads what a user gives."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from numbers import Integral
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from fcix_dask.errors import InputError

Values = Literal["prices", "returns", "percent", "log-returns"]


def date_text(value: object) -> str:
    """A year, a month, a day or an instant as ISO text."""
    text = str(value).strip()
    if re.fullmatch(r"\d{4}(-(0[1-9]|1[0-2]))?", text):
        return text
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError("write a date as YYYY-MM-DD, such as 2019-12-31") from None
    # A Timestamp at midnight means the day; text that spells out a time means that instant.
    has_time = len(text) > 10 if isinstance(value, str) else moment.time() != datetime.min.time()
    return moment.isoformat() if has_time else moment.date().isoformat()


def as_date(value: object) -> str:
    """`date_text` for an argument that is no field of a model."""
    try:
        return date_text(value)
    except ValueError as error:
        raise InputError(f"{value!r} is not a date: {error}.") from None


def _date_or_latest(value: object) -> str:
    return "latest" if str(value).strip().lower() == "latest" else date_text(value)


def _move_limit(value: Any) -> float | None:
    if value is None or value is False or str(value).lower() in ("off", "inf"):
        return None
    try:
        if float(value) > 1:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError("give a factor above 1, such as 3, or 'off'")


def _run_length(value: Any) -> int | str | None:
    if value is None:
        return None
    if value is False or str(value).lower() == "off":
        return "off"
    if not re.fullmatch(r"[1-9]\d*(\.0)?", str(value), re.ASCII):
        raise ValueError("give a whole number from 1 on, such as 10, or 'off'")
    return int(float(value))


def _interval_name(value: object) -> str:
    from fcix_dask.intervals import Interval  # It imports NumPy, which --help does without.

    return Interval.of(str(value).strip()).name


def _hours_text(value: object) -> str:
    from fcix_dask.regular_hours import Hours  # It imports NumPy, which --help does without.

    text = str(value).strip()
    return "all" if text.lower() == "all" else str(Hours.parse(text))


def _path_text(value: object) -> object:
    if value == "":
        raise ValueError("give a path or a URL")
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _names(value: Any) -> list[str]:
    single = isinstance(value, str | int | os.PathLike)
    if not single and not isinstance(value, Iterable):
        raise ValueError("give a name, or a list of names")
    return [str(name) for name in ([value] if single else value)]


def _codec_name(value: Any) -> str:
    try:
        "".encode(value)
    except (LookupError, TypeError):
        raise ValueError("give the name of an encoding, such as cp1252 or utf-8") from None
    return str(value)


def _matching(pattern: str, remedy: str) -> BeforeValidator:
    def check(value: object) -> str:
        if not re.fullmatch(pattern, str(value), re.ASCII):
            raise ValueError(remedy)
        return str(value)

    return BeforeValidator(check)


def _pairs(given: Any) -> dict[str, Any]:
    """A table, or flags such as death_timeout=60 whose values are TOML or plain text."""
    if isinstance(given, Mapping):
        return {key.replace("-", "_"): value for key, value in given.items()}
    if not isinstance(given, list | tuple) or not all("=" in str(each) for each in given):
        raise ValueError("give KEY=VALUE, or in a job file a table")
    pairs = dict(each.split("=", 1) for each in given)
    for key, text in pairs.items():
        with suppress(ValueError, RecursionError):
            pairs[key] = tomllib.loads(f"value = {text}")["value"]
    return _pairs(pairs)


def _renames(given: object) -> dict[str, str]:
    if isinstance(given, Mapping):
        pairs = [list(pair) for pair in given.items()]
    else:
        # Tickers such as GC=F hold the sign too, so the middle one parts the names.
        parts = [each.split("=") for each in _names([] if given is None else given)]
        if any(len(each) % 2 for each in parts):
            raise ValueError("give OLD=NEW, or a mapping in Python or a job file")
        pairs = [
            ["=".join(each[: len(each) // 2]), "=".join(each[len(each) // 2 :])] for each in parts
        ]
    renames: dict[str, str] = {}
    for pair in pairs:
        if not all(isinstance(name, str | Integral) and str(name).strip() for name in pair):
            raise ValueError('give an old and a new name, in TOML with quotes: "BRK.B" = "BRK-B"')
        old, new = (str(name).strip() for name in pair)
        if renames.setdefault(old, new) != new:
            raise ValueError(f"{old} has two new names; give one")
    return renames


def _named_files(given: object) -> dict[str, str]:
    if isinstance(given, Mapping):
        pairs = [(str(name), _path_text(file)) for name, file in given.items()]
    else:
        pairs = [each.partition("=")[::2] for each in _names([] if given is None else given)]
    if not all(name.strip() and isinstance(file, str) and file for name, file in pairs):
        raise ValueError("give NAME=FILE or NAME=FILE:COLUMN")
    if len(dict(pairs)) < len(pairs):
        raise ValueError("give each series a name of its own")
    return {name.strip(): str(file) for name, file in pairs}


Date = Annotated[str, BeforeValidator(date_text)]
DateOrLatest = Annotated[str, BeforeValidator(_date_or_latest)]
Memory = Annotated[
    str,
    _matching(r"(?i)(?=.*[1-9])\d+(\.\d+)? ?[kMGT]i?B", "give a size with its unit, such as 4GiB"),
]
Duration = Annotated[
    str, _matching(r"(?=.*[1-9])\d+(\.\d+)? ?[smhd]", "give a time such as 90s, 30m or 2h")
]
Walltime = Annotated[str, _matching(r"(\d+-)?\d+:[0-5]\d:[0-5]\d", "write it as HH:MM:SS")]
# These go into job scripts, so nothing in them may mean anything to a shell.
Word = Annotated[str, _matching(r"\w[\w.,:@/+-]*", "use only letters, digits and . , : @ / + - _")]
PathOrUrl = Annotated[str, BeforeValidator(_path_text)]
Text = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Names = Annotated[list[str], BeforeValidator(_names)]
Encoding = Annotated[str, BeforeValidator(_codec_name)]
IntervalName = Annotated[str, BeforeValidator(_interval_name)]
HoursText = Annotated[str, BeforeValidator(_hours_text)]
MoveLimit = Annotated[float | None, BeforeValidator(_move_limit)]
RunLength = Annotated[int | Literal["off"] | None, BeforeValidator(_run_length)]
Renames = Annotated[dict[str, str], BeforeValidator(_renames)]
NamedFiles = Annotated[dict[str, str], BeforeValidator(_named_files)]
KeysAndValues = Annotated[dict[str, Any], BeforeValidator(_pairs)]
