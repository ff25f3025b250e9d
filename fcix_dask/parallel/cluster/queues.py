"""Talk to the queue: submit, ask, cancel."""

import math
import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from fcix_dask.errors import ClusterRefusal, InputError, log
from fcix_dask.messages import option


def to_seconds(walltime: str, kind: str) -> int | None:
    """A time limit in seconds; None where there is no limit, or none that we can read."""
    if walltime.isdecimal():
        return int(walltime) * (60 if kind in ("slurm", "lsf") else 1) or None
    if not re.fullmatch(r"(\d+-)?\d+:\d+(:\d+)?", walltime):
        return None
    days, _, clock = walltime.rpartition("-")
    parts = [int(part) for part in clock.split(":")]
    if len(parts) == 2:
        parts = [*parts, 0] if kind == "lsf" or days else [0, *parts]
    return int(days or 0) * 86_400 + parts[0] * 3600 + parts[1] * 60 + parts[2] or None


def to_text(seconds: int, kind: str) -> str:
    """A time limit as a queue takes it. Only SLURM reads days, and LSF reads no seconds."""
    if kind == "lsf":
        hours, minutes = divmod(math.ceil(seconds / 60), 60)
        return f"{hours}:{minutes:02}"
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


_SUBMIT = {"slurm": "sbatch", "pbs": "qsub", "lsf": "bsub", "sge": "qsub"}
_CANCEL = {"slurm": "scancel", "pbs": "qdel", "lsf": "bkill", "sge": "qdel"}
_CANCEL_BY_NAME = {
    "slurm": '{cancel} --user="$(id -u)" --name={name}',
    "pbs": "qselect -N {name} | xargs -r {cancel}",
    "lsf": "{cancel} -J {name} 0",
    "sge": "{cancel} {name}",
}
# A site may print anything around the answer. The last form of each is its terse one.
_ANSWERS = {
    "slurm": (
        r"Submitted batch job (?P<job>\d+)(?: on cluster (?P<cluster>\S+))?",
        r"^(?P<job>\d+)(?:;(?P<cluster>\S+))?$",
    ),
    "pbs": (r"^(?P<job>\d+\.[A-Za-z][\w.-]*)$", r"^(?P<job>\d+(?:\.[\w.-]+)?)$"),
    "lsf": (r"Job <(?P<job>\d+)> is submitted",),
    "sge": (r"Your job (?P<job>\d+) \(", r"^(?P<job>\d+)$"),
}


class Refusal(ClusterRefusal):
    """The queue said no, in these `words`, so no job was made."""

    def __init__(self, kind: str, whose: str, words: str) -> None:
        self.words = "; ".join(words.strip().splitlines()).rstrip(".")
        super().__init__(
            f"{kind.upper()} refuses the {whose} job: {self.words}. Mend the cluster settings; "
            "fcix submit --dry-run shows the scripts."
        )

    def __reduce__(self) -> tuple[object, ...]:
        return InputError, self.args  # It cannot be made again from its message, as pickle would.


class Queued(NamedTuple):
    job: str
    cluster: str | None = None


def _environment() -> dict[str, str]:
    """Our environment, less the defaults for squeue and scancel that would hide some jobs."""
    return {k: v for k, v in os.environ.items() if not k.startswith(("SQUEUE_", "SCANCEL_"))}


def _run(*words: str, script: str = "") -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        words, input=script, capture_output=True, errors="replace", env=_environment(), check=False
    )


def _on(cluster: str | None) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


def _require(command: str, remedy: str = "") -> None:
    if not shutil.which(command):
        raise InputError(
            f"The command {command} is not on this machine. Run this on a login node of the "
            f"cluster{remedy}."
        )


def check_script(kind: str, script: str, whose: str) -> None:
    """Raise now if the queue would refuse the script later. Only SLURM can be asked."""
    _require(_SUBMIT[kind], f", or pass {option('kind', 'local')}")
    if kind != "slurm" or not (test := _run("sbatch", "--test-only", script=script)).returncode:
        return
    # That test also fails while the nodes are drained or down, and in the same words. A real job
    # gets the true answer. It is put off and not held, as SLURM does not check a held one's size.
    job, cluster = submit(kind, script, whose, flags=["--begin=now+1day"])
    state = (slurm_jobs(f"--jobs={job}", cluster=cluster) or {}).get(job, "")
    cancel(kind, job, cluster)
    if "PartitionConfig" in state:  # It is larger than the partition, and would wait for ever.
        raise Refusal(kind, whose, test.stderr)
    log.info(
        f"SLURM takes the {whose} job, but has no node for it now. They may be drained or down, so "
        "the job will wait."
    )


def read_answer(kind: str, said: str) -> Queued | None:
    """The job that a submission made, from all that its command printed."""
    lines = "\n".join(line.strip() for line in said.splitlines())
    for pattern in _ANSWERS[kind]:
        if found := list(re.finditer(pattern, lines, re.MULTILINE)):
            return Queued(**found[-1].groupdict())
    return None


def submit(
    kind: str,
    script: str,
    whose: str = "driver's",
    as_file: bool = False,
    flags: Sequence[str] = (),
) -> Queued:
    """Queue a script, which the queue's command reads from its input or else from a file."""
    if as_file:
        with tempfile.TemporaryDirectory(prefix="fcix-") as folder:
            (file := Path(folder, "job.sh")).write_text(script)
            done = _run(_SUBMIT[kind], *flags, str(file))
    else:
        done = _run(_SUBMIT[kind], *flags, script=script)
    if done.returncode:
        raise Refusal(kind, whose, done.stderr or done.stdout)
    if not (queued := read_answer(kind, done.stdout)):
        raise InputError(
            f"{_SUBMIT[kind]} gave no id for the {whose} job, but said "
            f"{(done.stdout + done.stderr).strip()!r}. Look for the job in the queue before you "
            "submit again."
        )
    return queued


def cancel_command(kind: str, cluster: str | None) -> list[str]:
    return [_CANCEL[kind], *_on(cluster)]


def cancel(kind: str, job: str, cluster: str | None = None) -> None:
    """Take a job from the queue. Raises with the queue's words if it objects."""
    _require(_CANCEL[kind])
    done = _run(*cancel_command(kind, cluster), job)
    if done.returncode:
        words = "; ".join((done.stderr or done.stdout).strip().splitlines())
        raise InputError(f"{kind.upper()} did not cancel job {job}: {words}")


def slurm_jobs(*selection: str, cluster: str | None = None) -> dict[str, str] | None:
    """The state of each job, with the reason if it waits. None if SLURM cannot be asked."""
    if not shutil.which("squeue"):
        return None
    done = _run("squeue", "--all", "--noheader", "--format=%i %T %r", *_on(cluster), *selection)
    if done.returncode:
        return {} if "Invalid job id" in done.stderr else None
    rows = re.findall(r"^(\d\S*) ([A-Z_]+) (.*)$", done.stdout, re.MULTILINE)
    return {
        job: state.lower() + (f" ({why})" if state == "PENDING" and why != "None" else "")
        for job, state, why in rows
    }


def partition_limit(names: str | None, cluster: str | None) -> int | None:
    """The seconds that SLURM allows in all these partitions, or else in its default one."""
    if not shutil.which("sinfo"):
        return None
    done = _run("sinfo", "--all", "--noheader", "--format=%P %l", *_on(cluster))
    limits = [
        to_seconds(limit, "slurm")
        for name, is_default, limit in re.findall(r"^([^\s*]+)(\*?) (\S+)$", done.stdout, re.M)
        if (name in names.split(",") if names else is_default)
    ]
    return min(filter(None, limits), default=None)


def _said_by(*words: str) -> str:
    """All that a command prints, or nothing if this machine lacks it."""
    done = _run(*words) if shutil.which(words[0]) else None
    return done.stdout + done.stderr if done else ""


def pbs_version() -> int:
    """The major version of OpenPBS or PBS Professional; 0 for Torque, or if we cannot tell."""
    found = re.search(r"pbs_version = \D*(\d+)", _said_by("qsub", "--version"))
    return int(found[1]) if found else 0


def lsf_reserves_per_core() -> bool:
    """Whether this site's LSF multiplies a reservation of memory by the job's cores."""
    return bool(re.search(r"RESOURCE_RESERVE_PER_(TASK|SLOT) *= *[yY]", _said_by("bparams", "-a")))


@contextmanager
def cancelled_at_exit(
    kind: str, name: str, private_folder: str, cluster: str | None
) -> Iterator[None]:
    """Delete the folder, and cancel the jobs of this name, however this process ends.

    A small process waits for a pipe from us to close, which even SIGKILL does. SLURM ends that
    process along with a driver that is itself a job, so then a job that waits on ours does it.
    """
    command = shlex.join(cancel_command(kind, cluster))
    cancel = _CANCEL_BY_NAME[kind].format(cancel=command, name=name)
    # The folder goes first, as cancelling also ends the waiting job that would delete it.
    tidy = f"rm -rf -- {shlex.quote(private_folder)}; {cancel}"
    # The second round catches a submission that was under way.
    script = (
        f'trap "" INT TERM HUP; read -r orderly; {tidy}; [ "$orderly" ] || {{ sleep 2; {cancel}; }}'
    )
    watcher = subprocess.Popen(
        ["sh", "-c", script],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=_environment(),
        start_new_session=True,
    )
    try:
        if kind == "slurm" and "SLURM_JOB_ID" in os.environ:
            _queue_cleaner(name, tidy, cluster)
        yield
    finally:
        watcher.communicate(b"orderly\n")


def _queue_cleaner(name: str, commands: str, cluster: str | None) -> None:
    """Queue a job that runs `commands` once ours has ended.

    It has the workers' name, so an orderly end cancels it with them.
    """
    inherited = {"--partition": "SLURM_JOB_PARTITION", "--account": "SLURM_JOB_ACCOUNT"}
    if cluster:
        inherited["--clusters"] = "SLURM_CLUSTER_NAME"
    done = _run(
        "sbatch",
        f"--dependency=afterany:{os.environ['SLURM_JOB_ID']}",
        f"--job-name={name}",
        "--time=2",
        "--output=/dev/null",
        *(f"{flag}={os.environ[key]}" for flag, key in inherited.items() if os.environ.get(key)),
        script=f"#!/bin/sh\n{commands}\n",
    )
    if done.returncode:
        log.info(f"If this job is killed outright, cancel its workers with: scancel --name={name}")
