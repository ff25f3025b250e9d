"""Gross returns between trading dates. Nothing is filled in."""

import numpy as np

from fcix_dask._types import Floats, Ints
from fcix_dask.inputs.infer.kinds import ValueKind, as_gross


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
