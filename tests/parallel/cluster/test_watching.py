"""The progress page, the status of a driver, and cancelling."""

import json
import re
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from helpers import await_words, finish, queue, wait_until

from fcix_dask import FcixError, Results
from fcix_dask.cli import watching
from fcix_dask.folder.location import Folder
from fcix_dask.folder.submission import SubmissionNote
from fcix_dask.parallel.cluster import queues
from fcix_dask.parallel.timeline import Sweep, Timeline
from fcix_dask.settings import ClusterOptions
from fcix_dask.stages import cancel, status
from fcix_dask.stages.driver import Driver
from fcix_dask.stages.session import Session
from fcix_dask.store import lock


@pytest.fixture
def listed(here, monkeypatch):
    """What squeue says of each job."""
    jobs = {}
    monkeypatch.setattr(queues, "slurm_jobs", lambda *_, **__: jobs)
    return jobs


def submitted(job="7"):
    Folder("out").note_submission(SubmissionNote(job=job, kind="slurm", log="log"))


def fail(words):
    with pytest.raises(FcixError), Session() as session, session.writing(Folder("out")):
        raise FcixError(words)


def told():
    found = Results("out").status()
    return found["state"], found["error"], found["driver_job"]


def test_the_time_left_follows_the_rate_of_convergence():
    timeline = Timeline()
    timeline.advance("Write", 0.25)
    timeline.stages[-1].began -= 10
    assert timeline.time_left() == ("Write", pytest.approx(30))
    for number, change in ((1, 1e-2), (2, 1e-5)):
        timeline.advance(f"Fit, sweep {number}", 1)
        timeline.stages[-1].began -= 10
        timeline.swept(Sweep("Fit", number, 50, 0.1, change, 1e-12))
    timeline.advance("Fit, sweep 3", 0.5)
    assert timeline.time_left() == ("Fit", pytest.approx(25))


def test_runs_are_not_mixed(listed, monkeypatch):
    fail("first")
    submitted()
    listed["7"] = "pending (Priority)"
    assert told() == ("queued", None, listed)
    listed["7"] = "running"
    assert told() == ("running", None, listed)
    listed.clear()
    assert told()[0] == "failed" and "before it began" in told()[1]
    with monkeypatch.context() as job:
        job.setenv("SLURM_JOB_ID", "7")
        fail("second")
    assert told() == ("failed", "second", {"7": "ended"})
    fail("third")
    assert told() == ("failed", "third", {})


def test_a_driver_whose_job_has_ended_is_killed_though_its_beat_is_fresh(listed):
    Folder("out").note_submission(
        SubmissionNote(job="7", kind="slurm", log="log", state="begun", process="5 on n")
    )
    record = {"state": "running", "host": "n", "pid": 5, "beat": time.time()}
    Path("out/.fcix/lock.0").write_text(json.dumps(record))
    assert told()[0] == "killed"
    Path("out/.fcix/lock.0").write_text(json.dumps(record | {"host": "login"}))
    assert told()[0] == "running"


def test_a_note_of_another_release_is_read(listed):
    Path("out/.fcix").mkdir(parents=True)
    note = {"job": "7", "kind": "slurm", "log": "log", "a_later_key": "x"}
    Path("out/.fcix/submitted.json").write_text(json.dumps(note))
    listed["7"] = "pending (Priority)"
    assert told() == ("queued", None, listed)


def test_watching_ends_with_the_run_and_spares_the_queue(expected, fcix, monkeypatch):
    asked, looks = [], []
    monkeypatch.setattr(queues, "slurm_jobs", lambda *_, **__: asked.append(1) or {"7": "running"})
    monkeypatch.setattr(status, "_LOOK_EVERY_SECONDS", 0)
    monkeypatch.setenv("SLURM_JOB_ID", "7")

    def show(driver):
        looks.append(driver.state)
        if len(looks) == 3:
            fail("no luck")

    submitted()
    assert status.watch("out", show)["error"] == "no luck"
    assert looks == ["running"] * 3 and len(asked) == 1
    assert "no luck" in fcix("status", "out", "--watch", code=1).out
    submitted()
    fcix("index", "prices.csv", "-o", "out")
    assert json.loads(fcix("status", "out", "--watch", "--json").out)["state"] == "complete"


def test_a_short_job_is_not_called_pending_once_it_has_finished(expected, listed, fcix):
    def finish_the_job(driver):
        note = Folder("out").submission()
        Folder("out").note_submission(replace(note, state="finished"))
        listed.clear()

    fcix("index", "prices.csv", "-o", "out")
    listed["7"] = "pending"
    submitted()
    found = status.watch("out", finish_the_job)
    assert (found["state"], found["driver_job"]) == ("complete", {"7": "ended"})


def test_watching_gives_each_tunnel_once(monkeypatch):
    # No lock is held between two stages, and a requeued driver has another tunnel.
    def watch(folder, show, verify):
        for tunnel in ("ssh a", None, "ssh a", "ssh b"):
            show(Driver("running", {"tunnel": tunnel}, None, {}))

    monkeypatch.setattr(watching, "watch", watch)
    said = []
    watching.follow("out", False, SimpleNamespace(say=said.append))
    assert [line.split("  ")[1] for line in said] == ["Tunnel: ssh a", "running", "Tunnel: ssh b"]


def test_cancel_signals_only_the_writer(here, fcix, monkeypatch):
    Path("out/.fcix").mkdir(parents=True)
    with psutil.Popen(["sleep", "60"]) as other:
        try:
            record = {"state": "running", "pid": other.pid, "born": other.create_time() - 60}
            file = Path("out/.fcix/lock.0")
            file.write_text(json.dumps(record | {"machine": lock._machine()}))
            assert "Nothing is running" in fcix("cancel", "out").out
            file.write_text(json.dumps(record | {"host": "far", "beat": time.time()}))
            assert "on far" in fcix("cancel", "out", code=2).err
            assert other.poll() is None
            alive = {"machine": lock._machine(), "born": other.create_time()}
            file.write_text(json.dumps(record | alive | {"stop_signal": signal.SIGINT}))
            monkeypatch.setattr(cancel, "sys", SimpleNamespace(platform="win32"))
            assert "Stop it there, with Ctrl-C" in fcix("cancel", "out", code=2).err
            assert other.poll() is None
        finally:
            other.kill()


def test_a_run_is_watched_in_a_browser_and_cancelled(expected, launch, fcix, browser):
    page, out, fetched = browser.new_page(), "<i>out", set()
    page.on("request", lambda request: fetched.add(request.url))
    driver = launch(
        "index", "prices.csv", "-o", out, "--chunk-rows", 1, "--point-in-time", "--workers", 1
    )
    await_words(driver, "Progress: ")
    link = re.search(r"Progress: (\S+)", driver.said())[1]
    page.goto(link)
    await_words(driver, "Write returns")
    (worker,) = (each for each in psutil.Process(driver.pid).children() if each.net_connections())
    worker.kill()
    page.wait_for_function(
        "() => document.querySelectorAll('meter').length > 1", timeout=90_000, polling=100
    )
    text = page.inner_text("main")
    assert "fcix <i>out" in text and re.search(r"Fit, sweep 1\t.*\t0\.\d+\t\d\.\de-", text)
    page.wait_for_selector("text=Estimated time left")
    assert f"process {driver.pid}" in fcix("cancel", out).out
    said = finish(driver, 1)
    assert "was lost" in said and "replaces one" in said
    assert list(Path(out).glob(".fcix/work-*/*.npz"))
    assert page.inner_text("#ending").startswith("Cancelled after ")
    assert "time left" not in page.inner_text("body") and page.is_hidden("#lost")
    assert fetched == {link, f"{link}?next"}


@pytest.mark.xdist_group("slurm")
def test_a_driver_on_a_node_is_reached_missed_and_cancelled(expected, nodes, fcix, monkeypatch):
    Path("job.toml").write_text(
        '[index]\ninputs = ["prices.csv"]\noutput = "out"\nchunk_rows = 1\n[cluster]\n'
        'kind = "slurm"\nworkers = 1\nmemory = "1GiB"\ninterface = "ib0"\n'
    )
    fcix("submit", "job.toml")
    found = wait_until(lambda: (now := Results("out").status())["worker_jobs"] and now, step=0.5)
    port, node = re.fullmatch(
        r"ssh -N -L (\d+):127.0.0.1:\1 -J \w+@login \w+@(node\d)", found["tunnel"]
    ).groups()
    log, link = Path(found["log"]).read_text(), f"http://127.0.0.1:{port}/fcix"
    assert log.index(found["tunnel"]) < log.index(link) and found["progress_page"] == link
    fetch = f"import urllib.request as r; print(r.urlopen({link!r}).read())"
    monkeypatch.setenv("no_proxy", "*")
    assert "into the run" in nodes.do("on", node, sys.executable, "-c", fetch)

    nodes.do("crash", node)
    try:
        monkeypatch.setattr(lock, "LEASE_SECONDS", 1)
        found = wait_until(lambda: (now := Results("out").status())["state"] != "running" and now)
        assert found["state"] == "killed" and list(found["driver_job"].values()) == ["running"]
        assert "Cancelled job" in fcix("cancel", "out").out
        assert not {queue().get(job) for job in found["driver_job"]} & {"RUNNING", "PENDING"}
    finally:
        nodes.do("boot", node)
    wait_until(lambda: not queue(), step=0.5)
    assert Results("out").status()["state"] == "killed" and list(Path("out").glob(".fcix/work-*"))


@pytest.mark.slow
def test_a_job_runs_on_after_it_gives_back_its_workers(listed, monkeypatch):
    submitted()
    listed["7"] = "running"
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    with Session(ClusterOptions()) as session:
        with session.writing(Folder("out")):
            assert session.executor.map_values("add", abs, [-1]) == [1]
            session._counted = 0
            session.release_workers()
            session.advance("Regimes", 0, 1)
        assert told() == ("running", None, listed)
    assert Folder("out").submission().state == "finished"
