"""Whether two series share one d, as the FCVAR assumes (Robinson and Yajima 2002)."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from fcix_dask.analysis.memory import fractional_difference, local_whittle


def equal_memory(first: pd.Series, second: pd.Series) -> tuple[float, float]:
    """The chi-squared statistic of the gap between the local Whittle estimates, and its p-value."""
    fits = [local_whittle(first), local_whittle(second)]
    count = fits[0].frequencies
    x, y = (
        np.fft.rfft(fractional_difference(series.to_numpy() - series.iloc[0], fit.d))[1 : count + 1]
        for series, fit in zip((first, second), fits, strict=True)
    )
    coherence = np.vdot(x, y).real ** 2 / (np.vdot(x, x).real * np.vdot(y, y).real)
    # Cointegration takes the coherence to 1, and the last term then keeps the test defined.
    spread = np.sqrt(max(1 - coherence, 0) / 2) + 1 / np.log(len(first))
    statistic = float(count * ((fits[0].d - fits[1].d) / spread) ** 2)
    return statistic, float(chdtrc(1, statistic))
