"""An evening's update of the US panel: with the point-in-time series against without."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import US_PANEL, scaled, show, timed

from fcix_dask import build_index

if __name__ == "__main__":
    prices = pd.read_parquet(US_PANEL)[-scaled(8741) :]
    with tempfile.TemporaryDirectory() as folder:
        plain, live = (
            build_index(prices[:-5], f"{folder}/{each}", point_in_time=each)
            for each in (False, True)
        )
        evenings = [prices[row - 1 :][:2] for row in range(-5, 0)]
        times = [
            [timed(partial(each.update, file))[0] for each in (plain, live)] for file in evenings
        ]
        without, with_it = np.median(times, axis=0)
        show("An update with the point-in-time series, against without", f"{with_it / without:.2f}")
        size = max(each.stat().st_size for each in Path(live).glob("history.fcix/*"))
        show("History kept for one evening", f"{size / 1000:.1f} kB")
