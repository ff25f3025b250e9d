"""Workbooks and replication packages, read back by other programs."""

import datetime
import hashlib
import json
import re
import shlex
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import (
    close,
    halves,
    holdings,
    market,
    minute_prices,
    need,
    same_index,
    snapshot,
    typeset,
)

from fcix_dask import FcixWarning, InputError, Results, build_index
from fcix_dask.report.export import workbook

NAMES = ["=SUM(1,2)", r"R&D_1 50% {#$} \input{x}", "[a]*--<b>~^|", "Börse 股", "http://a.example"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A whole study from files, whose groups have awkward names."""
    folder = tmp_path_factory.mktemp("my inputs")
    prices = market(330, 10).rename(columns={"A00": "@cmd"})
    prices.iloc[200, 0] *= 2.5
    prices.to_csv(folder / "the prices.csv")
    pd.DataFrame({"asset": prices.columns, "sector": NAMES * 2}).to_csv(
        folder / "g.csv", index=False
    )
    market(330, 1, seed=1).set_axis(["VIX"], axis=1).to_csv(folder / "vix.csv")
    options = {
        "groups": f"{folder}/g.csv:sector",
        "point_in_time": True,
        "max_move": None,
        "errors": "keep",
    }
    with warnings.catch_warnings(action="ignore"):
        results = build_index(folder / "the prices.csv", folder / "out", **options)
        results.analyze(vix=folder / "vix.csv", max_lags=1, draws=9, seed=7)
    return results


def record_in(folder):
    return json.loads(Path(folder, "record.json").read_text())


def assert_same_table(found, expected):
    assert list(found.columns) == list(expected.columns) and len(found) == len(expected)
    for name, column in expected.items():
        if column.dtype.kind in "fi":
            np.testing.assert_allclose(found[name].to_numpy(float), column, rtol=1e-15)
        elif column.dtype.kind == "M":
            assert list(pd.to_datetime(found[name])) == list(column)


@pytest.mark.slow
@pytest.mark.xdist_group("export")
@pytest.mark.filterwarnings("ignore:The figure .* has a box for each letter")
class TestAWholeStudy:
    def test_the_workbook_has_every_table_with_dates_and_numbers(self, study, here):
        study.export("t.xlsx")
        sheets = pd.read_excel("t.xlsx", None, index_col=0, engine="openpyxl")
        tables = {name.replace("/", "_"): study.table(name) for name in study.tables}
        first = ["contents", "series", "groups", "readings", "suspects", "audit", "episodes"]
        assert list(sheets) == [*first, *tables] and len(tables) > 15
        for name, expected in (tables | {"readings": study.readings()}).items():
            assert_same_table(sheets[name], expected)
        close(sheets["series"]["fcix"], study.fcix, 1e-18)
        book = openpyxl.load_workbook("t.xlsx")
        cells = {head.value: cell for head, cell in zip(*book["series"][1:2], strict=True)}
        assert cells["date"].value == datetime.datetime(2020, 1, 2)
        formats = [cells[name].number_format for name in ("date", "fcix", "market_return")]
        assert formats == ["yyyy-mm-dd", "#,##0.0000000", "0.00%"]
        assert book["suspects"]["A2"].value == "@cmd" and book["suspects"]["B2"].is_date
        assert set(sheets["groups"]["group"]) == set(sheets["groups_table"].index) == set(NAMES)
        every = [cell for sheet in book.worksheets[1:] for row in sheet.rows for cell in row]
        assert not any(cell.data_type == "f" or cell.hyperlink for cell in every)

    def test_csv_keeps_every_digit_and_no_formula(self, study, here):
        study.export("package")
        for name in study.tables:
            file = f"package/tables/{name.replace('/', '_')}.csv"
            found = pd.read_csv(file, index_col=0, dtype=str)
            assert_same_table(found, study.table(name))
        assert "'=SUM(1,2)" in pd.read_csv("package/tables/groups_table.csv", index_col=0).index
        assert Path("package/data/series.csv").read_bytes() == Path(study, "fcix.csv").read_bytes()
        assert Path("package/figures/level.pdf").read_bytes().startswith(b"%PDF")

    def test_latex_compiles_and_prints_names_as_they_are(self, study, here):
        need(shutil.which("pdflatex") and shutil.which("pdftotext"), "LaTeX is not installed")
        with pytest.warns(FcixWarning, match="has a box for each letter"):
            study.export("package", format="latex")
        compile_ = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
        done = subprocess.run(compile_, cwd="package", capture_output=True)
        assert done.returncode == 0 and b"too large" not in done.stdout, done.stdout[-2000:]
        text = subprocess.check_output(["pdftotext", "-raw", "package/all.pdf", "-"], text=True)
        assert all(name.replace("股", "[U+80A1]") in text for name in NAMES)
        numbers = [int(each) for each in re.findall(r"Table (\d+):", text)]
        files = [Path("package/method.tex"), *Path("package/tables").iterdir()]
        # A plain article has no stand-in for a letter that pdfLaTeX lacks.
        plain = typeset("\n".join(file.read_text().replace("股", "") for file in files))
        assert plain.count("Notes: The sample is") == len(files) - 1
        assert not re.search(r"\u2212 ?0\.0+\b|\u00d7|gamma|\bnan\b", plain)
        assert text.index("Granger tests") < text.index("Diagnostics") < text.index("Unit-root")
        for method in ("a Granger test", "local projections", "wild bootstraps", "sieve bootstrap"):
            assert method in files[0].read_text()
        assert numbers == list(range(1, len(study.tables) + 2))

    def test_the_record_repeats_the_run_from_its_inputs_alone(self, study, here, fcix):
        study.export("package")
        record, inputs = record_in("package"), Path(study).parent
        assert record["inputs_confirmed"] and record["seed"] == 7
        assert record["versions"]["numpy"] == np.__version__ and "seed 7" in record["method"]
        assert "set aside" not in record["method"] and "my inputs" not in json.dumps(record)
        for each in record["inputs"]:
            copy = Path(shutil.copy(inputs / each["file"], here))
            assert hashlib.sha256(copy.read_bytes()).hexdigest() == each["sha256"]
        for line in record["commands"]:
            fcix(*shlex.split(line)[1:])
        assert record_in("tables")["settings"] == record["settings"]
        close(Results("results").fcix, study.fcix)
        name = "transfer_entropy/table"
        pd.testing.assert_frame_equal(Results("results").table(name), study.table(name), rtol=1e-6)


@pytest.fixture
def plain(here, monkeypatch):
    """An index from a file. Its exports have no figures, which take long to draw."""
    monkeypatch.setattr("fcix_dask.report.export.package.all_pictures", lambda events: [])
    market(80)[:70].to_csv("prices.csv")
    return build_index("prices.csv", "out")


def run_the_record(fcix, monkeypatch, kept_files):
    """Run package's record in an empty folder, with inputs that are found by their SHA-256."""
    record = record_in("package")
    assert record["inputs_confirmed"] and not record["caveats"]
    by_digest = {hashlib.sha256(data).hexdigest(): data for data in kept_files}
    Path("referee").mkdir()
    monkeypatch.chdir("referee")
    for each in record["inputs"]:
        Path(each["file"]).parent.mkdir(parents=True, exist_ok=True)
        Path(each["file"]).write_bytes(by_digest[each["sha256"]])
    for line in record["commands"]:
        fcix(*shlex.split(line)[1:])
    return Results("results")


@pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")
def test_the_record_repeats_updates_cuts_and_a_compared_folder(plain, here, fcix, monkeypatch):
    prices, kept = market(130, 8), []
    weights, renamed = holdings(prices), prices.rename(columns={"A02": "NEW"})

    def file(name, table, **options):
        Path("private").mkdir(exist_ok=True)
        table.to_csv(path := here / "private" / name, **options)
        kept.append(path.read_bytes())
        return path

    other = build_index(file("p.csv", market(130, 8, seed=1)), "other", lag=2)
    results = build_index(file("p.csv", prices[:90]), "book", weights=file("w.csv", weights[:9]))
    results.update(file("n.csv", prices[89:100]), weights=file("w.csv", weights[9:]))
    results.update(groups=file("g.csv", halves(prices), index=False), exclude="A07")
    results.update(file("n.csv", renamed[99:120]), rename={"A02": "NEW"})
    results.undo(after=prices.index[110])
    results.update(exclude="A00")
    results.undo()
    results.update(file("n.csv", renamed[110:]), end=prices.index[125])
    results.analyze(vix=file("v.csv", market(130, 1, seed=2)), only="correlation", logs=True)
    results.analyze(compare={"M": f"{other.__fspath__()}:level"}, only="markets")
    shutil.rmtree("private")
    results.export("package")
    for path in [*Path("book").rglob(".z*"), *Path("package").glob("*.*")]:
        assert "private" not in path.read_text(), path
    index, levels = results.index, results.table("correlation/levels")
    markets = results.table("markets/table")
    again = run_the_record(fcix, monkeypatch, kept)
    same_index(again.index, index)
    close(again.table("correlation/levels"), levels, 1e-8)
    pd.testing.assert_frame_equal(again.table("markets/table"), markets)


def test_a_pattern_and_a_folder_that_grows_are_repeated_as_they_were(plain, fcix, monkeypatch):
    prices = market()
    Path("days").mkdir()
    halves(prices).to_csv("groups.csv", index=False)
    prices[:30].to_csv("days/1.csv")
    results = build_index("days/*.csv", "grown", groups="groups.csv")
    for number, stop in ((2, 40), (3, 50)):
        prices[stop - 10 : stop].to_csv(f"days/{number}.csv")
        results.update("days")
    results.export("package")
    kept, index = [each.read_bytes() for each in Path().rglob("*.csv")], results.index
    same_index(run_the_record(fcix, monkeypatch, kept).index, index)


def test_the_record_names_the_tables_that_were_in_memory(plain):
    results = build_index(market(), "held", groups=halves(market()), weights=holdings(market()))
    record = record_in(results.export("package"))
    assert record["commands"][0] == "fcix index PRICES -o results --groups GROUPS --weights WEIGHTS"
    assert "prices, groups, weights" in record["caveats"][0] and not record["inputs_confirmed"]


def test_folders_of_inputs_and_clashing_names_keep_their_paths(plain):
    for folder in ("a/data", "b/data"):
        Path(folder).mkdir(parents=True)
    market()[:30].to_csv("a/data/2020.csv")
    market()[30:].to_csv("b/data/2020.csv")
    build_index(["a/data", "b/data"], "two").export("package")
    record = record_in("package")
    assert [each["file"] for each in record["inputs"]] == ["a/data/2020.csv", "b/data/2020.csv"]
    assert record["commands"][0] == "fcix index a/data b/data -o results"
    assert record["inputs_confirmed"]


def test_an_export_replaces_only_what_an_export_left(plain):
    for _ in range(2):
        plain.export("t.xlsx")
    plain.export("package", format="latex")
    Path("package/mine.txt").write_text("mine")
    plain.export("package")
    assert not list(Path("package").rglob("*.tex")) and Path("package/mine.txt").exists()
    book = openpyxl.load_workbook("t.xlsx")
    book.create_sheet("mine")
    book.save("t.xlsx")
    Path("package/data/audit.csv").write_text("mine")
    before = snapshot(".")
    for output in ("t.xlsx", "package"):
        with pytest.raises(InputError, match=r"is not as fcix left it.*overwrite=True"):
            plain.export(output)
    assert snapshot(".") == before
    plain.export("t.xlsx", overwrite=True)
    assert "mine" not in openpyxl.load_workbook("t.xlsx").sheetnames


def test_a_series_too_long_for_a_sheet_is_refused_with_advice_that_works(plain, fcix, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 68)
    said = fcix("export", "out", "-o", "t.xlsx", code=2).err
    assert (
        "'series' of out has 69 rows, and a sheet holds 68" in said and not Path("t.xlsx").exists()
    )
    fcix("export", "out", *said.rpartition(": ")[2].split())
    assert len(pd.read_csv("tables/data/series.csv")) == 69


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-o", "t.xlsx", "--format", "csv"], "--format cannot apply"),
        (["-o", "t", "--format", "word"], "must be csv or latex"),
        (["-o", "t.csv"], "no name for an export"),
        (["-o", "prices.csv"], "no name for an export"),
        (["-o", ""], "no name for an export"),
        (["-o", "out/index.zarr"], "is a Zarr store or lies in one"),
        (["-o", "out/index.zarr/t.xlsx"], "is a Zarr store or lies in one"),
    ],
)
def test_a_bad_name_or_format(plain, fcix, flags, message):
    assert message in fcix("export", "out", *flags, code=2).err


def test_a_workbook_of_bars_has_their_times_and_says_what_it_lacks(here, fcix):
    results = build_index(minute_prices(2, 6), "out")
    said = fcix("export", "out", "-o", "t.xlsx").err
    book = openpyxl.load_workbook("t.xlsx")
    assert book["series"]["A2"].value == results.fcix.index[0]
    assert book["series"]["A2"].number_format == "yyyy-mm-dd hh:mm:ss"
    contents = " ".join(str(cell.value) for cell in book["contents"]["B"])
    for lack in ("The readings are left out", "The study's tables are left out"):
        assert lack in said and lack in contents
    assert "Warning" not in said
