"""`analyze` on the whole US panel and the VIX, against another commit. Name one, or take the
second release."""

import shutil
import subprocess
import sys
import tempfile
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
from common import FCIX, SCALE, US_PANEL, run, scaled, show, side_by_side, timed

ROOT = Path(__file__).parents[1]
VIX = US_PANEL.with_name("vix_daily.csv")
IN_PYTHON = "import sys, fcix_dask; fcix_dask.open_results(sys.argv[1]).analyze(vix=sys.argv[2])"


def analyses_by(source, out):
    """The command, and Python without a client. It finds the package in the working directory."""
    start = np.datetime64("2024-09-12") - scaled(13_000)
    run(*FCIX, "index", US_PANEL, "--start", start, "-o", out, cwd=source)

    def afresh(*command):
        shutil.rmtree(out / "analysis.zarr", ignore_errors=True)
        run(*command, cwd=source)

    return {
        "fcix analyze": partial(afresh, *FCIX, "analyze", out, "--vix", VIX),
        "Results.analyze": partial(afresh, sys.executable, "-c", IN_PYTHON, out, VIX),
    }


def main(scratch, commit):
    ours = analyses_by(ROOT, scratch / "ours")
    try:
        run("git", "archive", "--format=zip", "-o", scratch / "other.zip", commit, cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        commit = None
    if commit and SCALE >= 1:
        shutil.unpack_archive(scratch / "other.zip", scratch / "other")
        for name, theirs in analyses_by(scratch / "other", scratch / "theirs").items():
            now, then = side_by_side(ours[name], theirs, rounds=3)
            show(f"{name}, against {commit}", f"{now / then:.2f} times ({now:.1f} s, {then:.1f} s)")
    else:
        show("fcix analyze", f"{timed(ours['fcix analyze'])[0]:.1f} s")
    again, breaks = partial(run, *FCIX, "analyze", scratch / "ours", "--vix", VIX), count(1)
    changed, same = side_by_side(
        lambda: again("--breaks", next(breaks)), lambda: again("--only", "averages")
    )
    show(
        "A new --breaks, against a call with nothing to do",
        f"{changed / same:.2f} times ({changed:.1f} s, {same:.1f} s)",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), sys.argv[1] if sys.argv[1:] else "161ee9b")
