"""The checks that every method makes of its input."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from numbers import Integral
from typing import SupportsFloat, TypeVar

import numpy as np
import pandas as pd

from fcix_dask._types import Floats
from fcix_dask.analysis._types import Seed, SeriesLike
from fcix_dask.errors import InputError, counted, warn_caller, wrong_type

_Labelled = TypeVar("_Labelled", pd.Series, pd.DataFrame)
_DATE_TEXT = re.compile(r"\b(1[6-9]|2[01])\d\d|\d+[-/.]\w+[-/.]\d+")


def real_number(value: object, name: str) -> float:
    with suppress(TypeError, ValueError):
        scalar = value.item() if hasattr(value, "item") else value
        if isinstance(scalar, SupportsFloat) and _is_real(value):
            return float(scalar)
    raise wrong_type(value, name, "a number")


def real_numbers(value: object, name: str, count: int | None = None) -> tuple[float, ...]:
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        with suppress(TypeError, InputError):
            found = tuple(real_number(each, name) for each in value)
            if count in (None, len(found)):
                return found
    raise wrong_type(
        value, name, f"a sequence of {count} numbers" if count else "a sequence of numbers"
    )


def flag(value: object, name: str) -> bool:
    """0 and 1 will do, but not a string, since "False" would count as true."""
    with suppress(InputError):
        return bool(real_number(value, name))
    raise wrong_type(value, name, "True or False")


def generator(seed: Seed) -> np.random.Generator:
    with suppress(TypeError, ValueError):
        return np.random.default_rng(seed)
    raise wrong_type(seed, "seed", "a whole number of 0 or more, a NumPy Generator or None")


def unwrapped(data: object) -> object:
    """An xarray object as its pandas twin, and anything else as it is."""
    with suppress(ValueError):  # It has more dimensions than pandas holds.
        return data.to_pandas() if hasattr(data, "to_pandas") else data
    return data


def _is_real(values: object) -> bool:
    """False for None, dates and complex numbers, all of which NumPy would cast to floats."""
    return values is not None and np.asarray(values).dtype.kind not in "cmM"


def as_array(value: object, name: str) -> Floats:
    with suppress(TypeError, ValueError):
        if _is_real(value):
            return np.asarray(value, np.float64)
    raise wrong_type(value, name, "an array of numbers")


def _times_of(labels: pd.Index, name: str) -> pd.Index | None:
    """The labels as times, or None if they are not dates."""
    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.to_numpy())
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return labels
    if isinstance(labels, pd.MultiIndex) or (known := labels.dropna()).empty:
        return None
    if labels.dtype.kind in "iu" and known.min() >= 1800_01_01 and known.max() <= 2200_12_31:
        with suppress(ValueError):
            return pd.to_datetime(labels.astype(str), format="%Y%m%d")
    first = known[0]
    if not (isinstance(first, date) or (isinstance(first, str) and _DATE_TEXT.search(first))):
        return None
    with suppress(TypeError, ValueError):
        return pd.to_datetime(labels, format="ISO8601", utc=True)
    # 01/02/2020 has two readings, so such text is taken only if one of them is in order already.
    for day_first in (False, True):
        try:
            times = pd.to_datetime(labels, format="mixed", dayfirst=day_first, utc=True)
        except (TypeError, ValueError):
            return None
        if times.is_monotonic_increasing:
            return times
    raise InputError(
        f"The dates of {name} are text such as {first!r}, and are not oldest first. Convert them "
        "with pandas.to_datetime."
    )


def timestamps(labels: pd.Index) -> pd.DatetimeIndex | None:
    """Dates of any accepted form as timestamps, or None if the labels are not dates."""
    times = _times_of(labels, "a series")
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    return times if isinstance(times, pd.DatetimeIndex) else None


def in_time_order(data: _Labelled, name: str) -> _Labelled:
    """Dated rows, oldest first and with their own labels. Any others stay as they are."""
    times = _times_of(data.index, name)
    if times is None:
        return data
    if times.hasnans:
        raise InputError(f"A date of {name} is missing. Drop that row, or give it its date.")
    if not times.is_unique:
        repeat = str(data.index[times.duplicated()][0]).removesuffix(" 00:00:00")
        raise InputError(f"{repeat} is in {name} twice. Drop the repeats of the same date.")
    return data if times.is_monotonic_increasing else data.iloc[times.argsort()]


def is_labelled(data: object) -> bool:
    if isinstance(data, Mapping):
        return all(map(is_labelled, data.values()))
    return isinstance(data, pd.Series | pd.DataFrame) or hasattr(data, "to_pandas")


def refuse_if_sorted(given: object, used: pd.Series | pd.DataFrame, name: str) -> None:
    """Where values are matched by position, sorting one side would pair the wrong ones."""
    own = unwrapped(given)
    if isinstance(own, pd.Series | pd.DataFrame) and not own.index.equals(used.index):
        raise InputError(
            f"The dates of {name} are not oldest first, so its positions do not follow time. "
            "Pass only pandas Series with dates, or sort the data first."
        )


def as_series(data: SeriesLike, name: str = "series") -> pd.Series:
    column: SeriesLike = unwrapped(data)
    if isinstance(column, pd.DataFrame) and column.shape[1] == 1:
        column = column.iloc[:, 0]
    series = None
    with suppress(TypeError, ValueError):
        if np.ndim(column) == 1 and _is_real(column):
            series = pd.Series(column).astype(np.float64)
    if series is None:
        raise wrong_type(data, name, "one column of numbers")
    return in_time_order(series, name)


def as_table(data: object, name: str) -> pd.DataFrame:
    table = None
    with suppress(TypeError, ValueError):
        if _is_real(data):
            table = pd.DataFrame(unwrapped(data)).astype(np.float64)
    if table is None:
        raise wrong_type(data, name, "a table of numbers, with a row for each date")
    return in_time_order(table, name)


def series_table(data: object) -> pd.DataFrame:
    """The argument `data` as series in time order. An array's are named x1, x2 and so on."""
    table, frame = unwrapped(data), pd.DataFrame()
    with suppress(TypeError, ValueError):
        if np.asarray(table).ndim in (1, 2):
            frame = pd.DataFrame(table)
    if frame.empty:
        raise wrong_type(data, "data", "a table of numbers, with a row for each date")
    if not hasattr(table, "index"):
        frame = frame.set_axis([f"x{number + 1}" for number in range(frame.shape[1])], axis=1)
    return in_time_order(frame, "data")


def column_values(frame: pd.DataFrame, least: int) -> Floats:
    """The values of a `series_table`, of which each column must pass as `numbers`."""
    return np.column_stack(
        [
            numbers(as_series(x, f"The column {name!r} of data"), least, f"The series {name!r}")
            for name, x in frame.items()
        ]
    )


def numbers(
    data: SeriesLike, least: int, what: str = "The series", may_be_constant: bool = False
) -> Floats:
    series = as_series(data)
    values = series.to_numpy()
    if len(values) < least:
        raise InputError(
            f"{what} has {counted(len(values), 'point')}, and this needs at least {least:,}."
        )
    if not (finite := np.isfinite(values)).all():
        at = int(finite.argmin())
        raise InputError(
            f"{what} is {values[at]} at {series.index[at]}. Drop or fill the {(~finite).sum():,} "
            "such points first."
        )
    if not may_be_constant and is_constant(values):
        raise InputError(f"{what} is constant, so there is nothing to measure.")
    return values


def is_constant(values: Floats) -> bool:
    return bool(np.ptp(values) <= 1e-14 * np.abs(values).max())


def standardised(values: Floats) -> Floats:
    return (values - values.mean(axis=0)) / values.std(axis=0, ddof=1)


def whole_number(value: object, name: str, least: int, most: int | None = None) -> int:
    if isinstance(value, Integral) and least <= int(value) and (most is None or int(value) <= most):
        return int(value)
    span = f"of {least} or more" if most is None else f"from {least} to {most}"
    raise wrong_type(value, name, f"a whole number {span}")


def on_common_dates(first: pd.Series, second: pd.Series) -> tuple[pd.Series, pd.Series]:
    indexes = (first.index, second.index)
    if not all(index.is_unique for index in indexes):
        raise InputError("A series has the same date twice. Drop the repeats.")
    if all(isinstance(index, pd.DatetimeIndex) and len(index) > 2 for index in indexes):
        steps = [
            np.median(np.diff(index.sort_values().values)) / np.timedelta64(1, "D")
            for index in indexes
        ]
        if max(steps) > 3 * min(steps):
            raise InputError(
                f"The series differ in frequency: the days between points are {steps[0]:.3g} in "
                f"one and {steps[1]:.3g} in the other. Resample both to the slower one."
            )
    common = first.index.intersection(second.index).sort_values()
    if common.empty:
        spans = " and ".join(
            f"from {index.min()} to {index.max()}".replace(" 00:00:00", "") for index in indexes
        )
        raise InputError(f"The series have no date in common: they run {spans}.")
    # Dates written as text need not sort as text does.
    if _times_of(first.index, "a series") is not None:
        ordered = in_time_order(first, "a series").index
        common = ordered[ordered.isin(common)]
    return first.loc[common], second.loc[common]


def aligned_pair(
    first: SeriesLike,
    second: SeriesLike,
    least: int,
    keywords: tuple[str, str],
    names: tuple[str, str],
) -> tuple[Floats, Floats]:
    """Two labelled series meet on their common labels; anything else must be of one length."""
    one, other = as_series(first, keywords[0]), as_series(second, keywords[1])
    are_labelled = is_labelled(first) and is_labelled(second)
    if not are_labelled:
        refuse_if_sorted(first, one, keywords[0])
        refuse_if_sorted(second, other, keywords[1])
    if are_labelled and not one.index.equals(other.index):
        total = len(one) + len(other)
        one, other = on_common_dates(one, other)
        if left_out := total - 2 * len(one):
            warn_caller(f"Used the {len(one):,} common dates, and left out {left_out:,} others.")
    if len(one) != len(other):
        raise InputError(
            f"The series have {len(one):,} and {len(other):,} points. Align them first."
        )
    return numbers(one, least, names[0]), numbers(other, least, names[1])
