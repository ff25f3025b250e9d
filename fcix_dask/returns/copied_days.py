"""Days of bars that repeat an earlier day's, as when an old file is sent under a new date."""

from itertools import pairwise

import numpy as np

from fcix_dask._types import Floats, Ints

# So many days back are compared. Those before them have seldom been left lying about.
DAYS_BACK = 5
_PROBES, _FEWEST_BARS, _SHARE_OF_BARS = 16, 4, 0.9
# Prices that have passed through single precision give returns that differ by about 1e-7.
_ROUNDING = 2e-6


def bar_signatures(returns: Floats) -> Floats:
    """One number for each bar, which two bars share only if a few assets moved alike in both."""
    probes = returns[:, :: max(1, returns.shape[1] // _PROBES)] - 1
    # Unequal factors keep one asset's rise from cancelling another's fall.
    return np.asarray(np.nan_to_num(probes, posinf=0) @ np.linspace(0.5, 1, probes.shape[1]))


def copied_days(signatures: Floats, day_edges: Ints) -> dict[int, int]:
    """The number of each day whose bars repeat an earlier day's, with the number of that day."""
    # A day's first return is from the day before, so it differs even in a copy.
    days = [signatures[start + 1 : stop] for start, stop in pairwise(day_edges.tolist())]
    copies = {}
    for number, day in enumerate(days):
        for earlier in range(number - 1, max(-1, number - 1 - DAYS_BACK), -1):
            original = days[earlier][: len(day)]
            moved = np.abs(original) > 10 * _ROUNDING
            n_same = np.count_nonzero(moved & (np.abs(day[: len(original)] - original) < _ROUNDING))
            if n_same >= max(_FEWEST_BARS, _SHARE_OF_BARS * np.count_nonzero(moved)):
                copies[number] = earlier
                break
    return copies
