"""Names for the kinds of argument that the analyses take."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

# An xarray DataArray counts as ArrayLike.
SeriesLike: TypeAlias = pd.Series | ArrayLike
TableLike: TypeAlias = pd.DataFrame | ArrayLike
Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None
