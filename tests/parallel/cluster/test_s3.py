import itertools
import json
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from helpers import close, market, quiet_index, snapshot

from fcix_dask import build_index, explain, open_tensor
from fcix_dask.store import publish


def contents(s3, out):
    return s3.cat([key for key in s3.find(out) if "/.fcix/" not in key])


def test_every_stage_runs_from_a_bucket_to_a_bucket(s3, here, fcix):
    prices, out = market(60, 6), f"{s3.bucket}/out"
    for name, column in prices[:40].items():
        s3.pipe(f"{s3.bucket}/prices/{name}.csv", column.rename("Adj Close").to_csv().encode())
    fcix("run", f"{s3.bucket}/prices/*.csv", "-o", out, "--chunk-rows", 16)
    assert b"Financial Chaos Index" in s3.cat(f"{out}/report.html")
    s3.pipe(f"{s3.bucket}/new.parquet", prices[39:].to_parquet())
    fcix("update", out, f"{s3.bucket}/new.parquet")
    index = quiet_index(prices)["fcix"]
    close(xr.open_zarr(f"{out}/index.zarr")["fcix"], index, 1e-10)
    close(explain(out, prices.index[-1]).fcix, index[-1], 1e-10)
    assert open_tensor(out).notnull().all()
    stores = json.loads(fcix("status", out, "--json").out)["stores"]
    assert (stores["tensor.zarr"], stores["report.html"]) == ("complete", "stale")
    fcix("export", out, "-o", f"{out}/package")
    close(pd.read_csv(f"{out}/package/data/series.csv")["fcix"], index, 1e-10)
    fcix("export", out, "-o", f"{out}/tables.xlsx")
    assert s3.cat(f"{out}/tables.xlsx").startswith(b"PK")
    assert not any(b"testing-" in data for data in contents(s3, out).values())
    assert not list(here.iterdir()) and not s3.exists(f"{out}/.fcix")
    s3.rm(f"{out}/tensor.zarr/returns/1.0")
    assert "returns/1.0 is missing" in fcix("status", out, code=2).err


def test_a_store_in_a_bucket_is_input(s3, here, fcix):
    for store, out in ((f"{s3.bucket}/m.zarr", "remote"), ("m.zarr", "local")):
        fcix("simulate", "-o", store, "--assets", 9, "--steps", 50, "--chunk-rows", 20)
        fcix("index", store, "-o", out)
    assert Path("remote/fcix.csv").read_text()[:200] == Path("local/fcix.csv").read_text()[:200]


@pytest.mark.parametrize(
    "refused", ["*", ".fcix/work-*", "tensor.zarr/*", "index.zarr/*", "fcix.csv"]
)
def test_a_refused_write_leaves_earlier_results_whole(s3, expected, fcix, refused):
    out, name = f"{s3.bucket}/out", s3.bucket.removeprefix("s3://")
    command = ["index", "prices.csv", "-o", out, "--overwrite"]
    fcix("index", "prices.csv", "-o", "local")
    s3.put("local/", f"{out}/", recursive=True)
    before = contents(s3, out)
    assert len(before) == len(snapshot("local"))
    rule = {
        "Principal": "*",
        "Action": "s3:PutObject",
        "Resource": f"arn:aws:s3:::{name}/out/{refused}",
    }
    policy = {"Version": "2012-10-17", "Statement": [rule | {"Effect": "Deny"}]}
    s3.call_s3("put_bucket_policy", Bucket=name, Policy=json.dumps(policy))
    fcix(*command, "--lag", 2, code=2 if refused == "*" else 1)
    assert contents(s3, out) == before
    s3.call_s3("delete_bucket_policy", Bucket=name)
    fcix(*command, "--lag", 2)
    assert xr.open_zarr(f"{out}/index.zarr").attrs["settings"]["lag"] == 2


def test_keys_in_a_url_and_a_lost_bucket_are_refused(s3, expected, fcix):
    said = fcix("index", "prices.csv", "-o", "s3://id:hunter2@bucket/out", code=2).err
    assert "AWS_ACCESS_KEY_ID" in said and "hunter2" not in said
    assert "s3://no-such/out" in fcix("index", "prices.csv", "-o", "s3://no-such/out", code=2).err
    assert "s3://no-such/p.csv" in fcix("index", "s3://no-such/p.csv", "-o", "out", code=2).err


@pytest.mark.filterwarnings("ignore::fcix_dask.FcixWarning")
@pytest.mark.parametrize("cut", [1, 4, None])
def test_an_undo_on_s3_is_finished_after_a_kill(s3, here, monkeypatch, cut):
    prices, moves, move = market(), itertools.count(1), publish._move_files
    results = build_index(prices.iloc[:40, 1:], f"{s3.bucket}/out", chunk_rows=16)
    results.update(prices)

    def dying(*arguments, **options):
        if next(moves) == cut:
            raise SystemExit
        move(*arguments, **options)

    with monkeypatch.context() as patch, suppress(SystemExit):
        patch.setattr(publish, "_move_files", dying)
        results.undo()
    close(results.fcix, quiet_index(prices.iloc[:40, 1:])["fcix"], 1e-10)
    assert not results.status()["faults"]
    assert results.undo(after="2030").status == "nothing new"
    assert not results.status()["faults"] and not s3.find(f"{s3.bucket}/out/history.fcix")


@pytest.mark.filterwarnings("ignore::fcix_dask.errors.FcixWarning")
def test_weights_in_a_bucket_are_added_and_taken_back(s3, here):
    prices, file = market(40, 6), f"{s3.bucket}/weights.csv"
    s3.pipe(file, prices.to_csv().encode())
    results = build_index(prices, f"{s3.bucket}/out")
    close(
        results.update(weights=file).index["fcix"],
        quiet_index(prices, weights=prices)["fcix"],
        1e-10,
    )
    close(results.undo().index["fcix"], quiet_index(prices)["fcix"], 1e-10)
    assert not [key for key in s3.find(f"{s3.bucket}/out") if "/weight" in key]
