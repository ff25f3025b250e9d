"""What sites' queues print and need, without a cluster."""

import asyncio
import os
import subprocess
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import dask
import pytest

from fcix_dask.errors import InputError
from fcix_dask.folder.location import Folder
from fcix_dask.parallel.cluster import queues, watch
from fcix_dask.parallel.cluster.scripts import BatchJobs
from fcix_dask.settings import ClusterOptions

BANNER = "Welcome to the Stampede3 Supercomputer\n--> Verifying 2 projects...OK\n"


@pytest.fixture(autouse=True)
def command(here, monkeypatch):
    """Stand in for a queue's command. Its calls are kept in a file of its name."""
    (here / "bin").mkdir()
    monkeypatch.setenv("PATH", f"{here}/bin:{os.environ['PATH']}")

    def stand_in(name, code=""):
        file = here / "bin" / name
        file.write_text(f'#!/bin/sh\necho "$*" >>{here}/{name}\n{code}\n')
        file.chmod(0o755)

    stand_in("sinfo", "echo 'long 7-00:00:00'; echo 'usual* infinite'; echo 'short 30:00'")
    return stand_in


def batch_of(kind="slurm", **options):
    return BatchJobs(ClusterOptions(kind=kind, **options), "logs")


def scripts(kind, **options):
    batch = batch_of(kind, **options)
    return batch.driver_script(["run"], batch.driver_seconds()), batch.worker_script()


def job_file(cluster):
    Path("job.toml").write_text(
        f'[index]\ninputs = ["prices.csv"]\noutput = "out"\n[cluster]\n{cluster}'
    )
    return "job.toml"


@pytest.mark.parametrize(
    ("kind", "answer", "job", "cluster"),
    [
        ("slurm", "Submitted batch job 71\n5", "71", None),
        ("slurm", "Submitted batch job 71 on cluster far", "71", "far"),
        ("slurm", "71;far", "71", "far"),
        ("pbs", "71.pbs01.site\n5", "71.pbs01.site", None),
        ("lsf", "Job <71> is submitted to queue <q2>.", "71", None),
        ("sge", 'Your job 71 ("fcix-9") has been submitted', "71", None),
    ],
)
def test_the_answer_is_found_among_banners(kind, answer, job, cluster):
    assert queues.read_answer(kind, f"{BANNER}{answer}\n{BANNER}") == (job, cluster)
    assert queues.read_answer(kind, BANNER) is None


def test_another_cluster_is_named_in_every_call(command, expected, fcix):
    command("sbatch", "echo Submitted batch job 71 on cluster far")
    command("squeue", "echo CLUSTER: far; echo 71 PENDING Priority")
    command("scancel")
    file = job_file('kind = "slurm"\njobqueue.job_extra_directives = ["-M far"]')
    fcix("submit", file)
    assert Folder("out").submission().cluster == "far"
    assert "Another job" in fcix("submit", file, code=2).err
    batch = batch_of(jobqueue={"job_extra_directives": ["--clusters=far"]})
    with queues.cancelled_at_exit("slurm", batch.name, batch.keys, batch.clusters):
        queues.cancel("slurm", "71", "far")

    async def start_and_close():
        job = batch.job_class("tcp://127.0.0.1:1", name="0", **batch.worker_settings())
        await job.start()
        await job.close()

    asyncio.run(start_and_close())
    assert len(Path("scancel").read_text().splitlines()) == 3
    for name in ("sinfo", "squeue", "scancel"):
        assert all("--clusters=far" in call for call in Path(name).read_text().splitlines())


def test_the_keys_are_gone_before_any_job_is_cancelled(command):
    # SLURM may kill the process that tidies up, just when it has cancelled the job that backs it.
    command("scancel", "kill -KILL $PPID")
    with queues.cancelled_at_exit("slurm", "fcix-1", "keys", None):
        Path("keys").mkdir()
    assert "--name=fcix-1" in Path("scancel").read_text() and not Path("keys").exists()


@pytest.mark.parametrize(
    ("kind", "drivers", "workers"),
    [
        ("slurm", "-t 25:00:00", "-t 24:00:00"),
        ("pbs", "walltime=25:00:00", "walltime=24:00:00"),
        ("lsf", "-W 25:00", "-W 24:00"),
        ("sge", "h_rt=24:00:00", "h_rt=24:00:00"),
    ],
)
def test_the_driver_has_time_to_wait_and_days_become_hours(kind, drivers, workers):
    driver, worker = scripts(kind, walltime="1-00:00:00")
    assert f"{drivers}\n" in driver and f"{workers}\n" in worker
    assert "--start-timeout" not in driver


def test_a_driver_with_little_time_gives_up_before_it_ends():
    driver, _ = scripts("slurm", queue="short")
    assert "-t 00:30:00" in driver and driver.endswith("--start-timeout 1620s\n")


def test_time_that_we_added_is_given_up_if_refused(command, expected, fcix):
    command("qsub", "grep -q walltime=02:00:00 && echo 71.server")
    assert "71.server" in fcix("submit", job_file('kind = "pbs"\nwalltime = "02:00:00"')).out


@pytest.mark.parametrize(
    ("kind", "site", "drivers", "workers"),
    [
        ("slurm", {"job-cpu": 64, "job-mem": "200G"}, "task=1\n#SBATCH --mem=4G", "task=64"),
        ("pbs", {"resource-spec": "select=1:ncpus=64:mem=9GB"}, "ncpus=1:mem=4096MB", "ncpus=64"),
        ("lsf", {"ncpus": 64, "mem": 10**11, "lsf-units": "mb"}, "-n 1\n#BSUB -M 4295", "-n 64"),
        ("sge", {}, "mem_free=4096M", "-pe smp 8\n#$ -l mem_free=2048M"),
        ("sge", {"job-extra-directives": ["-pe omp 8"]}, "mem_free=4096M", "-pe omp 8"),
    ],
)
def test_each_job_has_its_own_size(kind, site, drivers, workers):
    with dask.config.set({f"jobqueue.{kind}.{key}": value for key, value in site.items()}):
        driver, worker = scripts(kind, cores=8, memory="16GiB")
    assert drivers in driver and workers in worker
    assert "-pe " not in driver and worker.count("-pe ") <= 1


@pytest.mark.parametrize("kind", ["slurm", "pbs", "lsf"])
def test_the_log_that_we_name_is_the_one_in_the_script(kind):
    batch = batch_of(kind)
    driver = batch.driver_script(["run"], None)
    assert f" -o {batch.driver_log('%J')}\n" in driver and " -e " not in driver
    assert kind == "pbs" or f"/{batch.name}-%J.err" in batch.worker_script()


def test_a_job_that_is_larger_than_its_partition_is_refused(command):
    command("sbatch", '[ "$1" = --test-only ] && echo Too large >&2 && exit 1; echo 71')
    command("squeue", "echo 71 PENDING PartitionConfig")
    command("scancel")
    with pytest.raises(InputError, match="refuses the workers' job: Too large"):
        queues.check_script("slurm", "", "workers'")
    assert Path("scancel").read_text() == "71\n"


def watch_for(seconds, job, monkeypatch):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(watch, "time", SimpleNamespace(monotonic=lambda: clock.now))
    cluster = Mock(workers={"0": job})
    watching = watch.JobWatch(batch_of(), cluster)
    for clock.now in range(seconds):
        watching.check(0, overdue=False)


def test_an_hours_wait_asks_the_queue_seldom(command, monkeypatch):
    command("squeue", "echo 71 PENDING Priority")
    watch_for(3600, SimpleNamespace(job_id="71", refusal=None), monkeypatch)
    assert 25 < len(Path("squeue").read_text().splitlines()) < 35


def test_a_queue_that_keeps_refusing_ends_the_run(command, monkeypatch):
    command("squeue")
    job = SimpleNamespace(job_id=None, refusal=queues.Refusal("slurm", "workers'", "Drained"))
    with pytest.raises(InputError, match="refuses the workers' job: Drained"):
        watch_for(60, job, monkeypatch)


@pytest.mark.parametrize("use_stdin", [True, False])
def test_what_bsub_says_of_a_worker_reaches_the_user(command, use_stdin):
    command(
        "bsub", 'grep -c BSUB "$@" >lines; echo "Bad queue name. Job not submitted." >&2; false'
    )
    batch = batch_of("lsf", jobqueue={"use_stdin": use_stdin})

    async def start():
        job = batch.job_class("tcp://127.0.0.1:1", name="0", **batch.worker_settings())
        await job.start()
        return job

    said = str(asyncio.run(start()).refusal)
    assert "LSF refuses the workers' job: Bad queue name. Job not submitted. Mend" in said
    assert int(Path("lines").read_text()) > 3 and (Path("bsub").read_text() == "\n") == use_stdin


def test_lsf_reserves_the_memory_as_the_site_counts_it(command):
    size = {"cores": 8, "memory": "16GiB"}
    driver, worker = scripts("lsf", **size)
    assert '-R "rusage[mem=4096MB]"' in driver and '-R "rusage[mem=16384MB]"' in worker
    command("bparams", "echo '    RESOURCE_RESERVE_PER_TASK = Y'")
    assert '-R "rusage[mem=2048MB]"' in scripts("lsf", **size)[1]
    own = {"job_extra_directives": ['-R "rusage[mem=9]"']}
    assert scripts("lsf", jobqueue=own, **size)[1].count("rusage") == 1


@pytest.mark.parametrize(
    ("version", "is_live"),
    [("pbs_version = 23.06.06", True), ("pbs_version = PBSPro_13.1", False), ("Version: 6", False)],
)
def test_pbs_writes_its_log_at_once_where_it_can(command, version, is_live):
    command("qsub", f"echo {version}")
    assert [("#PBS -k oed" in script) for script in scripts("pbs")] == [is_live] * 2


@pytest.mark.parametrize("kind", ["pbs", "sge"])
def test_a_job_without_our_environment_gets_what_is_no_secret(kind, command, here, monkeypatch):
    monkeypatch.setenv("AWS_PROFILE", "it's mine")
    command("python", 'echo "$AWS_PROFILE $PATH $AWS_SECRET_ACCESS_KEY"')
    for script in scripts(kind, jobqueue={"python": "python"}):
        said = subprocess.check_output(["/bin/bash", "-c", script], env={}, text=True)
        assert said == f"it's mine {os.environ['PATH']} \n"
    assert "AWS_PROFILE" not in scripts(kind, jobqueue={"job_extra_directives": ["-V"]})[0]


def test_keys_that_a_job_will_lack_are_told_of(command, s3, expected, fcix):
    command("qsub", "echo 71.server")
    s3.put("prices.csv", f"{s3.bucket}/prices.csv")
    file = Path(job_file('kind = "pbs"'))
    file.write_text(file.read_text().replace("prices.csv", f"{s3.bucket}/prices.csv"))
    assert "Warning: PBS does not give a job the keys" in fcix("submit", file).err
