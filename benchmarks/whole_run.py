"""`fcix run` and `fcix index` on the US panel, and `fcix demo`, against a commit or else 0.2.0."""

import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

from common import FCIX, ROOT, US_PANEL, against, checkout, first_date, run, show

SECTORS, VIX = US_PANEL.with_name("sectors.csv"), US_PANEL.with_name("vix_daily.csv")
PANEL = [US_PANEL, "--start", first_date(), "--groups", SECTORS, "--point-in-time"]
JOBS = {
    "fcix run": ["run", *PANEL, "--vix", VIX],
    "fcix index": ["index", *PANEL],
    "fcix demo": ["demo"],
}


def afresh(words, out, source):
    """The command finds the package in the working directory."""
    shutil.rmtree(out, ignore_errors=True)
    run(*FCIX, *words, "-o", out, cwd=source)


def main(scratch, commit):
    other = checkout(commit, scratch)
    for name, words in list(JOBS.items())[: None if other else 1]:
        ours, theirs = (partial(afresh, words, scratch / own) for own in ("ours", "theirs"))
        against(name, partial(ours, ROOT), other and partial(theirs, other), commit)
        if (report := scratch / "ours/report.html").exists():
            show("Its report", f"{report.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), sys.argv[1] if sys.argv[1:] else "2482055")
