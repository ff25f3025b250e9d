"""The order d at several bandwidths, as what holds at only one of them is no finding."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from fcix_dask.analysis.memory import local_whittle, robust_covariance

# A series of T points is measured on T to each of these powers of its lowest frequencies.
POWERS = (0.5, 0.55, 0.6, 0.65, 0.7)
USUAL_POWER = 0.65


def memory_by_bandwidth(data: pd.DataFrame) -> pd.DataFrame:
    """Each column's exact local Whittle d and its robust standard error, by the power of T.

    Two columns also get the test that they have one d.
    """
    values, rows = list(data.to_numpy().T), {}
    for power in POWERS:
        count = int(len(data) ** power)
        fits = [local_whittle(each, count) for each in values]
        row: dict[str, float] = {"frequencies": count}
        for name, fit in zip(data, fits, strict=True):
            row |= {f"{name}_d": fit.d, f"{name}_se": fit.se}
        if len(fits) == 2:
            orders, gap = [fit.d for fit in fits], np.array([1, -1])
            variance = max(gap @ robust_covariance(values, orders, count) @ gap, 1e-12)
            row["equal_d_p_value"] = 2 * ndtr(-abs(gap @ orders) / np.sqrt(variance))
        rows[power] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("power")
