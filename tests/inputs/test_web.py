"""Files, stores and results folders on a web server of our own, on loopback."""

import gzip
import io
import json
import os
import re
import shutil
import socket
import sys
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from helpers import close, market, quiet_index, series

from fcix_dask import FcixError, FcixWarning, InputError, build_index, open_results, read_prices
from fcix_dask.errors import Diagnostics
from fcix_dask.folder.other_series import is_results
from fcix_dask.inputs.locations import file_and_column, find_sources
from fcix_dask.inputs.stores.input_store import open_input

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
PRICES = market(30)


class Site(SimpleHTTPRequestHandler):
    """Serves a folder. The server's `fault` is a status, 'login' or 'cut'."""

    def send_head(self):
        fault, file = self.server.fault, Path(self.translate_path(self.path))
        part = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        if fault == "login":
            return self.answer(200, b"<!DOCTYPE html><html><body>Please log in</body></html>")
        if fault == "cut":
            return self.answer(200, file.read_bytes()[:500], file.stat().st_size)
        if fault:
            return self.send_error(fault)
        if part and self.server.has_ranges and file.is_file():
            start, stop = (
                (int(part[1]), int(part[2] or 1e9) + 1) if part[1] else (-int(part[2]), None)
            )
            return self.answer(206, file.read_bytes()[start:stop])
        return super().send_head()

    def answer(self, status, data, size=None):
        self.send_response(status)
        self.send_header("Content-Length", str(size or len(data)))
        self.end_headers()
        return io.BytesIO(data)

    def list_directory(self, path):
        return super().list_directory(path) if self.server.has_listings else self.send_error(403)

    def log_message(self, *_):
        pass


@pytest.fixture
def site(here):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Site, directory=here)) as server:
        server.fault, server.has_ranges, server.has_listings = None, False, False
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.handle_error = lambda *_: None  # A client may hang up on the rest of a file.
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def save_store(**keywords):
    gross = (PRICES / PRICES.shift())[1:]
    coords = {"time": gross.index.values, "asset": pd.Index(gross.columns, object)}
    encoding = {"returns": {"chunks": (10, 6), **keywords.pop("encoding", {})}}
    xr.DataArray(gross.values, coords, name="returns").to_zarr(
        "m.zarr", encoding=encoding, **keywords
    )
    return gross.values


def read_store(url):
    store = open_input(url, Diagnostics())
    return store.array.read(0, len(store.times))


@pytest.mark.parametrize("has_ranges", [False, True])
def test_files(site, has_ranges):
    site.has_ranges = has_ranges
    PRICES.to_csv("p.csv")
    PRICES.to_csv("p.csv.gz")
    PRICES.to_parquet("p.parquet")
    for name in ("p.csv", "p.csv.gz", "p.parquet", "p.csv?signature=1"):
        close(read_prices(f"{site.url}/{name}"), PRICES)


def test_a_large_file_needs_no_ranges(site):
    Path("p.csv.gz").write_bytes(gzip.compress(market(30, 20_000).to_csv().encode(), 0))
    assert Path("p.csv.gz").stat().st_size > 10 * 2**20
    with next(iter(find_sources([f"{site.url}/p.csv.gz"]))).open() as file:
        assert b"".join(iter(partial(file.read, 2**22), b"")) == Path("p.csv.gz").read_bytes()


def test_an_archive_needs_ranges(site):
    with zipfile.ZipFile("p.zip", "w") as archive:
        for name, column in PRICES.items():
            archive.writestr(f"{name}.csv", column.rename("Adj Close").to_csv())
    with pytest.raises(InputError, match=r"gives only whole files\. Download"):
        read_prices(f"{site.url}/p.zip")
    site.has_ranges = True
    close(read_prices(f"{site.url}/p.zip"), PRICES)


def test_a_pattern_needs_listings(site):
    Path("all").mkdir()
    for name, column in PRICES.items():
        column.rename("Adj Close").to_csv(f"all/{name}.csv")
    with pytest.raises(FcixError, match="denied access"):
        read_prices(f"{site.url}/all/*.csv")
    site.has_listings = True
    close(read_prices(f"{site.url}/all/*.csv"), PRICES)
    with pytest.raises(InputError, match="lists no file like"):
        read_prices(f"{site.url}/all/*.txt")
    with pytest.raises(InputError, match=r"web page.*a pattern such as"):
        read_prices(f"{site.url}/all/")


@pytest.mark.parametrize("name", ["p.csv?key=secret", "p.zip", "m.zarr", "out"])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (404, "does not exist|holds no index.zarr"),
        (403, r"denied access \(403 Forbidden\)"),
        (503, "answered 503"),
        ("login", "web page.*needs a login"),
        ("down", r"does not answer \(connection refused\)"),
        ("no aiohttp", "Run: pip install aiohttp"),
    ],
)
def test_a_refusal_gives_the_real_cause(site, monkeypatch, name, fault, cause):
    site.fault, url = fault, f"{site.url}/{name}"
    if fault == "no aiohttp":
        monkeypatch.setitem(sys.modules, "aiohttp", None)
        monkeypatch.delitem(sys.modules, "fcix_dask.store.web", raising=False)
    with socket.socket() as deaf, pytest.raises(FcixError, match=cause) as error:
        deaf.bind(("127.0.0.1", 0))
        if fault == "down":
            url = f"http://127.0.0.1:{deaf.getsockname()[1]}/{name}"
        open_results(url).today() if name == "out" else build_index(url, "made")
    assert "secret" not in str(error.value) and not Path("made").exists()


def test_a_download_that_breaks_off_is_no_short_table(site):
    PRICES.to_csv("p.csv")
    site.fault = "cut"
    with pytest.raises(FcixError, match="broke off"):
        read_prices(f"{site.url}/p.csv")


def test_a_port_is_no_column(site):
    PRICES.to_csv("p.csv")
    assert file_and_column(f"{site.url}/p.csv:A00") == (f"{site.url}/p.csv", "A00")
    assert file_and_column(f"{site.url}/absent.csv") == (f"{site.url}/absent.csv", None)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_store_needs_consolidated_metadata_or_listings(site, zarr_format):
    gross, url = save_store(zarr_format=zarr_format, consolidated=False), f"{site.url}/m.zarr"
    with pytest.raises(InputError, match=r"zarr\.consolidate_metadata"):
        read_store(url)
    site.has_listings = True
    close(read_store(url), gross, 0)
    site.has_listings = False
    zarr.consolidate_metadata("m.zarr")
    close(read_store(url), gross, 0)
    next(Path("m.zarr/returns").rglob("1.0" if zarr_format == 2 else "1/0")).unlink()
    with pytest.warns(FcixWarning, match="lacks 1 of the 3"):
        assert np.isnan(read_store(url)[10:20]).all()


def test_shards_need_ranges(site):
    gross = save_store(zarr_format=3, encoding={"shards": (20, 6)})
    with pytest.raises(InputError, match="gives only whole files"):
        read_store(f"{site.url}/m.zarr")
    with pytest.raises(InputError, match="with a query"):
        build_index(f"{site.url}/m.zarr?signature=1", "out")
    with pytest.raises(InputError, match="is a Zarr store, not a table"):
        read_prices(f"{site.url}/m.zarr")
    site.has_ranges = True
    close(read_store(f"{site.url}/m.zarr"), gross, 0)


def test_a_folder_follows_its_store_on_the_web(site, fcix):
    save_store(zarr_format=2)
    fcix("index", f"{site.url}/m.zarr", "-o", "out")
    close(series("out"), quiet_index(PRICES)["fcix"], 1e-10)
    assert not open_results("out").status()["faults"]
    zarr.open_array("m.zarr/returns", mode="r+")[3, 0] = 1.2
    os.utime("m.zarr/returns/0.0", (1e9, 1e9))  # The server tells times only to the second.
    assert "has changed since" in open_results("out").status()["faults"][0]


@pytest.mark.parametrize("fault", [503, "login", "down"])
def test_status_says_that_a_store_out_of_reach_was_not_checked(site, fcix, fault):
    save_store(zarr_format=2)
    fcix("index", f"{site.url}/m.zarr", "-o", "out")
    assert "input store" not in open_results("out").status()["stores"]
    site.fault = fault
    if fault == "down":
        site.shutdown()
        site.server_close()
    with pytest.warns(FcixWarning, match=r"was not checked.*m\.zarr.*the server"):
        found = open_results("out").status()
    assert (found["state"], found["faults"], found["index"]["dates"]) == ("complete", [], 29)
    said = fcix("status", "out")
    assert "input store: unreachable" in said.out and "was not checked" in said.err
    Path("out/fcix.csv").unlink()
    assert "damaged" in fcix("status", "out", code=2).out


def test_advice_on_a_results_folder_is_to_analyse_a_copy(site, analysed_folder, fcix):
    shutil.copytree(analysed_folder, "out")
    url = f"{site.url}/out"
    outdated = " ".join(fcix("export", url, "-o", "old.xlsx").err.split())
    assert "fcix analyze. Do that on a copy of the folder" in outdated
    assert "on a copy" not in fcix("export", "out", "-o", "local.xlsx").err
    shutil.rmtree("out/analysis.zarr")
    said = " ".join(fcix("export", url, "-o", "new.xlsx").err.split())
    assert "Run fcix analyze on a copy of the folder" in said and f"analyze {url}" not in said
    assert "Run fcix analyze out" in fcix("export", "out", "-o", "local.xlsx").err
    with pytest.raises(InputError, match=r"Run Results\.analyze\(\) on a copy"):
        _ = open_results(url).analysis


def test_a_results_folder_is_read_but_never_written(site, analysed_folder, fcix):
    shutil.copytree(analysed_folder, "out")
    PRICES.to_csv("p.csv")
    url = f"{site.url}/out"
    assert fcix("today", url).out.replace(url, "out") == fcix("today", "out").out
    assert json.loads(fcix("status", url, "--json").out)["state"] == "complete"
    assert is_results(url) and not is_results(f"{site.url}/p.csv")
    assert open_results(url).analysis.groups == open_results("out").analysis.groups
    for words in (
        ["update", url, "p.csv"],
        ["index", "p.csv", "-o", f"{url}2"],
        ["simulate", "-o", f"{url}.zarr", "--assets", 5, "--steps", 20],
        ["export", "out", "-o", f"{url}.xlsx"],
    ):
        assert "can only read" in fcix(*words, code=2).err
    Path("out/tensor.zarr/returns/0.0").unlink()
    assert "0.0 is missing" in fcix("status", url, code=2).err


def test_no_part_of_a_password_is_stored_or_exported(site, monkeypatch):
    monkeypatch.setattr("fcix_dask.report.export.package.all_pictures", lambda events: [])
    market().to_csv("p.csv")
    results = build_index(f"{site.url}/p.csv".replace("://", "://me:open@sesame@"), "private")
    results.export("package")
    for path in [*Path("private").rglob(".z*"), *Path("package").glob("*.*")]:
        assert "sesame" not in path.read_text(), path
    assert f"fcix index {site.url}/p.csv" in Path("package/README.txt").read_text()
