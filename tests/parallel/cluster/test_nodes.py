"""On a real SLURM, of a login host and three nodes."""

import json
import subprocess
from pathlib import Path

import pytest
from helpers import close, queue, series, wait_until

from fcix_dask.parallel.cluster import queues
from fcix_dask.store.folder import Folder

pytestmark = pytest.mark.xdist_group("slurm")
BANNER = "echo Welcome to the Stampede3 Supercomputer"
# Root sees hidden partitions anyway.
AS_A_USER = "setpriv --reuid=65534 --regid=65534 --clear-groups"


def job_file(**cluster):
    settings = {"kind": "slurm", "workers": 2, "memory": "2GiB", "interface": "ib0"} | cluster
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    index = '[index]\ninputs = ["prices.csv"]\noutput = "out"\nchunk_rows = 2\n'
    Path("job.toml").write_text(f"{index}[cluster]\n" + "\n".join(lines))
    return "job.toml"


def submit(fcix, **cluster):
    fcix("submit", job_file(**cluster))
    noted = Folder("out").submission()
    return noted["job"], Path(noted["log"])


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


def test_a_run_outlives_a_banner_a_refusal_and_a_crash(nodes, expected, fcix, here):
    # Only dask-jobqueue names a file, so this refuses the first worker alone.
    refuse = f'[ -f "$1" ] && mkdir {here}/once 2>/dev/null && echo Try later >&2 && exit 1'
    nodes.wrap("sbatch", f"{BANNER}\n{refuse}")
    driver, log = submit(fcix)
    await_log(log, "Fit, sweep 1", driver)

    def workers():
        rows = slurm("squeue", "--noheader", "--states=RUNNING", "--format=%i %N").splitlines()
        return dict(row.split() for row in rows if row.split()[0] != driver)

    first = wait_until(lambda: len(found := workers()) == 2 and found, step=0.2)
    own = slurm("squeue", "--noheader", f"--jobs={driver}", "--format=%N")
    victim = next(node for node in first.values() if node != own)
    nodes.do("crash", victim)
    nodes.do("boot", victim)
    # The other is cancelled, and so is the first replacement, before it can connect.
    slurm("scancel", *(job for job, node in first.items() if node != victim))
    slurm("scancel", *wait_until(lambda: set(workers()) - set(first), step=0.1))
    await_log(log, "The report is", driver)
    await_empty_queue()
    close(series("out"), expected)
    assert log.read_text().count("refused a worker job (Try later)") == 1
    assert "Traceback" not in log.read_text()


def test_a_job_in_a_hidden_partition_is_seen_and_cancelled(nodes, here, monkeypatch):
    nodes.wrap("sbatch", BANNER)
    nodes.wrap("squeue", runner=AS_A_USER)
    job, cluster = queues.submit("slurm", "#!/bin/sh\n#SBATCH -p hidden -H -J hid\ntrue\n")
    assert not queue()
    monkeypatch.setenv("SQUEUE_PARTITION", "compute")
    assert queues.slurm_jobs("--name=hid") == {job: "pending (JobHeldUser)"}
    queues.cancel("slurm", job, cluster)
    assert queues.slurm_jobs("--name=hid") == {}


def test_a_driver_that_is_requeued_and_then_killed(nodes, expected, fcix):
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


def test_a_bad_partition_fails_at_once(nodes, expected, fcix):
    index = ["index", "prices.csv", "-o", "out", "--kind", "slurm", "--workers", 2]
    for command in ([*index, "--queue", "nope"], ["submit", job_file(queue="nope")]):
        assert "invalid partition specified: nope" in fcix(*command, code=2).err
    assert not queue() and not Path("out").exists()
    assert "driver's job" in fcix("submit", job_file(driver_queue="nope"), code=2).err
    assert not queue()
