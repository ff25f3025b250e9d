"""Whole commands on daily data, against a process that only imports the libraries."""

import sys
import tempfile
from functools import partial

from common import FCIX, US_PANEL, peak_memory, prices, run, scaled, show, side_by_side

IMPORTS = [sys.executable, "-c", "import pandas, pyarrow.parquet, xarray, zarr"]


def compare(name, command, baseline, rounds):
    ours, base = side_by_side(partial(run, *command), partial(run, *baseline), rounds=rounds)
    show(name, f"{ours / base:.2f} times ({ours:.2f} s, {base:.2f} s)")


def main(folder):
    file, out = f"{folder}/prices.parquet", ["-o", f"{folder}/out", "--overwrite"]
    index = [*FCIX, "index", file, *out]
    for n_dates, n_assets in ((scaled(300), scaled(60)), (scaled(7558), scaled(811))):
        prices(n_dates + 1, n_assets).to_parquet(file)
        compare(f"fcix index, {n_dates:,} x {n_assets}, against the imports", index, IMPORTS, 9)
    show("  its peak memory", f"{peak_memory(index)[1] / 1e6:.0f} MB")
    if US_PANEL.exists():
        plain = [*FCIX, "index", US_PANEL, *out]
        desk = [*plain, "--groups", US_PANEL.with_name("sectors.csv"), "--point-in-time"]
        compare("US panel: sectors and --point-in-time, against neither", desk, plain, 3)
        compare("US panel: fcix today, against the imports", [*FCIX, "today", out[1]], IMPORTS, 9)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
