"""What each command costs with ten times the dates, the assets, the groups or the files.

The commands run in this process, so that the time to import the libraries hides nothing.
"""

import contextlib
import io
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import SCALE, prices, scaled, show, timed

from fcix_dask.cli.commands import fcix

BASE = {
    "dates": scaled(2000, 300),
    "assets": scaled(300),
    "groups": scaled(6, 2),
    "files": scaled(200, 2),
}


def write_inputs(root, dates, assets, groups, files):
    """Long Parquet files by date, a file with one more day, and a table of groups."""
    table = prices(dates + 1, assets).rename_axis(columns="ticker")
    (root / "prices").mkdir()
    for number, rows in enumerate(np.array_split(np.arange(dates), files)):
        long = table.iloc[rows].stack().rename("close").reset_index()
        long.to_parquet(root / f"prices/{number:05}.parquet")
    table[-2:].to_csv(root / "day.csv")
    sectors = {"asset": table.columns, "group": [f"G{at % groups}" for at in range(assets)]}
    pd.DataFrame(sectors).to_csv(root / "groups.csv", index=False)


def seconds_of(*words):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return timed(lambda: fcix(list(map(str, words)), standalone_mode=False))[0]


def all_commands(root):
    out = root / "out"
    for made in (out, root / "live", root / "tables"):
        shutil.rmtree(made, ignore_errors=True)
    index = ["index", root / "prices", "--groups", root / "groups.csv", "-o"]
    commands = {
        "index": [*index, out],
        "index --point-in-time": [*index, root / "live", "--point-in-time"],
        "update": ["update", out, root / "day.csv"],
        "undo": ["undo", out],
        "today": ["today", out],
        "explain": ["explain", out, "latest"],
        "status": ["status", out],
        "analyze": ["analyze", out],
        "report": ["report", out],
        "export": ["export", out, "-o", root / "tables"],
    }
    return pd.Series({name: seconds_of(*words) for name, words in commands.items()})


def best_seconds(sizes):
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder), **sizes)
        return pd.DataFrame(all_commands(Path(folder)) for _ in range(1 + (SCALE >= 1))).min()


if __name__ == "__main__":
    base = best_seconds(BASE)
    grown = BASE if SCALE >= 1 else ["files"]
    ratios = {name: best_seconds(BASE | {name: 10 * BASE[name]}) / base for name in grown}
    for command, seconds in base.items():
        times = ", ".join(f"{name} {ratio[command]:.1f}" for name, ratio in ratios.items())
        show(f"{command} ({seconds:.2f} s)", times)
