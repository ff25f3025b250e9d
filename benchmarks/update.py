"""An evening's update of the US panel: what the point-in-time series and syncing to disk cost."""

import os
import tempfile
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import US_PANEL, scaled, show, timed

from fcix_dask import build_index


def cost_of_syncing(work, n_pairs=7):
    """The median time of the work, against that of the same work when nothing is synced."""
    times = []
    for _ in range(n_pairs):
        with patch("os.fsync", lambda _: None):
            without = timed(work)[0]
        # The next sync would otherwise pay for what that run left unwritten.
        os.sync()
        times.append([timed(work)[0], without])
    with_it, without = np.median(times, axis=0)
    return f"{with_it / without:.2f}"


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

        def evening():
            plain.undo()
            plain.update(evenings[-1])

        show("An undo and an update, against the same without syncing", cost_of_syncing(evening))
        for name, table in {
            "the panel": prices,
            "300 x 60": prices.dropna(axis=1).iloc[-300:, :60],
        }.items():
            build = partial(build_index, table, f"{folder}/new", overwrite=True)
            show(f"A build of {name}, against the same without syncing", cost_of_syncing(build))
