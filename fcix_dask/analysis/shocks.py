"""What all responses to shocks share: the causal order of the series, and the table's layout."""

from collections.abc import Hashable, Sequence
from contextlib import suppress

import pandas as pd

from fcix_dask._types import Bools, Floats
from fcix_dask.analysis._checks import real_number
from fcix_dask.errors import InputError, wrong_type


def causal_order(order: Sequence[Hashable] | None, names: list[Hashable]) -> list[Hashable]:
    """The order that was asked for, which must have each of the names once. None keeps theirs."""
    with suppress(TypeError):
        listed = names if order is None else list(order)
        if len(listed) == len(names) and set(listed) == set(names):
            return listed
    raise wrong_type(order, "order", f"a list that has each of {names} once")


def band_level(level: object) -> float:
    share = real_number(level, "level")
    if not 0 < share < 1:
        raise InputError(f"level is {share}, but must lie between 0 and 1.")
    return share


def response_table(values: Floats | Bools, names: list[Hashable]) -> pd.DataFrame:
    """An array of (step, response, shock), with a column for each pair (shock, response)."""
    columns = pd.MultiIndex.from_product([names, names], names=["shock", "response"])
    steps = pd.RangeIndex(len(values), name="step")
    return pd.DataFrame(values.mT.reshape(len(values), -1), steps, columns)
