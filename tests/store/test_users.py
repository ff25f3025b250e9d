"""Users who are not root, have a read-only home, and share a folder."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest.mock import Mock

import psutil
import pytest
from helpers import FCIX, ROOT, close, market, need, quiet_index, series, snapshot

from fcix_dask.store import lock

ANN, BOB, DESK = 7001, 7002, 7000
PRICES = market(50, 6)
pytestmark = pytest.mark.slow

# One interpreter takes each user's part in turn, as a new one for each step would take seconds.
INTERPRETER = f"""
import json, os, sys, warnings
from fcix_dask import *
from fcix_dask.store.lock import Lock
warnings.simplefilter("ignore", FcixWarning)
os.setgroups([{DESK}])
for line in sys.stdin:
    user, umask, folder, code = json.loads(line)
    os.chdir(folder), os.umask(umask), os.setresgid(user, user, 0), os.setresuid(user, user, 0)
    try:
        answer = eval(code)
    except Exception as error:
        answer = f"{{type(error).__name__}}: {{error}}"
    os.setresuid(0, 0, 0)
    print(json.dumps(answer, default=lambda _: None), flush=True)
"""


@pytest.fixture(scope="module")
def reachable():
    """Give the words that run a command where all users reach Python, and have a read-only home.

    Python may lie beneath a private folder such as /root, which a mount of our own then covers.
    """
    need(sys.platform == "linux" and os.geteuid() == 0, "playing other users needs root")
    with tempfile.TemporaryDirectory(dir="/tmp") as home:
        os.chmod(home, 0o755)
        keep, cover, restore = [], set(), []
        for at, path in enumerate({Path(p).resolve() for p in (sys.base_prefix, sys.prefix, ROOT)}):
            if private := [each for each in path.parents if not each.stat().st_mode & 1]:
                kept, quoted = f"{home}/{at}", shlex.quote(str(path))
                keep.append(f"mkdir -p {kept}; mount --bind {quoted} {kept}")
                cover.add(f"mount -t tmpfs -o mode=755 none {shlex.quote(str(private[-1]))}")
                restore.append(f"mkdir -p {quoted}; mount --bind {kept} {quoted}")
        script = "; ".join(["umask 022", *keep, *cover, *restore, 'exec "$@"'])
        caches = ("MPLCONFIGDIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "TMPDIR")
        own = [*(f"--unset={each}" for each in caches), f"HOME={home}"]
        yield ["unshare", "--mount", "sh", "-ec", script, "sh", "env", *own]


@pytest.fixture
def desk(reachable, monkeypatch):
    """The working folder, which the group may write. It has three files of prices."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, monkeypatch.context() as patch:
        os.chown(folder, 0, DESK)
        os.chmod(folder, 0o775)
        patch.chdir(folder)
        for name, rows in {
            "a.csv": PRICES[:30],
            "b.csv": PRICES[28:40],
            "c.csv": PRICES[38:],
        }.items():
            rows.to_csv(name)
            os.chmod(name, 0o644)
        yield Path(folder)


@pytest.fixture(scope="module")
def as_user(reachable):
    """Give the value of an expression, or its error, as a user in the working folder."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*reachable, sys.executable, "-c", INTERPRETER], **pipes) as process:

        def ask(user, code, umask=0o022):
            print(json.dumps([user, umask, os.getcwd(), code]), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield ask


MAKE = "build_index('a.csv', 'out')"
STATE = "open_results('out').status()['state']"


def update(file):
    return f"open_results('out').update({file!r}) and None"


def follow(refusal, user):
    """Run the commands that end a refusal. They pass over the files of others."""
    commands = refusal.rpartition(": ")[2].replace("GROUP", str(DESK))
    subprocess.run(commands, shell=True, user=user, group=user, extra_groups=[DESK], check=False)


def test_the_commands_are_quiet_with_a_read_only_home(reachable, desk):
    def fcix(user, *words):
        ids = [f"--reuid={user}", f"--regid={user}", f"--groups={DESK}"]
        command = [*reachable, "env", f"TMPDIR={desk}", "setpriv", *ids, *FCIX, *words]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        for noise in (
            "MPLCONFIGDIR",
            "ermission",
            "denied",
            "Traceback",
            "distributed",
            "ontconfig",
        ):
            assert noise not in done.stderr

    fcix(ANN, "run", "a.csv", "-o", "out", "--workers", "1")
    assert Path("out/report.html").exists()
    subprocess.run(f"chgrp -R {DESK} out && chmod -R g+rwX out", shell=True, check=True)
    fcix(BOB, "update", "out", "b.csv")
    fcix(ANN, "today", "out", "--html", "note.html")
    assert f"{PRICES.index[39]:%F}" in Path("note.html").read_text()
    assert not list(desk.glob("fcix-*"))


@pytest.mark.parametrize(
    ("umask", "setgid"),
    [(0o002, True), (0o002, False), (0o022, True), (0o022, False), (0o027, False)],
)
def test_two_users_take_turns(as_user, desk, umask, setgid):
    desk.chmod(0o2775 if setgid else 0o775)
    assert as_user(ANN, MAKE, umask) is None
    if umask == 0o027:
        for code in (STATE, update("b.csv")):
            refusal = as_user(BOB, code)
            assert refusal.startswith("Unreadable: You may not read")
        follow(refusal, ANN)
        assert as_user(ANN, MAKE.replace(")", ", overwrite=True)"), umask) is None
        assert as_user(BOB, STATE) == "complete"
    if (umask, setgid) != (0o002, True):
        before, refusal = snapshot("out"), as_user(BOB, update("b.csv"), umask)
        assert refusal.startswith("InputError: out cannot be written, as out belongs to user 7001")
        assert snapshot("out") == before and not Path("out/.fcix").exists()
        follow(refusal, ANN)
    undo = "open_results('out').undo() and None"
    for user, code in [(BOB, update("b.csv")), (ANN, update("c.csv")), (BOB, undo), (ANN, undo)]:
        assert as_user(user, code, umask) is None
        assert as_user(ANN + BOB - user, STATE) == "complete"
    close(series("out"), quiet_index(PRICES[:30])["fcix"], 1e-10)
    assert not Path("out/.fcix").exists()


@pytest.mark.parametrize("setgid", [False, True])
def test_a_member_with_a_private_umask_locks_nobody_out(as_user, desk, setgid):
    desk.chmod(0o2775 if setgid else 0o775)
    as_user(ANN, f"{MAKE}.analyze(only='averages') and open_results('out').report()")
    follow(as_user(BOB, update("b.csv")), ANN)
    book = "weights=dict(A00=1, A01=2, A02=3)"
    assert as_user(BOB, f"open_results('out').update('b.csv', {book}) and None", 0o077) is None
    reads = (
        "[open(f'{at}/{name}', 'rb').close() for at, _, names in os.walk('out') for name in names]"
    )
    assert set(as_user(ANN, reads)) == {None} and as_user(ANN, STATE) == "complete"
    assert as_user(ANN, "open_results('out').undo() and None") is None
    # What he exports is his own.
    assert as_user(BOB, "open_results('out').export('mine')", 0o077) == "mine"
    assert as_user(BOB, "open_results('out').report(figures='.') and None", 0o077) is None
    assert {
        each.stat().st_mode & 0o077 for each in [*desk.glob("mine/**/*"), *desk.glob("*.pdf")]
    } == {0}


def test_a_reader_needs_no_write_access(as_user, desk):
    as_user(ANN, MAKE)
    assert as_user(BOB, STATE) == "complete"
    assert as_user(BOB, "len(open_results('out').today().assets)") > 0
    assert as_user(BOB, "explain('out', 'latest').n_assets") == 6
    assert as_user(BOB, "open_tensor('out').compute().shape") == [29, 6, 6]


@pytest.mark.parametrize(
    ("place", "mode", "user", "cause"),
    [
        ("out/tensor.zarr/returns", 0o755, BOB, "out/tensor.zarr/returns belongs to user 7001"),
        ("out/index.zarr/audit", 0o700, BOB, "out/index.zarr/audit belongs to user 7001"),
        ("out", 0o3775, BOB, ".zarr belongs to user 7001"),
        ("out/index.zarr", 0o555, ANN, "out/index.zarr is read-only"),
    ],
)
def test_nothing_is_half_published(as_user, desk, place, mode, user, cause):
    desk.chmod(0o2775)
    as_user(ANN, MAKE, 0o002)
    Path(place).chmod(mode)
    before, refusal = snapshot("out"), as_user(user, update("b.csv"))
    assert cause in refusal and snapshot("out") == before and not Path("out/.fcix").exists()
    follow(refusal, ANN)
    assert as_user(user, update("b.csv")) is None


def test_the_lock_and_the_work_that_another_left(as_user, desk):
    desk.chmod(0o2775)
    as_user(ANN, MAKE, 0o002)
    as_user(ANN, "globals().update(held=Lock(os.path.abspath('out/.fcix'), 'out'))")
    assert as_user(BOB, STATE) == "running"
    assert "is being written by another fcix" in as_user(BOB, update("b.csv"))
    # The lock now names an earlier process of the same id, which died with work under way.
    as_user(ANN, "held.release('stop'), held.record.update(state='running', born=0)")
    leave = "sys.modules['fcix_dask.store.files'].write_whole"
    as_user(ANN, f"{leave}('out/.fcix/lock.0', json.dumps(held.record).encode())")
    as_user(ANN, f"{leave}('out/.fcix/work-index-old/tensor.zarr/returns/0.0', b'')")
    assert as_user(BOB, STATE) == "killed"
    assert as_user(BOB, update("b.csv")) is None and not Path("out/.fcix").exists()


@pytest.mark.parametrize(
    ("answer", "alive"), [(PermissionError, None), (ProcessLookupError, False)]
)
def test_a_process_that_is_hidden_from_us_is_not_dead(here, monkeypatch, answer, alive):
    held = lock.Lock(str(here), "out")
    held.release()
    monkeypatch.setattr(psutil, "Process", Mock(side_effect=psutil.NoSuchProcess(1)))
    monkeypatch.setattr(os, "kill", Mock(side_effect=answer))
    assert lock.is_alive_here(held.record) is alive


def test_a_second_user_can_queue_a_job_in_a_shared_folder(as_user, desk):
    for name in ("sbatch", "squeue", "sinfo"):
        Path(name).write_text("#!/bin/sh\n" + "echo Submitted batch job 7" * (name == "sbatch"))
        os.chmod(name, 0o755)
    job = '[index]\ninputs = ["a.csv"]\noutput = "out"\n[cluster]\nkind = "slurm"\n'
    Path("job.toml").write_text(job)
    as_user(ANN, f"os.environ.update(PATH='{desk}:' + os.environ['PATH'])")
    as_user(ANN, MAKE)
    queue_update = "submit('job.toml', update='b.csv').job"
    refusal = as_user(BOB, queue_update)
    assert "belongs to" in refusal
    follow(refusal, ANN)
    assert as_user(ANN, queue_update) == as_user(BOB, queue_update) == "7"
    os.chmod("out/logs", 0o755)
    assert "Set log_directory to a folder of your own" in as_user(BOB, queue_update)
