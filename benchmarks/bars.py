"""From a year of raw minute bars to the index, against Polars' cross-sectional variance of them."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import FCIX, SCALE, peak_memory, scaled, show
from common_bars import BARS_A_DAY, minute_prices, write_by_date, write_by_ticker

POLARS = """
import sys
import polars as pl

bars = pl.scan_parquet(f"{sys.argv[1]}/*.parquet")
moves = bars.with_columns(move=pl.col("close").log().diff().over("ticker"))
moves.group_by("timestamp").agg(pl.col("move").var()).collect()
"""


def main(root):
    prices = minute_prices(scaled(250, 2), scaled(500))
    n_bars = int(prices.count().sum())
    layouts = {
        "date": write_by_date(prices, root / "date"),
        "ticker": write_by_ticker(prices, root / "ticker"),
    }
    one_day = write_by_date(prices.iloc[:BARS_A_DAY, :12], root / "day")
    del prices

    def ours(folder, *flags):
        shutil.rmtree(root / "out", ignore_errors=True)
        return peak_memory([*FCIX, "index", folder, "-o", root / "out", *flags])

    for name, folder in layouts.items():
        rounds = [
            (*ours(folder), *peak_memory([sys.executable, "-c", POLARS, folder]))
            for _ in range(5 if SCALE >= 1 else 1)
        ]
        seconds, peak, their_seconds, their_peak = np.median(rounds, axis=0)
        show(
            f"{n_bars:,} bars in files by {name}, against Polars",
            f"{seconds / their_seconds:.1f} times ({seconds:.1f} s, {their_seconds:.1f} s); "
            f"{peak / 1e9:.2f} GB and {their_peak / 1e9:.2f} GB",
        )
    if SCALE >= 1:
        start_up = np.median([ours(one_day)[0] for _ in range(3)])
        show("  of which a run on almost nothing takes", f"{start_up:.1f} s")
        for interval in ("5min", "D"):
            taken, peak = ours(layouts["ticker"], "--resample", interval)
            show(
                f"  with --resample {interval}, against without",
                f"{taken / seconds:.1f} times ({taken:.1f} s); {peak / 1e9:.2f} GB",
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
