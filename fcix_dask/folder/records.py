"""Lists of records, such as the audit, as groups of index.zarr. The CSV files are copies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from fcix_dask.store.datasets import read_tree

Record = Sequence[str | float | None]

_NUMBERS = ("value", "share")


def as_group(columns: Sequence[str], records: Sequence[Record]) -> xr.Dataset:
    variables = {
        name: ("entry", np.array(cells, dtype=float if name in _NUMBERS else object))
        for name, cells in zip(columns, zip(*records, strict=True), strict=False)
    }
    return xr.Dataset(variables, attrs={"columns": list(columns)})


def read_records(url: str, name: str) -> list[tuple[Any, ...]] | None:
    """None if the store is from before it had this group."""
    tree = read_tree(url, groups=[name])
    if name not in tree.children:
        return None
    group = tree.children[name].to_dataset(inherit=False)
    columns = [group[each].values.tolist() for each in group.attrs["columns"] if each in group]
    return [
        tuple(None if cell != cell else cell for cell in row) for row in zip(*columns, strict=True)
    ]
