"""Gross returns between trading dates. Nothing is filled in."""

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.inputs.infer.kinds import ValueKind, as_gross
from fcix_dask.parallel.lazy import Lazy, Rows


def only_usable(level: Floats) -> Floats:
    return np.where((level > 0) & (level < np.inf), level, np.nan)


def gross_returns(values: Floats, kind: ValueKind, trading: Ints, all_usable: bool) -> Floats:
    """The returns on the `trading` rows of `values`.

    Prices begin on the trading date before the first return. Returns on a date that is not a
    trading date are carried into the next that is, just as a change in price would be.
    """
    level = as_gross(values, kind)
    skips = len(trading) < len(values)
    if kind == ValueKind.PRICES:
        level = level[trading] if skips else level
        level = level if all_usable else only_usable(level)
        with np.errstate(over="ignore"):
            return level[1:] / level[:-1]
    usable = only_usable(level)
    if not skips:
        return usable
    carried = np.where(np.isnan(level), 1.0, usable)
    carried[trading] = usable[trading]
    return np.multiply.reduceat(carried, np.append(0, trading[:-1] + 1), axis=0)


def usable_rows(values: Floats, rows: Ints) -> Floats:
    return only_usable(values[rows])


def gross_rows(values: Rows, kind: ValueKind, trading: Ints, all_usable: bool) -> Rows:
    """`gross_returns`, for any run of the returns on the `trading` rows."""
    from_prices = kind == ValueKind.PRICES

    def rows(start: int, stop: int) -> Lazy:
        own = trading[start : stop + from_prices]
        first = int(trading[start - 1] + 1 if start and not from_prices else own[0])
        return values(first, int(own[-1]) + 1).then(
            gross_returns, kind=kind, trading=own - first, all_usable=all_usable
        )

    return rows
