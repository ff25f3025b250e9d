"""All that we show must run."""

import re
import subprocess
import sys
import zipfile
from pathlib import Path

import manual
import nbclient
import nbformat
import pytest
from helpers import ROOT, market

# The guide to minute bars needs SLURM, and has its own test.
WALKS = [
    *sorted(ROOT.glob("docs/start/*.md")),
    ROOT / "docs/guides/morning.md",
    ROOT / "docs/guides/replication.md",
]
OTHER_PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/reference/*.md"))]


def named(paths):
    return pytest.mark.parametrize("file", paths, ids=lambda path: path.name)


@pytest.mark.slow
@named(WALKS)
def test_a_guide_shows_what_happens(file, here, fcix):
    assert manual.follow(file, fcix) == file.read_text().count("```text") > 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Used the 319 common dates")
@pytest.mark.filterwarnings("ignore:Could not compute. Dynamical system")  # on random prices
@named([page for page in OTHER_PAGES if re.search("```(sh|python)\n", page.read_text())])
def test_the_examples_of_a_page(file, here, fcix):
    prices = market(330, 6)
    prices[:320].to_csv("prices.csv")
    prices[:320].to_parquet("prices.parquet")
    prices[319:].to_csv("new.csv")
    if file.name == "paper.md":
        market(90, 6, start="2019-09-01").to_parquet("prices.parquet")
    market(420, 1, seed=1, start="2019-09-01").set_axis(["VIX"], axis=1).to_csv("vix.csv")
    Path("sectors.csv").write_text("asset,sector\n" + "".join(f"{a},{a < 'A03'}\n" for a in prices))
    (1 + prices.iloc[0].rank()).rename_axis("asset").rename("weight").to_csv("weights.csv")
    prices[:320:20].to_csv("holdings.csv")
    prices[319:320].to_csv("new-holdings.csv")
    Path("events.csv").write_text("date,event\n2020-03-11,Pandemic\n")
    manual.follow(file, fcix)


@pytest.mark.slow
def test_progress_shows_in_jupyter_and_leaves_only_the_notes(here):
    market().to_csv("prices.csv")
    code = "from fcix_dask import build_index; _ = build_index('prices.csv', 'out')"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for _ in range(2)])
    shown = []

    class Watching(nbclient.NotebookClient):
        def process_message(self, msg, cell, cell_index):
            shown.append(msg["content"].get("data", {}).get("text/plain", ""))
            return super().process_message(msg, cell, cell_index)

    Watching(notebook, resources={"metadata": {"path": str(here)}}).execute()
    assert any("Fit, sweep 1" in text for text in shown)
    left = notebook.cells[1].outputs[0]["data"]["text/plain"]
    assert left == "out already holds these results, and they are whole."


@pytest.mark.slow
@named(
    [
        file
        for file in sorted(ROOT.glob("benchmarks/*.py"))
        if not file.name.startswith(("common", "size_"))
    ]
)
def test_a_benchmark(file, shared, here, monkeypatch):
    monkeypatch.setenv("FCIX_BENCHMARK_SCALE", "0.004")
    done = subprocess.run([sys.executable, file], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.search(r"\d", done.stdout)


def test_the_wheel_has_every_file_of_the_package(here):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", here]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    packed = set(zipfile.ZipFile(next(here.glob("*.whl"))).namelist())
    files = (each for each in ROOT.glob("fcix_dask/**/*.*") if each.suffix != ".pyc")
    assert {each.relative_to(ROOT).as_posix() for each in files} <= packed
