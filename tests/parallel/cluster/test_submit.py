"""What `submit` queues and what it refuses, with a stand-in for SLURM."""

import os
import pickle
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import market, snapshot

from fcix_dask import InputError, Results, build_index, submit
from fcix_dask.cli.commands import update as update_command
from fcix_dask.folder.location import Folder
from fcix_dask.inputs import limits
from fcix_dask.parallel.cluster.queues import Refusal
from fcix_dask.settings import UpdateOptions, validated

JOB = '[index]\ninputs = ["prices.csv"]\noutput = "out"\n{}\n[cluster]\nkind = "slurm"\n'


@pytest.fixture(autouse=True)
def made(here, fcix, monkeypatch):
    """A job file, its folder, and later prices. Each call of sbatch adds a line to a file."""
    Path("bin").mkdir()
    Path("bin/sbatch").write_text(f"#!/bin/sh\necho >>{here}/sbatch\necho Submitted batch job 7")
    for name in ("squeue", "sinfo"):
        Path("bin", name).write_text("#!/bin/sh\n")
    for file in Path("bin").iterdir():
        file.chmod(0o755)
    monkeypatch.setenv("PATH", f"{here}/bin:{os.environ['PATH']}")
    prices = market(60, 6)
    prices[:50].to_csv("prices.csv")
    prices[49:].to_csv("new.csv")
    Path("job.toml").write_text(JOB.format(""))
    fcix("index", "prices.csv", "-o", "out")


def drivers_words(**keywords):
    line = submit("job.toml", dry_run=True, **keywords).scripts["driver"].splitlines()[-1]
    return shlex.split(line.partition("-m fcix_dask ")[2])


def test_a_job_that_would_lose_updates_is_refused_at_once(fcix, monkeypatch):
    fcix("update", "out", "new.csv")
    before = snapshot("out")
    for limit in (limits.DRIVER_DIGESTS_BYTES, 0):
        monkeypatch.setattr(limits, "DRIVER_DIGESTS_BYTES", limit)
        said = fcix("submit", "job.toml", code=2).err
        assert "has had 1 update, which making it again would lose" in said
        assert "fcix submit job.toml --update FILE" in said and "overwrite" not in said
    assert not Path("sbatch").exists() and snapshot("out") == before
    assert Results("out").status()["state"] == "complete"
    said = fcix("index", "prices.csv", "-o", "out", code=2).err
    assert "Go on with fcix update out" in said and "overwrite" not in said
    fcix("undo", "out")
    assert submit("job.toml").job == "7"


def test_other_settings_and_other_input_are_refused_unless_they_may_overwrite(fcix):
    Path("job.toml").write_text(JOB.format("lag = 2"))
    said = fcix("submit", "job.toml", code=2).err
    assert "from other settings" in said and "another lag" in said and "--update" not in said
    Path("job.toml").write_text(JOB.format(""))
    market(60, 6, seed=1).to_csv("prices.csv")
    assert "from other input" in fcix("submit", "job.toml", code=2).err
    assert not Path("sbatch").exists()
    Path("job.toml").write_text(JOB.format("overwrite = true"))
    assert submit("job.toml").job == "7"


def test_a_refusal_can_travel_from_a_process_of_a_pool():
    with pytest.raises(InputError) as caught:
        build_index("prices.csv", "out", lag=2)
    for error in (caught.value, Refusal("slurm", "driver's", "No")):
        copy = pickle.loads(pickle.dumps(error))
        assert isinstance(copy, InputError) and str(copy) == str(error)


def test_a_stage_refuses_other_settings_and_is_named_when_it_stops(fcix):
    assert "Warning" not in fcix("submit", "job.toml", "--analyze").err
    Path("job.toml").write_text(JOB.format("max_move = 2"))
    said = fcix("submit", "job.toml", "--update", "new.csv", code=2).err
    assert "max_move in job.toml cannot apply" in said
    Path("job.toml").write_text(JOB.format(""))
    fcix("submit", "job.toml", "--update", "new.csv")
    Path(Results("out").status()["log"]).write_text("*** JOB 7 CANCELLED DUE TO TIME LIMIT ***")
    assert Results("out").status()["cause"].endswith("again: fcix submit job.toml --update new.csv")
    said = fcix("status", "out").out
    assert "index is whole" in said and "before it began" not in said


def test_a_queued_update_says_to_renew_the_analysis_through_the_queue(fcix, monkeypatch):
    fcix("analyze", "out", "--only", "regimes", "--breaks", 1)
    fcix("submit", "job.toml", "--update", "new.csv")
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    assert "Renew it with: fcix submit job.toml --analyze" in fcix("update", "out", "new.csv").err
    monkeypatch.delenv("SLURM_JOB_ID")
    fcix("analyze", "out", "--only", "regimes", "--breaks", 1)
    assert "Renew it with: fcix analyze out" in fcix("undo", "out").err


def test_an_update_by_hand_is_not_taken_for_a_dead_job_that_is_still_listed(fcix):
    fcix("analyze", "out", "--only", "regimes", "--breaks", 1)
    fcix("submit", "job.toml", "--update", "new.csv")
    folder = Folder("out")
    folder.note_submission(replace(folder.submission(), state="begun"))
    Path("bin/squeue").write_text("#!/bin/sh\necho 7 RUNNING None")
    assert "Renew it with: fcix analyze out" in fcix("update", "out", "new.csv").err
    assert folder.submission().state == "begun"


def test_the_driver_gets_an_updates_options_as_they_were_given(here):
    options = {"exclude": ["-A", "it's $B"], "rename": {"GC=F": "G=C"}, "force": True}
    options |= {"tolerance": 1e-7, "restated": "take", "weights": "w.csv:a b"}
    name, *words = drivers_words(update=["-new.csv", "a b.csv"], **options)
    parsed = update_command.make_context(name, words).params
    assert (parsed["folder"], parsed["job"]) == (f"{here}/out", f"{here}/job.toml")
    assert parsed["inputs"] == ("./-new.csv", "a b.csv")
    found = validated(UpdateOptions, {name: parsed[name] for name in options})
    assert found == UpdateOptions(**options)
    assert drivers_words(analyze=True) == ["analyze", f"{here}/out", "--job", f"{here}/job.toml"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["new.csv"], "pass --update"),
        (["--update", "nwe.csv"], "Did you mean 'new.csv'?"),
        (["--update"], "nothing to update"),
        (["--update", "new.csv", "--weights", "w.csv"], "w.csv does not exist"),
        (["--update", "new.csv", "--analyze"], "each queue one stage"),
        (["--analyze", "--force"], "--force cannot apply"),
    ],
)
def test_a_stage_that_cannot_run_is_not_queued(fcix, words, message):
    assert message in fcix("submit", "job.toml", *words, code=2).err
    assert not Path("sbatch").exists()


def test_a_stage_needs_the_folder_and_files_but_not_the_first_prices(fcix):
    with pytest.raises(InputError, match="which a queued job can read"):
        submit("job.toml", update=market())
    Path("prices.csv").unlink()
    assert "for 49 dates" in fcix("submit", "job.toml", "--update", "new.csv").err
    Path("out").rename("gone")
    assert "holds no index.zarr" in fcix("submit", "job.toml", "--analyze", code=2).err


@pytest.mark.slow
def test_a_thread_can_submit_and_ctrl_c_still_works():
    code = (
        "import fcix_dask, signal, concurrent.futures as f\n"
        "before = signal.signal, signal.getsignal(signal.SIGINT)\n"
        "print(f.ThreadPoolExecutor().submit(fcix_dask.submit, 'job.toml').result().job)\n"
        "assert before == (signal.signal, signal.getsignal(signal.SIGINT))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "7\n"
