"""What `status` makes of a driver that could not say why it stopped."""

import json
import subprocess
from pathlib import Path

import pytest
from helpers import need

from fcix_dask import Results
from fcix_dask.folder.location import Folder
from fcix_dask.folder.submission import SubmissionNote
from fcix_dask.parallel.cluster import queues
from fcix_dask.stages import stop_causes
from fcix_dask.store import lock

CANCELLED = "slurmstepd: error: *** JOB 7 ON n1 CANCELLED AT 2026-01-05T10:00:00{} ***\n"


def stopped(**record):
    """Leave the lock of a driver that is gone."""
    Path("out/.fcix").mkdir(parents=True, exist_ok=True)
    Path("out/.fcix/lock.0").write_text(json.dumps({"state": "running", "beat": 0} | record))


def cause():
    return Results("out").status()["cause"]


@pytest.mark.parametrize(
    ("log", "setting"),
    [
        ("slurmstepd: error: Detected 1 oom_kill event in StepId=7.batch.", "driver_memory"),
        ("slurmstepd: error: Detected 1 oom-kill event(s) in step 7.batch", "driver_memory"),
        ("=>> PBS: job killed: mem 5000kb exceeded limit 4096kb", "driver_memory"),
        ("TERM_MEMLIMIT: job killed after reaching LSF memory usage limit.", "driver_memory"),
        (CANCELLED.format(" DUE TO TIME LIMIT"), "driver_walltime"),
        ("=>> PBS: job killed: walltime 3601 exceeded limit 3600", "driver_walltime"),
        (CANCELLED.format(" DUE TO PREEMPTION"), "driver_queue"),
        (CANCELLED.format(" DUE TO PREEMPTION") + "Dask dashboard: x\n" + CANCELLED, None),
    ],
)
@pytest.mark.parametrize("record", [{}, {"state": "failed", "error": "interrupted"}])
def test_the_queues_last_words_name_a_setting(here, monkeypatch, log, setting, record):
    monkeypatch.setattr(queues, "slurm_jobs", lambda *_, **__: {})
    Path("log").write_text("Fit, sweep 1\n" * 5000 + log)
    Folder("out").note_submission(SubmissionNote(job="7", kind="slurm", log="log", state="begun"))
    stopped(**record)
    assert (f" {setting} " in cause()) if setting else cause() is None


def test_a_driver_that_ran_in_another_folder_of_the_same_name(here, monkeypatch):
    monkeypatch.setattr(queues, "slurm_jobs", lambda *_, **__: {})
    Folder("out").note_submission(SubmissionNote(job="7", kind="slurm", log=f"{here}/log"))
    Path("log").write_text("python: No such file or directory")
    assert cause() is None
    Path("log").write_text("Dask dashboard: x\nThe report is out/report.html")
    assert "its node has another folder of that name" in cause()


def test_a_run_that_was_cancelled_shows_no_error(here, fcix):
    stopped(state="failed", error="interrupted")
    said = " ".join(fcix("status", "out").out.split())
    assert "It was cancelled or interrupted. Run the same command again" in said
    assert "Error" not in said


def test_without_a_log_only_evidence_gives_a_cause(here, fcix, monkeypatch):
    stopped(memory_used=4e9, memory_left=9e9)
    assert cause() is None and "killed. Run the same command again" in fcix("status", "out").out
    stopped(memory_used=4e9, memory_left=1e8)
    assert "Most likely a lack of memory: the driver last had 4 GB, with 100 MB left" in cause()
    monkeypatch.setattr(stop_causes, "free_space", lambda _: 0)
    assert "Most likely a full disk" in cause() and "set -o to another disk" in cause()
    stopped(state="failed", error="A fault of its own.")
    assert cause() is None


def test_a_driver_that_runs_out_of_memory_says_so(expected, fcix, monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr("fcix_dask.stages.index.build_folder", fail)
    assert "ran out of memory" in fcix("index", "prices.csv", "-o", "out", code=1).err
    assert "--workers" in cause()


def test_a_failure_is_recorded_on_a_disk_without_a_free_block(here):
    Path("out").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=64k", "tmpfs", "out"]
    need(subprocess.run(mount).returncode == 0, "mounting a small disk needs root")
    try:
        with pytest.raises(OSError, match="No space"), Folder("out").writing():
            Path("out/filler").write_bytes(bytes(2**17))
        Path("out/filler").unlink()
        record = lock.last_record("out/.fcix")
        assert record["state"] == "failed" and record["memory_used"] > 10**6
        assert cause().startswith("A disk was full")
    finally:
        subprocess.run(["umount", "--lazy", "out"], check=True)
