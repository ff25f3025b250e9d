"""`analyze` on the whole US panel and the VIX, against a commit or else 0.2.0."""

import shutil
import sys
import tempfile
from functools import partial
from itertools import count
from pathlib import Path

from common import (
    FCIX,
    ROOT,
    US_PANEL,
    against,
    checkout,
    first_date,
    run,
    show,
    side_by_side,
)

VIX = US_PANEL.with_name("vix_daily.csv")
IN_PYTHON = "import sys, fcix_dask; fcix_dask.open_results(sys.argv[1]).analyze(vix=sys.argv[2])"


def analyses_by(source, out):
    """The command, and Python without a client. It finds the package in the working directory."""
    run(*FCIX, "index", US_PANEL, "--start", first_date(), "-o", out, cwd=source)

    def afresh(*command):
        shutil.rmtree(out / "analysis.zarr", ignore_errors=True)
        run(*command, cwd=source)

    return {
        "fcix analyze": partial(afresh, *FCIX, "analyze", out, "--vix", VIX),
        "Results.analyze": partial(afresh, sys.executable, "-c", IN_PYTHON, out, VIX),
    }


def main(scratch, commit):
    ours, other = analyses_by(ROOT, scratch / "ours"), checkout(commit, scratch)
    theirs = analyses_by(other, scratch / "theirs") if other else {"fcix analyze": None}
    for name in theirs:
        against(name, ours[name], theirs[name], commit)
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
        main(Path(folder), sys.argv[1] if sys.argv[1:] else "2482055")
