"""On a real SLURM of one node, for what needs this machine's loopback or process ids."""

import json
import os
import re
import signal
import subprocess
import time
from pathlib import Path

import nbclient
import nbformat
import psutil
import pytest
import xarray as xr
from helpers import ROOT, await_words, close, finish, listening, queue, series, wait_until

from fcix_dask.settings import ClusterOptions
from fcix_dask.stages.session import Session

pytestmark = [pytest.mark.xdist_group("slurm"), pytest.mark.usefixtures("slurm")]
ON_SLURM = ["--kind", "slurm", "--host", "127.0.0.1", "--memory", "2GiB", "--workers", 2]
INDEX = ["index", "prices.csv", "-o", "out", *ON_SLURM]


def job_file(output="out", inputs="prices.csv", **cluster):
    settings = {"kind": "slurm", "workers": 2, "memory": "2GiB", "host": "127.0.0.1"} | cluster
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    index = f"[index]\ninputs = [{json.dumps(inputs)}]\noutput = {json.dumps(output)}\n"
    Path("job.toml").write_text(f"{index}chunk_rows = 100\n[cluster]\n" + "\n".join(lines))
    return "job.toml"


def await_empty_queue():
    wait_until(lambda: not queue(), step=0.2)
    assert not list(Path().rglob(".fcix-*-keys"))


def test_from_submission_to_results_on_s3(s3, expected, fcix):
    s3.put("prices.csv", f"{s3.bucket}/prices.csv")
    out, logs = f"{s3.bucket}/out", "it's $(logs) 100%"
    file = job_file(out, f"{s3.bucket}/prices.csv", log_directory=logs, walltime="00:10:00")
    said = fcix("submit", file).out
    assert "Another job is already making" in fcix("submit", file, code=2).err

    def with_two_workers():
        found = json.loads(fcix("status", out, "--json").out)
        assert found["state"] in ("queued", "running"), Path(found["log"]).read_text()
        return found["workers"] == 2 and found

    found = wait_until(with_two_workers, step=0.3)
    assert list(found["worker_jobs"].values()) == ["running"] * 2 and "-J " in found["tunnel"]
    wait_until(lambda: not queue(), 200, step=0.5)
    assert "The report is" in Path(re.search("Log: +(.*)", said)[1]).read_text()
    close(xr.open_zarr(f"{out}/index.zarr")["fcix"], expected)
    assert json.loads(fcix("status", out, "--json").out)["state"] == "complete"
    texts = [each.read_text() for each in Path(logs).iterdir()]
    assert sum("tls://127.0.0.1" in text for text in texts) == 2
    assert not any("testing-secret" in text or "PRIVATE KEY" in text for text in texts)


def test_workers_that_retire_are_replaced(expected, launch):
    def logs():
        return [each.read_text() for each in Path("out/logs").glob("*.err")]

    driver = launch(*INDEX, "--chunk-rows", 1, "--lifetime", "15s")
    await_words(driver, "Fit, sweep 1")
    name = re.search(r"jobs as (fcix-\w+)", driver.said())[1]
    workers = [
        each for each in psutil.process_iter(["cmdline"]) if name in str(each.info["cmdline"])
    ]
    family = [child for each in workers for child in (each, *each.children())]
    assert len(family) > 2 and listening([psutil.Process(driver.pid), *family]) == {"127.0.0.1"}
    # Held until both are due, so that the fit outlasts them on a machine of any speed.
    driver.send_signal(signal.SIGSTOP)
    wait_until(lambda: sum("worker-lifetime-reached" in text for text in logs()) >= 2, step=0.2)
    driver.send_signal(signal.SIGCONT)
    assert " retired (" in finish(driver)
    close(series("out"), expected)
    assert len(logs()) > 2


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_driver_leaves_no_job(expected, launch, stop):
    driver = launch(*INDEX, "--queue", "stuck")
    wait_until(lambda: len(queue()) == 2, step=0.2)
    os.killpg(driver.pid, stop)
    said = finish(driver, -9 if stop == signal.SIGKILL else 1)
    assert ("Stopped." in said) == (stop != signal.SIGKILL)
    await_empty_queue()


def test_workers_that_are_given_back_leave_the_queue_for_good(here):
    with Session(ClusterOptions(kind="slurm", host="127.0.0.1", memory="2GiB")) as session:
        assert session.executor.map_values("add", abs, [-1]) == [1] and queue()
        session.release_workers()
        wait_until(lambda: not queue(), step=0.2)
        time.sleep(2.5)  # Dask would have replaced them by now.
        assert not queue()


def test_workers_that_never_start_are_explained(expected, launch):
    said = finish(launch(*INDEX, "--queue", "stuck", "--start-timeout", "5s"), 1)
    assert "The queue says: pending (PartitionDown)" in said
    said = finish(launch(*INDEX, "--jobqueue", "python=/no/such/python"), 1)
    assert "ended before they connected" in said and "/no/such/python: No such file" in said
    await_empty_queue()


def test_the_cluster_notebook_runs_on_slurm(here, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    on_loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    monkeypatch.setenv("DASK_JOBQUEUE__SLURM__WORKER_EXTRA_ARGS", repr(on_loopback))
    partition = subprocess.check_output(["sinfo", "--noheader", "--format=%R"], text=True).split()[
        0
    ]
    notebook = nbformat.read(ROOT / "notebooks/3-a-cluster.ipynb", 4)
    for cell in notebook.cells:
        cell.source = cell.source.replace("QUEUE = None", f"QUEUE = {partition!r}")
        cell.source = cell.source.replace("_options={", '_options={"host": "127.0.0.1", ')
    nbclient.execute(notebook, cwd=str(here))
    assert any("Registered to" in log.read_text() for log in here.glob("slurm-*.out"))
    assert series("fcix-cluster").notna().all()
