"""Job files, the scripts that are made from them, and the files in deploy/."""

import json
import shlex
import subprocess
from pathlib import Path

import dask
import pytest
import yaml
from helpers import ROOT, close, market, series

from fcix_dask.job import load_job
from fcix_dask.store import sizes

INDEX = '[index]\ninputs = ["prices.csv"]\noutput = "out"\n'


def scripts(fcix, cluster, index=INDEX, name="job.toml"):
    Path(name).write_text(f"{index}[cluster]\n{cluster}")
    return fcix("submit", name, "--dry-run").out.split("# ---- The ")[1:]


@pytest.mark.slow
def test_paths_are_beside_the_file_and_flags_win(expected, fcix, cluster):
    Path("a [1]").mkdir()
    Path("prices.csv").rename("a [1]/prices.csv")
    Path("a [1]/job.toml").write_text(INDEX.replace("prices.csv", "p*.csv") + "lag = 4\n")
    fcix("run", "--job", "a [1]/job.toml", "--lag", 1, "--scheduler", cluster.scheduler_address)
    close(series("a [1]/out"), expected)
    assert Path("a [1]/out/report.html").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            INDEX + "max_mov = 2",
            "job.toml, [index]: 'max_mov' is not an option. Did you mean 'max_move'?",
        ),
        (INDEX + "[clusters]", "Did you mean 'cluster'?"),
        (INDEX + "workers = 2", "It belongs under [cluster]."),
        (INDEX + "[cluster]\nmemory = 4000", "memory is 4000: give a size with its unit"),
        (INDEX + "[cluster]\nwalltime = '2h'", "HH:MM:SS"),
        (INDEX + "[cluster]\nqueue = 'a; rm x'", "use only letters"),
        (INDEX + "[cluster]\nkind = 'slurm'\njobqueue.death_timout = 5", "'death_timeout'?"),
        (INDEX + "lag = ", "not valid TOML"),
        ("[index]\nlag = 2", "needs inputs and output"),
    ],
)
def test_a_bad_job_starts_nothing(expected, fcix, text, message):
    Path("job.toml").write_text(text)
    assert message in fcix("submit", "job.toml", code=2).err
    assert message in fcix("run", "--job", "job.toml", code=2).err
    assert not Path("out").exists()


@pytest.mark.parametrize("file", sorted(ROOT.glob("jobs/*.toml")), ids=lambda file: file.name)
def test_our_jobs_are_valid(file, fcix, here):
    if load_job(str(file)).cluster.kind == "local":
        assert "names no queue" in fcix("submit", file, code=2).err
    else:
        assert fcix("submit", file, "--dry-run").out.count("#SBATCH -J fcix-") == 2


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        ("slurm", ["#SBATCH -p fast", "#SBATCH -A proj", "#SBATCH -t 01:30:00"]),
        ("pbs", ["#PBS -q fast", "#PBS -A proj", "#PBS -l walltime=01:30:00"]),
        ("lsf", ["#BSUB -q fast", '#BSUB -P "proj"', "#BSUB -W 1:30"]),
        ("sge", ["#$ -q fast", "#$ -P proj", "#$ -l h_rt=01:30:00"]),
    ],
)
def test_each_queue_gets_its_dialect(here, fcix, kind, lines):
    settings = 'queue = "fast"\naccount = "proj"\nwalltime = "01:30:00"\nmemory = "8GiB"\n'
    settings += 'driver_walltime = "01:30:00"\n'
    driver, worker = scripts(fcix, f'kind = "{kind}"\n{settings}')
    assert all(line in driver and line in worker for line in lines)
    assert f"-m fcix_dask run --job {here}/job.toml" in driver
    for part in ("tls://", "--lifetime 4860s", "8.00GiB", "NUMBA_NUM_THREADS=1"):
        assert part in worker
    assert "testing-secret-key" not in driver + worker
    assert [each.name for each in here.iterdir()] == ["job.toml"]


def test_a_sites_configuration_is_honoured(here, fcix):
    site = yaml.safe_load((ROOT / "deploy/slurm/jobqueue.yaml").read_text())["jobqueue"]["slurm"]
    site["job-script-prologue"] = ["module load python"]
    ours = 'kind = "slurm"\ncores = 3\n[cluster.jobqueue]\njob_directives_skip = ["--mem"]\n'
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        driver, worker = scripts(fcix, ours + 'job_extra_directives = ["--qos=low"]')
    for part in ("#SBATCH -p compute", "#SBATCH --qos=low", "module load python"):
        assert part in driver and part in worker
    assert "--interface ib0" in worker and "--nthreads 3" in worker and "--mem=" not in worker


def test_users_text_is_quoted(here, fcix):
    odd = "it's $(touch x); `y` 100%"
    index = f'[index]\ninputs = ["p.csv"]\noutput = {json.dumps(odd)}\n'
    driver, worker = scripts(fcix, 'kind = "slurm"', index, f"{odd}.toml")
    assert shlex.split(driver.strip().splitlines()[-1])[-1] == f"{here}/{odd}.toml"
    words = shlex.split(worker.strip().splitlines()[-1])
    assert words[words.index("--tls-key") + 1].startswith(f"{here}/{odd}/logs/")


def test_the_shell_scripts_parse():
    for script in [*ROOT.glob("deploy/*/*.sh"), *ROOT.glob("deploy/slurm/*-slurm")]:
        assert subprocess.run(["bash", "-n", script]).returncode == 0
        assert script.stat().st_mode & 0o100


def test_submit_sizes_the_driver_by_the_dates(here, fcix, monkeypatch):
    fcix("simulate", "-o", "s.zarr", "--assets", 4, "--steps", 1000)
    market(1000, 4).to_parquet("p.parquet")

    def submitted(source, memory="", code=0):
        job = f'[index]\ninputs = ["{source}"]\noutput = "out"\n[cluster]\nkind = "slurm"\n{memory}'
        (here / "job.toml").write_text(job)
        return fcix("submit", "job.toml", "--dry-run", code=code)

    assert "for 1,000 dates, and asks for 4GiB" in submitted("s.zarr").err
    monkeypatch.setattr(sizes, "_BYTES_A_DATE", 10**7)
    assert "--mem=15G" in submitted("s.zarr").out
    chosen = 'driver_memory = "4GiB"'
    assert 'Set it to "15GiB"' in submitted("s.zarr", chosen, code=2).err
    assert "Warning: The driver needs about 10.5 GB for about" in submitted("p.parquet", chosen).err
