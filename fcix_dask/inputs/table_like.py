"""The kinds of table that Python callers may give."""

from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr


class ArrowTable(Protocol):
    """Polars and Arrow tables, and any other that offers Arrow's stream interface."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


TableLike: TypeAlias = pd.DataFrame | pd.Series | xr.DataArray | np.ndarray | ArrowTable
