"""`fcix analyze` on the US panel and the VIX, against another commit. Name one, or take the first
release, which had no bootstrap of the tests."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import FCIX, SCALE, US_PANEL, run, scaled, show, side_by_side, timed

ROOT = Path(__file__).parents[1]
FLAGS = ["--vix", US_PANEL.with_name("vix_daily.csv")]


def analysis_by(source, out):
    """Python finds the package in the working directory first."""
    start = np.datetime64("2019-12-31") - scaled(10_957)
    run(*FCIX, "index", US_PANEL, "--start", start, "--end", "2019-12-31", "-o", out, cwd=source)

    def analyze():
        shutil.rmtree(out / "analysis.zarr", ignore_errors=True)
        run(*FCIX, "analyze", out, *FLAGS, cwd=source)

    return analyze


def main(scratch, commit):
    ours = analysis_by(ROOT, scratch / "ours")
    try:
        run("git", "archive", "--format=zip", "-o", scratch / "other.zip", commit, cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        commit = None
    if commit and SCALE >= 1:
        shutil.unpack_archive(scratch / "other.zip", scratch / "other")
        now, then = side_by_side(ours, analysis_by(scratch / "other", scratch / "theirs"), rounds=3)
        show(
            f"fcix analyze, against {commit}", f"{now / then:.2f} times ({now:.1f} s, {then:.1f} s)"
        )
    else:
        show("fcix analyze", f"{timed(ours)[0]:.1f} s")
    again = timed(lambda: run(*FCIX, "analyze", scratch / "ours", *FLAGS))[0]
    show("The same again, with nothing changed", f"{again:.1f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), sys.argv[1] if sys.argv[1:] else "d7e23a0")
