"""Lists of records, such as the audit, as groups of index.zarr. The CSV files are copies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

Record = Sequence[str | float | None]

_NUMBERS = ("value", "share")


def as_group(columns: Sequence[str], records: Sequence[Record]) -> xr.Dataset:
    """A variable for each column, over the dimension `entry`."""
    variables = {
        name: ("entry", np.array(cells, dtype=float if name in _NUMBERS else object))
        for name, cells in zip(columns, zip(*records, strict=True), strict=False)
    }
    return xr.Dataset(variables, attrs={"columns": list(columns)})


def from_group(group: xr.Dataset) -> list[tuple[Any, ...]]:
    """The records of a group that `as_group` made. NaN becomes None."""
    columns = [group[each].values.tolist() for each in group.attrs["columns"] if each in group]
    return [
        tuple(None if cell != cell else cell for cell in row) for row in zip(*columns, strict=True)
    ]
