"""What all responses to shocks share: the causal order of the series, and the table's layout."""

from collections.abc import Hashable, Sequence
from contextlib import suppress

import pandas as pd

from fcix_dask._types import Bools, Floats
from fcix_dask.errors import wrong_type


def causal_order(order: Sequence[Hashable] | None, names: list[Hashable]) -> list[Hashable]:
    """The order that was asked for, which must have each of the names once. None keeps theirs."""
    with suppress(TypeError):
        listed = names if order is None else list(order)
        if len(listed) == len(names) and set(listed) == set(names):
            return listed
    raise wrong_type(order, "order", f"a list that has each of {names} once")


def response_table(values: Floats | Bools, names: list[Hashable]) -> pd.DataFrame:
    """An array of (step, response, shock), with a column for each pair (shock, response)."""
    columns = pd.MultiIndex.from_product([names, names], names=["shock", "response"])
    steps = pd.RangeIndex(len(values), name="step")
    return pd.DataFrame(values.mT.reshape(len(values), -1), steps, columns)
