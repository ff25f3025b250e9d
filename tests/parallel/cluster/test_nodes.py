"""On a real SLURM, of a login host and three nodes."""

import json
import re
import subprocess
from pathlib import Path

import pytest
from helpers import FCIX, await_words, close, finish, market, queue, series, wait_until

from fcix_dask import open_results
from fcix_dask.folder.location import Folder
from fcix_dask.parallel.cluster import queues

pytestmark = pytest.mark.xdist_group("slurm")
INDEX = ["index", "prices.csv", "-o", "out", "--kind", "slurm", "--workers", "2"]
BANNER = "echo Welcome to the Stampede3 Supercomputer"
# Root sees hidden partitions anyway.
AS_A_USER = "setpriv --reuid=65534 --regid=65534 --clear-groups"


def job_file(**cluster):
    settings = {"kind": "slurm", "workers": 2, "memory": "2GiB", "interface": "ib0"} | cluster
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    index = '[index]\ninputs = ["prices.csv"]\noutput = "out"\n'
    Path("job.toml").write_text(f"{index}[cluster]\n" + "\n".join(lines))
    return "job.toml"


def submit(fcix, **cluster):
    fcix("submit", job_file(**cluster))
    noted = Folder("out").submission()
    return noted.job, Path(noted.log)


def await_log(log, words, driver, times=1):
    def is_there():
        has_ended = driver not in queue()
        text = log.read_text() if log.exists() else ""
        assert text.count(words) >= times or not has_ended, text
        return text.count(words) >= times

    wait_until(is_there, 200, step=0.2)


def slurm(*words):
    return subprocess.check_output(words, text=True).strip()


def await_empty_queue():
    wait_until(lambda: not queue(), step=0.2)
    assert not list(Path().rglob(".fcix-*-keys"))


def test_a_run_outlives_a_banner_a_refusal_and_a_crash(nodes, expected, here):
    # Only a submission names a file, so this refuses the first worker alone.
    refuse = f'[ -f "$1" ] && mkdir {here}/once 2>/dev/null && echo Try later >&2 && exit 1'
    nodes.wrap("sbatch", f"{BANNER}\n{refuse}")

    def workers():
        rows = slurm("squeue", "--noheader", "--states=RUNNING", "--format=%i %N").splitlines()
        return dict(map(str.split, rows))

    with Path("said").open("w") as file:
        words = [*FCIX, *INDEX, "--interface", "ib0", "--memory", "2GiB", "--chunk-rows", "1"]
        driver = subprocess.Popen([nodes.script, "on", "login", *words], stdout=file, stderr=file)
    driver.said = Path("said").read_text
    await_words(driver, "Fit, sweep 1")
    first = wait_until(lambda: len(found := workers()) == 2 and found, step=0.2)
    crashed, cancelled = first
    nodes.do("crash", first[crashed])
    nodes.do("boot", first[crashed])
    slurm("scancel", cancelled)
    # And the first replacement, before it can connect.
    slurm("scancel", *wait_until(lambda: set(queue()) - set(first), step=0.1))
    assert finish(driver).count("refused a worker job (Try later)") == 1
    close(series("out"), expected)
    await_empty_queue()


def test_a_job_in_a_hidden_partition_is_seen_and_cancelled(nodes, here, monkeypatch):
    nodes.wrap("sbatch", BANNER)
    nodes.wrap("squeue", runner=AS_A_USER)
    job, cluster = queues.submit("slurm", "#!/bin/sh\n#SBATCH -p hidden -H -J hid\ntrue\n")
    assert not queue()
    monkeypatch.setenv("SQUEUE_PARTITION", "compute")
    assert queues.slurm_jobs("--name=hid") == {job: "pending (JobHeldUser)"}
    queues.cancel("slurm", job, cluster)
    assert queues.slurm_jobs("--name=hid") == {}


def test_a_driver_that_is_requeued_and_then_cancelled(nodes, expected, fcix):
    driver, log = submit(fcix, queue="stuck", driver_queue="compute", walltime="01:30:00")
    assert slurm("squeue", "--noheader", f"--jobs={driver}", "--format=%l") == "2:00:00"
    wait_until(lambda: len(queue()) == 4, step=0.2)
    slurm("scontrol", "requeue", driver)
    wait_until(lambda: queue() == {driver: "PENDING"}, step=0.2)
    assert "Stopped." in log.read_text()
    slurm("scontrol", "update", f"JobId={driver}", "StartTime=now+2")
    await_log(log, "Queued the worker jobs", driver, times=2)
    wait_until(lambda: len(queue()) == 4, step=0.2)
    slurm("scancel", "--full", "--signal=KILL", driver)
    await_empty_queue()
    assert json.loads(fcix("status", "out", "--json").out)["state"] in ("failed", "killed")


def test_a_job_waits_while_all_nodes_are_drained(nodes, expected, fcix):
    slurm("scontrol", "update", "NodeName=node[1-3]", "State=DRAIN", "Reason=maintenance")
    try:
        assert "has no node for it now" in fcix("submit", job_file()).err
        assert queue() == {Folder("out").submission().job: "PENDING"}
        assert "Cancelled job" in fcix("cancel", "out").out
        assert "refuses the workers' job" in fcix("submit", job_file(memory="1TB"), code=2).err
        assert not queue()
    finally:
        slurm("scontrol", "update", "NodeName=node[1-3]", "State=RESUME")


def test_a_driver_that_is_killed_for_its_memory_is_explained(nodes, expected, fcix):
    submit(fcix, queue="stuck", driver_queue="compute", driver_memory="150MiB")
    await_empty_queue()
    said = " ".join(fcix("status", "out").out.split())
    assert "killed the driver for using too much memory. Raise driver_memory above 150MiB" in said
    assert "same command" not in said


def test_results_on_a_disk_that_nodes_do_not_share_are_explained(nodes, expected, fcix, here):
    def index(*more):
        words = [*FCIX, *INDEX, "--interface", "ib0", "--memory", "2GiB", *more]
        done = subprocess.run([nodes.script, "on", "login", *words], capture_output=True, text=True)
        assert done.returncode == 1 and not Path("out/tensor.zarr").exists()
        return done.stderr

    (out := here / "out").mkdir()
    hosts = ("node1", "node2", "node3")
    for host in hosts:
        nodes.do("on", host, "mount", "-t", "tmpfs", "tmpfs", out)
    try:
        assert f"cannot write in {out}" in index("--log-directory", "logs")
        assert "their nodes may not share that disk" in index()
        submit(fcix)
        await_empty_queue()
        assert f"could not write in {out}/logs" in open_results("out").status()["cause"]
    finally:
        for host in hosts:
            nodes.do("on", host, "umount", "--lazy", out)


def test_an_update_and_an_analysis_go_through_the_queue(nodes, expected, fcix):
    prices = market(400, 12, ragged=True)
    prices[:390].to_csv("prices.csv")
    prices[389:].to_csv("new.csv")
    fcix("index", "prices.csv", "-o", "out")
    file = Path(job_file(workers=1))
    file.write_text(file.read_text() + '\n[analysis]\nonly = ["regimes", "criteria"]\nbreaks = 1')
    for words in (["--update", "new.csv", "--point-in-time"], ["--analyze"]):
        fcix("submit", file, *words)
        wait_until(lambda: not queue(), 200, step=0.5)
        found = open_results("out").status()
        log = Path(found["log"]).read_text()
        assert found["state"] == "complete", log
        assert re.search(r"-J \w+@login \w+@node", log) and "Queued the worker jobs" in log
    close(series("out"), expected, 1e-10)
    results = open_results("out")
    assert "fcix_point_in_time" in results.index
    assert results.analysis.attrs["settings"]["breaks"] == 1


def test_a_bad_partition_fails_at_once(nodes, expected, fcix):
    for command in ([*INDEX, "--queue", "nope"], ["submit", job_file(queue="nope")]):
        assert "invalid partition specified: nope" in fcix(*command, code=2).err
    assert not queue() and not Path("out").exists()
    assert "driver's job" in fcix("submit", job_file(driver_queue="nope"), code=2).err
    assert not queue()
