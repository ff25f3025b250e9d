"""Draw the manual's pictures again, from what its pages make. It needs Chromium and LaTeX.

monthly-index.png is not drawn here. It is a figure of the command in reference/paper.md.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.ticker import PercentFormatter
from playwright.sync_api import sync_playwright

from fcix_dask import open_results
from fcix_dask.drawing.canvas import BLUE, GREY, ORANGE

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1] / "tests"))
import manual  # noqa: E402

DAYS = {
    "2017-12-27": "A calm day",
    "2018-02-05": "All fall together",
    "2020-11-09": "They move apart",
}


def fcix(*words, code):
    command = [sys.executable, "-m", "fcix_dask", *words]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == code, done.stderr
    return SimpleNamespace(out=done.stdout, err=done.stderr)


def draw_idea(results):
    figure, axes = plt.subplot_mosaic([list(DAYS), ["level"] * 3], figsize=(9, 6), layout="tight")
    for day, title in DAYS.items():
        returns = results.returns.sel(time=day).to_series().sort_values() - 1
        ax = axes[day]
        ax.bar(returns.index, returns, color=BLUE)
        ax.axhline(returns.mean(), color=ORANGE, linewidth=1, label="Their mean")
        ax.set(ylim=(-0.12, 0.16), xticks=[], xlabel="20 stocks")
        ax.set_title(f"{title}\n{pd.Timestamp(day):%-d %B %Y}\nFCIX = {results.fcix[day]:.5f}")
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    first, history = axes[next(iter(DAYS))], axes["level"]
    first.set_ylabel("The day's return")
    first.legend(frameon=False, loc="upper left")
    history.plot(results.index["level"].to_series(), color=BLUE, linewidth=0.8)
    history.axhline(results.index["level"].median(), color=GREY, linestyle=":", label="Median")
    history.set(title="The index over time, as a level", ylabel="Percent a year", ylim=0)
    history.legend(frameon=False)
    for ax in axes.values():
        ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(HERE / "idea.png", dpi=110)


def photograph(page, name, width, height):
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        tab = browser.new_page(viewport={"width": width, "height": height})
        tab.goto(page.as_uri())
        tab.screenshot(path=HERE / name)


def typeset(table):
    Path("table.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\pagestyle{empty}"
        rf"\begin{{document}}\input{{{table}}}\end{{document}}"
    )
    subprocess.run(["pdflatex", "-halt-on-error", "table.tex"], check=True, capture_output=True)
    area = ["-x", "250", "-y", "250", "-W", "780", "-H", "350"]
    subprocess.run(["pdftoppm", "-png", "-singlefile", *area, "table.pdf", HERE / "table"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for page in ("start/tutorial.md", "guides/morning.md", "guides/replication.md"):
            os.chdir(folder)
            manual.follow(HERE.parent / page, fcix)
        draw_idea(open_results(folder / "sample/study"))
        photograph(folder / "sample/study/report.html", "report.png", 1280, 970)
        photograph(folder / "morning/note.html", "note.png", 360, 640)
        typeset(folder / "replication/package/tables/fcvar_rank_table")
