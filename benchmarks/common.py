"""What the benchmarks share. Each prints ratios that were measured side by side, in one run."""

import os
import shutil
import subprocess
import sys
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from fcix_dask import FcixWarning

warnings.simplefilter("ignore", FcixWarning)
FCIX = [sys.executable, "-m", "fcix_dask"]
SHARED = Path(os.environ.get("FCIX_SHARED", Path(__file__).parents[2] / "shared"))
US_PANEL = SHARED / "data/panel/us_stocks_adj_close.parquet"
# FCIX_BENCHMARK_SCALE=0.02 makes every size tiny, which is how the tests keep these scripts alive.
ROOT = Path(__file__).parents[1]
SCALE = float(os.environ.get("FCIX_BENCHMARK_SCALE", 1))


def scaled(size, fewest=12):
    return max(fewest, int(size * SCALE))


def prices(n_dates, n_assets, seed=0):
    steps = np.random.default_rng(seed).normal(0, 0.02, (n_dates, n_assets))
    dates = pd.bdate_range("1900-01-01", periods=n_dates, name="date")
    names = [f"S{number:05}" for number in range(n_assets)]
    return pd.DataFrame(50 * np.exp(steps.cumsum(axis=0)), dates, names)


def timed(work):
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def side_by_side(*works, rounds=5):
    """The best time of each, taken in turn so that a busy moment hits them alike."""
    times = [[timed(work)[0] for work in works] for _ in range(rounds if SCALE >= 1 else 1)]
    return np.min(times, axis=0)


def first_date():
    """Where to begin the US panel. At full scale that is before its first date."""
    return np.datetime64("2024-09-12") - scaled(13_000)


def checkout(commit, scratch):
    """A folder with the commit's files. None without its history, or below full scale."""
    try:
        run("git", "archive", "--format=zip", "-o", scratch / "other.zip", commit, cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        return None
    shutil.unpack_archive(scratch / "other.zip", scratch / "other")
    return scratch / "other" if SCALE >= 1 else None


def against(name, ours, theirs, commit):
    """Show our time as a ratio to the commit's, or alone if `theirs` is None."""
    if theirs is None:
        return show(name, f"{timed(ours)[0]:.1f} s")
    now, then = side_by_side(ours, theirs, rounds=3)
    return show(f"{name}, against {commit}", f"{now / then:.2f} times ({now:.1f} s, {then:.1f} s)")


def peak_memory(command, with_children=True):
    """Run a command; give its seconds and the peak resident bytes of its largest process."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *(process.children(recursive=True) if with_children else ())]
            peak = max(peak, *(each.memory_info().rss for each in family))
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"failed: {command}")
    return time.perf_counter() - began, peak


def run(*command, cwd=None):
    subprocess.run(list(map(str, command)), check=True, capture_output=True, cwd=cwd)


def show(what, figure):
    print(f"{what:<62}{figure}", flush=True)
