"""The checks that every method makes of its input."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from fcix_dask._types import Floats
from fcix_dask.errors import InputError, counted, warn_caller


def as_series(data: Any, what: str = "The series") -> pd.Series:
    if hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    try:
        if np.ndim(data) == 1:
            return pd.Series(data).astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be one column of numbers.")


def numbers(
    data: Any, least: int, what: str = "The series", may_be_constant: bool = False
) -> Floats:
    series = as_series(data, what)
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


def whole_number(value: Any, name: str, least: int, most: int | None = None) -> int:
    if (
        not isinstance(value, Integral)
        or int(value) < least
        or (most is not None and int(value) > most)
    ):
        span = f"of {least} or more" if most is None else f"from {least} to {most}"
        raise InputError(f"{name} is {value!r}, but must be a whole number {span}.")
    return int(value)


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
    return first.loc[common], second.loc[common]


def aligned_pair(
    first: Any, second: Any, least: int, names: tuple[str, str]
) -> tuple[Floats, Floats]:
    """Two labelled series meet on their common labels; anything else must be of one length."""
    one, other = as_series(first, names[0]), as_series(second, names[1])
    are_labelled = all(isinstance(x, pd.Series) or hasattr(x, "to_pandas") for x in (first, second))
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
