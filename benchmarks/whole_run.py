"""`fcix run` on the whole US panel, and `fcix demo`, against another commit. Name one, or take the
second release."""

import shutil
import sys
import tempfile
from functools import partial
from pathlib import Path

from common import FCIX, ROOT, US_PANEL, against, checkout, first_date, run, show

SECTORS, VIX = US_PANEL.with_name("sectors.csv"), US_PANEL.with_name("vix_daily.csv")
OPTIONS = ["--groups", SECTORS, "--point-in-time", "--vix", VIX]
JOBS = {
    "fcix run": ["run", US_PANEL, "--start", first_date(), *OPTIONS],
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
        show("Its report", f"{(scratch / 'ours/report.html').stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), sys.argv[1] if sys.argv[1:] else "161ee9b")
