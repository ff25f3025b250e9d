import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import FCIX, close, finish, market, quiet_index, series, snapshot

from fcix_dask import InputError, load_demo, open_tensor, read_prices


@pytest.fixture
def prices(here):
    frame = market(ragged=True)
    frame.to_csv("prices.csv")
    return frame


def gross(prices):
    returns = xr.DataArray((prices / prices.shift())[1:], dims=("time", "asset"), name="returns")
    return returns.assign_coords(asset=np.array(prices.columns, dtype=object))


@pytest.mark.parametrize("layout", ["factored", "dense"])
def test_results_open_with_plain_xarray(prices, fcix, layout):
    said = fcix("index", "prices.csv", "-o", "out", "--layout", layout, "--chunk-rows", 7)
    assert "Dask dashboard: http://127.0.0.1:" in said.err and "Fit, sweep 2" in said.err
    assert "Only 6 assets" in said.err and "59, from 2020-01-02 to 2020-03-24" in said.out
    assert sorted(each.name for each in Path("out").iterdir()) == [
        "audit.csv", "fcix.csv", "index.zarr", "suspects.csv", "tensor.zarr",
    ]  # fmt: skip
    tensor, index = xr.open_zarr("out/tensor.zarr"), xr.open_zarr("out/index.zarr")
    close(tensor["returns"], gross(prices), 0)
    assert tensor["returns"].encoding["chunks"] == (7, 6)
    close(index["fcix"], quiet_index(prices)["fcix"])
    close(series("out"), index["fcix"], 0)
    assert index.attrs["fcix_format_version"] == 2 and index.attrs["settings"]["layout"] == layout
    if layout == "dense":
        close(tensor["comparison"], open_tensor("out"), 0)
        close(index["raw_eigenvalue"], index["n_assets"])


@pytest.mark.parametrize("layout", ["factored", "dense"])
def test_open_tensor_is_lazy_and_as_fitted(prices, fcix, layout):
    prices.iloc[30:, 0] *= 4
    prices.to_csv("prices.csv")
    fcix("index", "prices.csv", "-o", "out", "--layout", layout, "--lag", 2, "--exclude", "A01")
    tensor = open_tensor("out")
    assert tensor.dims == ("time", "asset_i", "asset_j") and tensor.chunks
    returns = gross(prices.drop(columns="A01"))
    returns = returns.where(returns < 3).values
    returns = returns[1:] * returns[:-1]
    close(tensor, returns[:, :, None] / returns[:, None, :], 1e-15)
    close(quiet_index(tensor)["fcix"], series("out"))


@pytest.mark.slow
def test_processes_and_threads_agree_to_rounding(prices, fcix):
    fcix("index", "prices.csv", "-o", "joined", "--chunk-rows", 5)
    for name, flags in (("threads", []), ("processes", ["--workers", "2"])):
        command = [*FCIX, "index", "prices.csv", "-o", name, "--chunk-rows", "5", *flags]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        assert "Traceback" not in done.stderr
        close(series(name), series("joined"), 1e-14)


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from fcix_dask.cli import fcix; fcix(['--help'], standalone_mode=False);"
        "print(sorted({'numpy', 'pandas', 'dask', 'xarray', 'pyarrow'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("[]\n")


@pytest.mark.slow
def test_the_demo_prints_one_screen_and_leaves_its_warnings_to_the_report(launch, demo_data):
    said = finish(launch("demo"))
    assert "Warning" not in said and len(series("fcix-demo")) == 8312
    assert sum(-(-len(line) // 100) or 1 for line in said.splitlines()) <= 24
    assert "correlates 0.64 with the market's realised" in " ".join(said.split())
    assert "Health Care" in Path("fcix-demo/groups.csv").read_text()
    page = Path("fcix-demo/report.html").read_text()
    assert "Only 20 assets" in page and 'class="skipped' not in page


def test_the_demos_data_replace_no_file_of_the_user(here, fcix):
    Path("vix.csv").write_text("mine")
    assert (
        "vix.csv exists, and is not as fcix left it"
        in fcix("demo", "--data", "-o", ".", code=2).err
    )
    assert [each.name for each in here.iterdir()] == ["vix.csv"]
    for flags in (["-o", "new/folder"], ["-o", ".", "--overwrite"], ["-o", "."]):
        fcix("demo", "--data", *flags)
        assert pd.read_csv(f"{flags[1]}/prices.csv").shape == (8313, 21)
    assert Path("vix.csv").read_text().startswith("Date")


def test_the_demos_data_are_the_same_in_python(here, fcix):
    fcix("demo", "--data", "-o", ".")
    demo = load_demo()
    close(demo.prices, read_prices("prices.csv"))
    close(demo.vix, read_prices("vix.csv").to_pandas().iloc[:, 0].dropna())
    assert list(demo.sectors.index) == list(demo.prices) and demo.sectors["XOM"] == "Energy"


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_store_of_returns_is_used_in_place(prices, fcix, zarr_format):
    gross(prices).T.to_dataset().chunk(time=10).to_zarr("in.zarr", zarr_format=zarr_format)
    before = snapshot("in.zarr")
    fcix("index", "in.zarr", "-o", "out", "--start", "2020-01-20", "--exclude", "A01", "--lag", 2)
    assert snapshot("in.zarr") == before and not Path("out/tensor.zarr").exists()
    expected = quiet_index(gross(prices), start="2020-01-20", exclude="A01", lag=2)
    close(series("out"), expected["fcix"])
    close(quiet_index(open_tensor("out"))["fcix"], expected["fcix"])
    gross(prices**2).to_dataset().to_zarr("in.zarr", mode="w", zarr_format=zarr_format)
    with pytest.raises(InputError, match="has changed since"):
        open_tensor("out")


def write_comparison(tensor):
    coords = {
        "time": pd.bdate_range("2021", periods=len(tensor)),
        "asset_i": list("abcd"),
        "asset_j": list("abcd"),
    }
    xr.DataArray(tensor, coords, name="comparison").to_zarr("own.zarr", mode="w", zarr_format=2)


def test_a_users_own_comparison(here, fcix):
    tensor = np.random.default_rng(0).lognormal(0, 0.2, (20, 4, 4))
    write_comparison(tensor)
    fcix("index", "own.zarr", "-o", "out", "--chunk-rows", 6)
    close(series("out"), quiet_index(tensor)["fcix"])
    close(
        xr.open_zarr("out/index.zarr")["raw_eigenvalue"], np.linalg.eigvals(tensor).real.max(axis=1)
    )
    assert "cannot apply" in fcix("index", "own.zarr", "-o", "x", "--lag", 2, code=2).err
    for wrong in (np.nan, -1.0):
        tensor[3, 1, 2] = wrong
        write_comparison(tensor)
        said = fcix("index", "own.zarr", "-o", "x", code=2)
        assert f"on 2021-01-06, the comparison of b with c is {wrong}" in said.err


def test_a_seed_gives_one_market_and_its_crises_are_found(here, fcix):
    size = ["--assets", 80, "--steps", 400]
    fcix("simulate", "-o", "a.zarr", *size, "--chunk-rows", 37)
    fcix("simulate", "-o", "b.zarr", *size)
    a = xr.open_zarr("a.zarr").load()
    xr.testing.assert_equal(a, xr.open_zarr("b.zarr"))
    assert a["returns"][0].isnull().any() and a["returns"][-1].isnull().any()
    assert "--overwrite" in fcix("simulate", "-o", "b.zarr", *size, code=2).err
    fcix("simulate", "-o", "b.zarr", *size, "--seed", 1, "--overwrite")
    assert not a["returns"].equals(xr.open_zarr("b.zarr")["returns"])
    assert sorted(each.name for each in here.iterdir()) == ["a.zarr", "b.zarr"]
    fcix("index", "a.zarr", "-o", "out")
    found, crisis = series("out").to_numpy(), a["crisis"].values
    assert np.median(found[crisis]) > np.max(found[~crisis])
    assert np.corrcoef(found, a["volatility"] ** 2)[0, 1] > 0.9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "bad.csv does not exist"),
        ("", "bad.csv is empty"),
        ("date,A,B\n", "no rows of data"),
        ("date,A\n2020-01-02,1.5\n2020-01-03,2\n", "only one asset, A"),
        ("date,A,B\n2020-01-02,1.5,2\n", "one trading date, 2020-01-02"),
        (
            "date,A,B\n2020-01-02,1,2\n2020-01-03,2,oops\n",
            "line 3, column 3 (B): 'oops' is not a number",
        ),
        (
            "date,A,B\n2020-01-02,1,2\n2020-01-03,2,3\n2020-01-02,1,4\n",
            "B has two different values on 2020-01-02: 2 (bad.csv, line 2) and 4 (bad.csv, line 4)",
        ),
    ],
)
def test_bad_files_get_one_message_and_leave_nothing(here, fcix, text, message):
    if text is not None:
        Path("bad.csv").write_text(text)
    assert message in fcix("index", "bad.csv", "-o", "out", code=2).err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--end", "31/12/2019"], "--end is '31/12/2019': write a date as YYYY-MM-DD"),
        (["--end", "2019-12-31"], "runs from 2020-01-01 to 2020-03-24"),
        (["--max-move", "0.5"], "a factor above 1"),
        (["--lag", "99"], "no date with returns for two assets"),
        (["--exclude", "A01x"], "Did you mean 'A01'?"),
        (["--memory", "4000"], "with its unit"),
    ],
)
def test_bad_flags(prices, fcix, flags, message):
    assert message in fcix("index", "prices.csv", "-o", "out", *flags, code=2).err


@pytest.mark.slow
def test_sizes_are_checked_before_writing(here, fcix, monkeypatch):
    market(4, 5000).to_parquet("wide.parquet")
    command = [*FCIX, "index", "wide.parquet", "-o", "out", "--layout", "dense"]
    done = subprocess.run(
        [*command, "--workers", "1", "--cores", "1", "--memory", "700MB"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert (
        "One slice takes 200 MB, and 800 MB to work on, but a worker thread has 700 MB"
        in done.stderr
    )
    usage = shutil.disk_usage(".")._replace(free=10**8)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    said = fcix(*command[3:], code=2)
    assert "5,000 x 5,000 x 3 needs 600 MB, but its disk has 100 MB free" in said.err
    assert not Path("out").exists()


def test_a_newer_format_is_refused(prices, fcix):
    fcix("index", "prices.csv", "-o", "out")
    for file in Path("out").glob("*/.zmetadata"):
        content = json.loads(file.read_text())
        content["metadata"][".zattrs"]["fcix_format_version"] = 99
        file.write_text(json.dumps(content))
    assert "newer fcix-dask" in fcix("index", "out/tensor.zarr", "-o", "x", code=2).err
    with pytest.raises(InputError, match="version 99"):
        open_tensor("out")


def test_other_results_stay_until_new_ones_are_whole(prices, fcix):
    fcix("index", "prices.csv", "-o", "out")
    Path("out/notes.txt").write_text("mine")
    before = snapshot("out")
    assert "already holds these results" in fcix("index", "prices.csv", "-o", "out").err
    assert "--overwrite" in fcix("index", "prices.csv", "-o", "out", "--lag", 2, code=2).err
    fcix("index", "prices.csv", "-o", "out", "--lag", 99, "--overwrite", code=2)
    assert (
        "would change the input"
        in fcix("index", "out/tensor.zarr", "-o", "out", "--overwrite", code=2).err
    )
    assert snapshot("out") == before
    fcix("index", "prices.csv", "-o", "out", "--lag", 2, "--overwrite")
    close(series("out"), quiet_index(prices, lag=2)["fcix"])
    assert Path("out/notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["fcix.csv", "audit.csv", "index.zarr/x", "tensor.zarr"])
def test_files_that_are_not_ours_are_never_replaced(prices, fcix, name):
    Path("out", name).parent.mkdir(parents=True)
    Path("out", name).write_text("mine")
    assert (
        "not written by fcix" in fcix("index", "prices.csv", "-o", "out", "--overwrite", code=2).err
    )
    assert Path("out", name).read_text() == "mine"


def test_no_ticker_runs_as_a_formula(prices, fcix):
    names = ["=CMD()", "+1", "@A", "-B"]
    prices[names] = np.nan
    prices.to_csv("prices.csv")
    fcix("index", "prices.csv", "-o", "out")
    assert pd.read_csv("out/audit.csv")["asset"].tolist()[-4:] == ["'" + name for name in names]
    assert xr.open_zarr("out/tensor.zarr")["asset"].values.tolist()[-4:] == names


def test_an_input_store_may_move(here, fcix):
    fcix("simulate", "-o", "a.zarr", "--assets", 5, "--steps", 30)
    fcix("index", "a.zarr", "-o", "out")
    Path("a.zarr").rename("b.zarr")
    assert "run fcix index again" in fcix("explain", "out", "1990", code=2).err
    fcix("index", "b.zarr", "-o", "out")
    assert "not needed, as the input is a store" in fcix("status", "out").out
    assert "not a results folder" in fcix("explain", "out/index.zarr", "1990", code=2).err


def test_a_scheduler_that_does_not_answer(prices):
    """In a process of its own, as a client that fails to start stays Dask's scheduler."""
    words = [*FCIX, "index", "prices.csv", "-o", "out", "--scheduler", "nonsense://x"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 2 and "No Dask scheduler answers" in done.stderr
