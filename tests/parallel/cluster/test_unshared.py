"""Workers on other machines: with disks of their own, with another fcix, or with none."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from helpers import ROOT, close, finish, need, series, snapshot, wait_until

from fcix_dask import FcixError, build_index, chaos_index, open_results
from fcix_dask.folder import building
from fcix_dask.parallel.dask_executor import DaskExecutor
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy
from fcix_dask.store import places
from fcix_dask.store.chunks import StoredArray
from fcix_dask.store.writing import write_chunks

pytestmark = pytest.mark.slow
ON_LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
WITHOUT_FCIX = "sys.path[:] = [p for p in sys.path if not os.path.isdir(p + '/fcix_dask')]"


def dask_command(name, prepare="pass"):
    run = f"import os, sys; {prepare}; from distributed.cli.dask_{name} import main; main()"
    return [sys.executable, "-c", run, *ON_LOOPBACK]


@contextmanager
def running(words):
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


@pytest.fixture
def client(here):
    """The client of a scheduler that has no worker yet."""
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def worker(client, mount="true", prepare="pass"):
    """A worker that first runs `mount` in a private namespace, and `prepare` in its Python."""
    need(subprocess.run(["unshare", "--mount", "true"]).returncode == 0, "mounting needs root")
    before = set(client.nthreads())
    words = [*dask_command("worker", prepare), "--no-nanny", "--nthreads=1"]
    private = ["unshare", "--mount", "sh", "-ec", f'{mount}; exec "$@"', "-"]
    with running([*private, *words, client.scheduler.address]):
        (address,) = wait_until(lambda: set(client.nthreads()) - before)
        yield address


def own_disk(folder):
    Path(folder).mkdir(exist_ok=True)
    return f"mount -t tmpfs tmpfs {folder}"


def test_a_private_disk_is_refused_and_s3_works(s3, expected, client, fcix):
    joined = ["--scheduler", client.scheduler.address]
    mount = own_disk("disk")
    shutil.copy("prices.csv", "disk")
    fcix("index", "prices.csv", "-o", "disk/made", "--end", "2021-06-01")
    before = snapshot("disk/made")
    with worker(client, mount) as address:
        said = fcix("index", "prices.csv", "-o", "disk/out", *joined, code=1).err
        assert f"The worker at {address} cannot write in {os.path.abspath('disk/out')}: " in said
        assert "Keep the results on a disk that all workers mount" in said
        assert [each.name for each in Path("disk/out").iterdir()] == [".fcix"]
        assert not list(Path("disk/out").rglob("probe"))
        said = fcix("index", "disk/prices.csv", "-o", "out", *joined, code=1).err
        assert "disk/prices.csv: it is not there. Put it on a disk" in said
        for words in (
            ["update", "disk/made", "prices.csv"],
            ["undo", "disk/made", "--after", "2021-01-01"],
            ["analyze", "disk/made"],
            ["simulate", "-o", "disk/s.zarr", "--assets", 3, "--steps", 9],
        ):
            assert f"The worker at {address} cannot " in fcix(*words, *joined, code=1).err
        with pytest.raises(FcixError, match=r"cannot read .*tensor\.zarr: it is not there"):
            open_results("disk/made", client=client).contribution("A00")
        assert snapshot("disk/made") == before and not Path("disk/s.zarr").exists()

        s3.put("prices.csv", f"{s3.bucket}/prices.csv")
        fcix("index", f"{s3.bucket}/prices.csv", "-o", f"{s3.bucket}/out", *joined)
        close(xr.open_zarr(f"{s3.bucket}/out/index.zarr")["fcix"], expected)
        assert not s3.find(f"{s3.bucket}/out/.fcix")
        # Workers write nothing to fit a store in place, so the results may stay on this machine.
        fcix("index", f"{s3.bucket}/out/tensor.zarr", "-o", "disk/in-place", *joined)
        close(series("disk/in-place"), expected)


def test_a_worker_without_keys_is_named(s3, expected, client):
    forget = "[os.environ.pop(k) for k in ('AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY')]"
    with (
        worker(client, prepare=forget) as address,
        pytest.raises(FcixError, match=f"{address} cannot write in s3://.*no keys for S3"),
    ):
        build_index("prices.csv", f"{s3.bucket}/out", client=client)


def test_a_worker_that_joins_later_is_checked_and_the_run_resumes(expected, client, launch, fcix):
    words = ["index", "prices.csv", "-o", "disk/out", "--chunk-rows", 4]
    mount, words = own_disk("disk"), [*words, "--scheduler", client.scheduler.address]
    with worker(client):
        driver = launch(*words)
        wait_until(lambda: list(Path("disk/out").glob(".fcix/work-*/tensor.zarr/returns/*")))
        # Held, so that the run outlasts the worker's start on a machine of any speed.
        driver.send_signal(signal.SIGSTOP)
        with worker(client, mount) as address:
            driver.send_signal(signal.SIGCONT)
            assert f"The worker at {address} cannot write in " in finish(driver, 1)
        assert [each.name for each in Path("disk/out").iterdir()] == [".fcix"]
        wait_until(lambda: len(client.nthreads()) == 1)
        assert "Resuming" in fcix(*words).err
    close(series("disk/out"), expected)


def test_workers_must_run_the_same_fcix(expected, client, fcix):
    shutil.copytree(ROOT / "fcix_dask", "other/fcix_dask")
    with Path("other/fcix_dask/tensor/als.py").open("a") as file:
        file.write("# Another build of the same version.\n")
    words = ["index", "prices.csv", "-o", "out", "--scheduler", client.scheduler.address]
    with worker(client):
        with worker(client, prepare=WITHOUT_FCIX) as address:
            said = fcix(*words, code=1).err.partition("Error: ")[2]
            assert said.startswith(f"The worker at {address} cannot run this job: fcix-dask is not")
            assert said.count("\n") == 1
            with pytest.raises(FcixError, match="is not installed there"):
                chaos_index(np.exp(np.random.default_rng(0).random((9, 3))), client=client)
        wait_until(lambda: len(client.nthreads()) == 1)
        with worker(client, prepare="sys.path.insert(0, 'other')") as address:
            said = fcix(*words, code=1).err
            assert f"{address} cannot run this job: fcix-dask 0." in said and "build" in said
        wait_until(lambda: len(client.nthreads()) == 1)
        Path("other/fcix_dask/parallel/worker_checks.py").unlink()  # As in the first releases.
        with worker(client, prepare="sys.path.insert(0, 'other')"):
            assert "another fcix-dask is installed there" in fcix(*words, code=1).err
        wait_until(lambda: len(client.nthreads()) == 1)
        fcix(*words)
    close(series("out"), expected)


def test_a_worker_that_forbids_questions_is_told_of_and_used(expected, client, fcix):
    forbid = "import dask; dask.config.set({'distributed.worker.blocked-handlers': ['run']})"
    with worker(client, prepare=forbid) as address:
        said = fcix("index", "prices.csv", "-o", "out", "--scheduler", client.scheduler.address).err
    assert said.count(f"{address} could not be checked") == 1
    close(series("out"), expected)


def test_a_scheduler_without_fcix_is_named(here):
    with (
        running([*dask_command("scheduler", WITHOUT_FCIX), "--port=0", "--scheduler-file=file"]),
        Client(scheduler_file="file", set_as_default=False) as client,
        worker(client),
        pytest.raises(FcixError, match="scheduler cannot run this job: fcix-dask is not"),
    ):
        DaskExecutor(client).map_values("add", abs, [-1])


def test_a_namesake_or_a_folder_that_cannot_be_written_is_found(here, monkeypatch):
    Path("prices.csv").write_text("ours")
    Path("s.zarr").mkdir()
    for url, file in (("prices.csv", "prices.csv"), ("s.zarr", "s.zarr/zarr.json")):
        with places.Readable(url).test() as test:
            assert test() is None
            Path(file).write_text("mine")
            assert "differs" in test()

    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    with places.Writable("out", "probe").test() as test:
        assert test() is None
        monkeypatch.setattr(places, "write_whole", refuse)
        assert test() == "Permission denied"
    assert not list(Path("out").iterdir())
    sample = [each.url for each in places.readable(list(map(str, range(10**5))))]
    assert len(sample) < 10 and (sample[0], sample[-1]) == ("0", "99999")


def test_chunks_that_did_not_arrive_are_an_error_even_over_earlier_ones(here, monkeypatch):
    def rows(start, stop):
        return Lazy.of(np.ones((stop - start, 2)))

    write_chunks("write", StoredArray("old", (4, 2), (2, 2)), rows, Executor())
    monkeypatch.setattr(StoredArray, "write", lambda *_: None)
    with pytest.raises(FcixError, match=r"1 of 1 chunk that workers wrote .* new/1\.0"):
        write_chunks("write", StoredArray("new", (4, 2), (2, 2), "old"), rows, Executor(), ["1.0"])


def test_a_chunk_that_is_lost_after_the_fit_is_not_published(expected, fcix, monkeypatch):
    publish, words = (
        building.publish_draft,
        ["index", "prices.csv", "-o", "out", "--chunk-rows", 99],
    )

    def lose_a_chunk(*arguments, **keywords):
        next(Path("out").glob(".fcix/work-*/tensor.zarr/returns/1.0")).unlink()
        return publish(*arguments, **keywords)

    with monkeypatch.context() as patch:
        patch.setattr(building, "publish_draft", lose_a_chunk)
        assert "nothing was published" in fcix(*words, code=1).err
    assert [each.name for each in Path("out").iterdir()] == [".fcix"]
    assert "4 of 5 chunks were already written" in fcix(*words).err
    assert open_results("out").status(verify=True)["state"] == "complete"
    close(series("out"), expected)
