"""What we ask of S3 and how we take its failures, seen through a proxy in front of the mock."""

import gzip
import http.client
import io
import json
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest.mock import Mock

import numpy as np
import pytest
from distributed import Client
from helpers import market, wait_until
from s3fs import S3FileSystem

from fcix_dask import FcixError, InputError, build_index
from fcix_dask.errors import Diagnostics, StorageError
from fcix_dask.folder.location import Folder
from fcix_dask.inputs import limits
from fcix_dask.inputs.price_input import FileInput
from fcix_dask.inputs.reader import regrouping, spill
from fcix_dask.parallel.executors import Executor
from fcix_dask.settings import IndexOptions
from fcix_dask.store import files, lock
from fcix_dask.store.publish import Step
from fcix_dask.store.s3 import S3

DOWN = 0, b""


def refusal(status, code):
    return status, f"<Error><Code>{code}</Code><Message>No.</Message></Error>".encode()


class Relay(BaseHTTPRequestHandler):
    """Logs each request, and passes it on unless the server's `fault` gives an answer."""

    protocol_version = "HTTP/1.1"

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if answer := self.server.fault(self.command, self.path):
            (status, data), headers = answer, {"Content-Length": len(answer[1])}
        else:
            mock = http.client.HTTPConnection(self.server.mock)
            asked = {key: value for key, value in self.headers.items() if key != "Expect"}
            mock.request(self.command, self.path, body, asked)
            reply = mock.getresponse()
            status, data, headers = reply.status, reply.read(), dict(reply.headers)
            mock.close()
        self.server.seen.append((self.command, self.path, len(data)))
        self.close_connection = True
        if status:
            self.send_response_only(status)
            for key, value in (headers | {"Connection": "close"}).items():
                self.send_header(key, value)
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else data)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


def forget_sessions():
    S3.clear_instance_cache()
    S3FileSystem.clear_instance_cache()


@pytest.fixture
def proxy(s3, s3_endpoint, monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Relay)
    server.mock, server.seen = s3_endpoint.removeprefix("http://"), []
    server.fault = lambda method, path: None
    server.fetched = lambda part: [n for m, path, n in server.seen if m == "GET" and part in path]
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    monkeypatch.setattr(S3FileSystem, "retries", 1)
    forget_sessions()
    yield server
    forget_sessions()
    server.shutdown()
    server.server_close()


def opened(url, scratch, **options):
    given = FileInput([url], (), Diagnostics())
    return given.opened(IndexOptions(**options), Executor(), str(scratch))


def packed(prices, suffix):
    data = io.BytesIO()
    if suffix == "parquet":
        prices.to_parquet(data, row_group_size=len(prices) // 100)
    elif suffix == "xlsx":
        prices.to_excel(data)
    elif suffix == "zip":
        with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, column in prices.sample(frac=1, axis=1, random_state=0).items():
                archive.writestr(f"{name}.csv", column.rename("Close").to_csv())
    else:
        text = prices.to_csv().encode()
        return gzip.compress(text, 1) if suffix == "csv.gz" else text
    return data.getvalue()


@pytest.mark.parametrize(
    ("suffix", "n_dates"),
    [("parquet", 3000), ("zip", 1500), ("csv.gz", 1500), ("csv", 1500), ("csv", 5), ("xlsx", 50)],
)
def test_an_input_is_fetched_at_most_three_times(s3, proxy, here, monkeypatch, suffix, n_dates):
    monkeypatch.setattr(limits, "TASK_BYTES", 2**21)
    prices, url = market(n_dates, 40), f"{s3.bucket}/prices.{suffix}"
    s3.pipe(url, data := packed(prices, suffix))
    with opened(url, here) as panel:
        np.testing.assert_allclose(panel.rows(0, n_dates).value(), prices, 1e-14)
    fetched = proxy.fetched("/prices.")
    assert len(data) <= sum(fetched) <= 3 * len(data) and len(fetched) < 40


def write_tickers(folder, prices):
    folder.mkdir()
    for name, column in prices.items():
        column.dropna().rename("Close").to_csv(folder / f"{name}.csv")
    return str(folder)


def read_in_blocks(here, scratch, n_files, monkeypatch):
    """Each file is a task, and there are as many blocks as files."""
    # In so short a file each row is a segment of scratch, of 56 bytes.
    monkeypatch.setattr(limits, "TASK_BYTES", 56 * 128)
    prices, rows = market(128, n_files), 128 // n_files
    with opened(write_tickers(here / str(n_files), prices), scratch, chunk_rows=rows) as panel:
        blocks = [panel.rows(at, at + rows).value() for at in range(0, 128, rows)]
    np.testing.assert_allclose(np.vstack(blocks), prices[panel.assets], 1e-14)


@pytest.mark.slow
def test_a_block_does_not_ask_s3_for_every_file(s3, proxy, here, monkeypatch):
    read_in_blocks(here, f"{s3.bucket}/scratch", 16, monkeypatch)
    # If each of the 16 blocks asked each of the 16 files, there would be 256 requests.
    assert 16 <= len(proxy.fetched("/scratch/")) <= 16 * 11


def test_the_reads_for_each_file_grow_only_with_the_rounds(here, monkeypatch):
    monkeypatch.setattr(spill, "read_bytes", read := Mock(wraps=files.read_bytes))
    counts, scratch = [], f"memory://{here.name}"
    for n_files in (32, 64, 128):
        read.reset_mock()
        read_in_blocks(here, scratch, n_files, monkeypatch)
        counts.append(read.call_count)
    files.remove(scratch)
    # A round of merging reads each file eight times at most, and n files take log8(n) rounds.
    for n_files, count in zip((32, 64, 128), counts, strict=True):
        assert n_files <= count <= 8 * n_files * np.ceil(np.log2(n_files) / 3)


def test_rounds_of_merging_keep_every_cell_and_every_conflict(here, monkeypatch):
    monkeypatch.setattr(limits, "TASK_BYTES", 4096)
    monkeypatch.setattr(regrouping, "_FAN_IN", 3)
    prices, scratch = market(200, 30, ragged=True), f"memory://{here.name}"
    folder = write_tickers(here / "prices", prices.iloc[:, 4:])
    prices.iloc[:, :6].mask(np.eye(200, 6, dtype=bool) & (np.arange(6) > 3)).to_csv("prices/0.csv")
    with opened(folder, scratch, chunk_rows=4, exclude=["A01"]) as panel:
        blocks = [panel.rows(at, at + 4) for at in range(0, 200, 4)]
        assert max(len(block.source.ranges) for block in blocks) <= 8
        values = np.vstack([block.value() for block in blocks])
    np.testing.assert_allclose(values, prices.drop(columns="A01")[panel.assets], 1e-14)
    (prices.iloc[:, 8:10] + 1).to_csv("prices/1.csv")
    with (
        pytest.raises(InputError, match="two different values"),
        opened(folder, scratch, chunk_rows=4) as panel,
    ):
        panel.rows(0, 4).value()
    files.remove(scratch)


def test_missing_keys_are_one_message_and_can_be_mended(s3, proxy, here, fcix, monkeypatch):
    s3.pipe(url := f"{s3.bucket}/p.csv", market().to_csv().encode())
    with monkeypatch.context() as patch:
        patch.delenv("AWS_ACCESS_KEY_ID")
        patch.delenv("AWS_SECRET_ACCESS_KEY")
        assert "Set AWS_ACCESS_KEY_ID" in fcix("index", url, "-o", "out", code=1).err
        with pytest.raises(FcixError, match="no keys for S3"):
            build_index(market(), f"{s3.bucket}/out")
    assert files.exists(url)


@pytest.mark.parametrize(
    ("suffix", "answer", "words"),
    [
        ("zarr", DOWN, "S3 does not answer"),
        ("parquet", refusal(400, "ExpiredToken"), "Renew them"),
        ("csv.gz", refusal(403, "AccessDenied"), "S3 denied access"),
    ],
)
def test_a_failure_on_a_worker_is_one_message(s3, proxy, here, fcix, suffix, answer, words):
    url = f"{s3.bucket}/p.{suffix}"
    if suffix == "zarr":
        fcix("simulate", "-o", "p.zarr", "--assets", 4, "--steps", 20)
        s3.put("p.zarr", url, recursive=True)
    else:
        s3.pipe(url, packed(market(100), suffix))
    data = (f"/p.{suffix}", "/returns/0.0")
    proxy.fault = lambda method, path: method == "GET" and path.endswith(data) and answer
    assert words in fcix("index", url, "-o", "out", code=1).err


def test_an_outage_crosses_from_a_worker_to_python(s3, proxy, here, cluster):
    s3.pipe(url := f"{s3.bucket}/p.csv", market().to_csv().encode())
    proxy.fault = lambda method, path: method == "GET" and path.endswith("/p.csv") and DOWN
    with (
        Client(cluster.scheduler_address) as client,
        pytest.raises(StorageError, match="not answer"),
    ):
        build_index(url, "out", client=client)


def test_the_heartbeat_outlives_an_outage(s3, proxy, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.02)
    held = lock.Lock(f"{s3.bucket}/.fcix", "out")
    proxy.fault = lambda *_: DOWN
    proxy.seen.clear()
    wait_until(lambda: len(proxy.seen) > 1)
    held.record["stage"] = "later"
    proxy.fault = lambda *_: None
    wait_until(lambda: b"later" in s3.cat(f"{s3.bucket}/.fcix/lock.0"))
    held.confirm()
    held.release()


@pytest.mark.parametrize("event", ["outage", "lock.1", "lock.0", "delayed beat"])
def test_a_writer_that_is_not_sure_of_its_lock_publishes_nothing(s3, proxy, monkeypatch, event):
    monkeypatch.setattr(lock, "BEAT_SECONDS", 60)
    out, rival = f"{s3.bucket}/out", json.dumps({"state": "running", "token": "theirs"}).encode()
    theirs = f"{out}/.fcix/{'lock.1' if event == 'lock.1' else 'lock.0'}"

    def overtake(method, path):
        if method == "PUT" and "lock." in path:
            s3.pipe(theirs, rival)

    with pytest.raises(FcixError, match=r"took over|not answer"), Folder(out).writing() as writer:
        work = writer.stage("index", "x")
        s3.pipe(work / "fcix.csv", b"new")
        if event == "outage":
            proxy.fault = lambda method, path: "lock." in path and DOWN
        elif event == "delayed beat":
            proxy.fault = overtake
        else:
            s3.pipe(theirs, rival)
        work.publish([Step("file", "fcix.csv")])
    assert not s3.exists(f"{out}/fcix.csv")
    assert event == "outage" or s3.cat(theirs) == rival


@pytest.mark.parametrize(
    ("answer", "words"),
    [(refusal(409, "ConditionalRequestConflict"), "another fcix"), (DOWN, "not answer")],
)
def test_the_loser_of_a_race_leaves_the_winners_lock(s3, proxy, answer, words):
    theirs = f"{s3.bucket}/.fcix/lock.0"

    def race(method, path):
        if method == "PUT":
            s3.pipe(theirs, b'{"state": "running"}')
        return method == "PUT" and answer

    proxy.fault = race
    with pytest.raises(FcixError, match=words):
        lock.Lock(f"{s3.bucket}/.fcix", "out")
    assert s3.exists(theirs)


def test_deletes_that_are_denied_key_by_key_are_an_error(s3, proxy):
    s3.pipe(f"{s3.bucket}/old/a", b"1")
    kept = b"<DeleteResult><Error><Key>old/a</Key><Code>AccessDenied</Code></Error></DeleteResult>"
    proxy.fault = lambda method, path: method == "POST" and (200, kept)
    with pytest.raises(FcixError, match="old/a: S3 refused to delete"):
        files.remove(f"{s3.bucket}/old")


@pytest.mark.slow
def test_over_a_thousand_keys_are_listed_and_deleted(s3):
    folder, names = f"{s3.bucket}/many", [f"{number:04}" for number in range(1005)]

    def put(name):
        mock = http.client.HTTPConnection(s3.s3.meta.endpoint_url.removeprefix("http://"))
        mock.request("PUT", f"/{folder.removeprefix('s3://')}/{name}", b"1")
        assert mock.getresponse().status == 200
        mock.close()

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(put, names))
    assert files.names_in(folder) == sorted(files.files_in(folder)) == names
    files.remove(folder)
    assert not s3.find(folder)
