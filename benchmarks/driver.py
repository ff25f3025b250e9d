"""The driver's memory, and an update, on very many dates. Name the parts to run, or none for all.

Memory for each date is the growth between two runs, so that the libraries do not count.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import FCIX, SCALE, peak_memory, scaled, show
from common_bars import (
    BARS_A_DAY,
    CLOSE,
    OPEN,
    minute_prices,
    write_by_date,
    write_by_ticker,
    write_long,
)

APART = ("--workers", 2) if SCALE >= 1 else ()


def regular(n_stamps):
    """How many of so many stamps lie in the session, and so are dates of the index."""
    return n_stamps * (CLOSE - OPEN) // BARS_A_DAY


def driver(*arguments):
    """The seconds of a command, and the peak memory of its own process."""
    return np.array(peak_memory([*FCIX, *arguments], with_children=False))


def index(bars, out, *flags):
    shutil.rmtree(out, ignore_errors=True)
    return driver("index", bars, "-o", out, *flags)


def dates(root):
    prices = minute_prices(scaled(5130, 3), 20)
    groups = pd.DataFrame({"asset": prices.columns, "group": np.arange(20) % 10})
    groups.to_csv(root / "groups.csv", index=False)
    peaks, sizes = [], [len(prices) // 4, len(prices)] if SCALE >= 1 else [len(prices)]
    for size in sizes:
        bars, out = write_by_date(prices[:size], root / f"bars-{size}", 100), root / "out"
        runs = {
            "index": index(bars, out, *APART),
            "status": driver("status", out),
            "today": driver("today", out),
            "explain": driver("explain", out, "latest"),
            "index, 10 groups": index(bars, out, *APART, "--groups", root / "groups.csv"),
        }
        peaks.append({name: peak for name, (_, peak) in runs.items()})
    for name, peak in peaks[-1].items():
        growth = (peak - peaks[0][name]) / max(1, regular(sizes[-1] - sizes[0]))
        show(
            f"{name}, {regular(sizes[-1]):,} dates",
            f"{growth:.0f} bytes a date; {peak / 1e6:.0f} MB",
        )


def tickers(root):
    for n_assets in (scaled(250), scaled(1000)) if SCALE >= 1 else (12,):
        prices = minute_prices(scaled(500, 2), n_assets)
        bars = write_by_ticker(prices, root / f"tickers-{n_assets}")
        peak = index(bars, root / "out", *APART)[1]
        show(
            f"A file for each of {n_assets:,} tickers, {regular(len(prices)):,} dates",
            f"the driver has {peak / 1e6:.0f} MB, "
            f"for a tensor of {regular(prices.size) * 8e-6:.0f} MB",
        )


def update(root):
    for n_assets in (20, 100) if SCALE >= 1 else (3,):
        prices = minute_prices(scaled(5130, 3), n_assets)
        bars = write_by_date(prices[:-BARS_A_DAY], root / f"past-{n_assets}", 20)
        write_long(prices[-BARS_A_DAY:], root / "day.parquet")
        n_dates = regular(len(prices))
        del prices
        fresh = index(bars, root / "out")[0]
        added = driver("update", root / "out", root / "day.parquet")[0]
        show(
            f"One more day on {n_dates:,} dates of {n_assets} assets",
            f"{added / fresh:.2f} of a fresh build ({added:.1f} s, {fresh:.1f} s)",
        )


def point_in_time(root):
    for n_assets, n_months in ((10_000, 300), (30_000, 1200))[: 1 + (SCALE >= 1)]:
        random, shape = np.random.default_rng(0), (scaled(n_months), scaled(n_assets))
        # As in CRSP, each asset is listed for a part of the time.
        months, first = np.arange(shape[0])[:, None], random.integers(-200, shape[0], shape[1])
        is_listed = (months >= first) & (months < first + 300)
        returns = np.where(is_listed, random.lognormal(0, 0.1, shape), np.nan)
        stamps = pd.date_range("1926-01-31", periods=shape[0], freq="ME")
        table = pd.DataFrame(returns, stamps).add_prefix("S").rename_axis("date")
        table = table.stack().dropna().rename_axis(["date", "ticker"]).rename("ret")
        table.reset_index().to_parquet(file := root / "months.parquet")
        plain, live = (index(file, root / "out", *flags) for flags in ([], ["--point-in-time"]))
        show(
            f"--point-in-time, {shape[1]:,} assets x {shape[0]:,} months",
            f"{live[1] / plain[1]:.2f} times the memory ({live[1] / 1e9:.2f} GB); {live[0]:.0f} s",
        )


if __name__ == "__main__":
    parts = {each.__name__: each for each in (dates, tickers, update, point_in_time)}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))
