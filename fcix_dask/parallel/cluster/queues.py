"""Talk to the queue: submit, ask, cancel."""

import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager

from fcix_dask.errors import InputError, log
from fcix_dask.spelling import option

_SUBMIT = {"slurm": "sbatch", "pbs": "qsub", "lsf": "bsub", "sge": "qsub"}
_CANCEL_BY_NAME = {
    "slurm": 'scancel --user="$(id -u)" --name={0}',
    "pbs": "qselect -N {0} | xargs -r qdel",
    "lsf": "bkill -J {0} 0",
    "sge": "qdel {0}",
}


def _run(*words: str, script: str = "") -> subprocess.CompletedProcess[str]:
    return subprocess.run(words, input=script, capture_output=True, text=True, check=False)


def check_script(kind: str, script: str, whose: str) -> None:
    """Raise now if the queue would refuse the script later. Only SLURM can be asked."""
    if not shutil.which(_SUBMIT[kind]):
        raise InputError(
            f"The command {_SUBMIT[kind]} is not on this machine. Run this on a login node of the "
            f"cluster, or pass {option('kind', 'local')}."
        )
    if kind == "slurm" and (done := _run("sbatch", "--test-only", script=script)).returncode:
        raise refusal(kind, whose, done.stderr)


def refusal(kind: str, whose: str, words: str) -> InputError:
    return InputError(
        f"{kind.upper()} refuses the {whose} job: {'; '.join(words.strip().splitlines())}. Mend "
        "the cluster settings; fcix submit --dry-run shows the scripts."
    )


def submit(kind: str, script: str) -> str:
    """Queue a script, and give its job's id."""
    done = _run(_SUBMIT[kind], script=script)
    found = re.search(r"\d+", done.stdout)
    if done.returncode or not found:
        raise refusal(kind, "driver's", done.stderr or done.stdout)
    return found[0]


def slurm_jobs(*selection: str) -> dict[str, str] | None:
    """The state of each job, with the reason if it waits. None if SLURM cannot be asked."""
    if not shutil.which("squeue"):
        return None
    done = _run("squeue", "--noheader", "--format=%i %T %r", *selection)
    if done.returncode:
        return {} if "Invalid job id" in done.stderr else None
    rows = (line.split(maxsplit=2) for line in done.stdout.splitlines())
    return {
        job: state.lower() + (f" ({why})" if state == "PENDING" else "") for job, state, why in rows
    }


@contextmanager
def cancelled_at_exit(kind: str, name: str, private_folder: str) -> Iterator[None]:
    """Cancel the jobs of this name, and delete the folder, however this process ends.

    A small process waits for a pipe from us to close, which even SIGKILL does. SLURM ends that
    process along with a driver that is itself a job, so then a job that waits on ours does it.
    """
    cancel = _CANCEL_BY_NAME[kind].format(name)
    tidy = f"{cancel}; rm -rf -- {shlex.quote(private_folder)}"
    # The second round catches a submission that was under way.
    script = (
        f'trap "" INT TERM HUP; read -r orderly; {tidy}; [ "$orderly" ] || {{ sleep 2; {cancel}; }}'
    )
    watcher = subprocess.Popen(
        ["sh", "-c", script],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        if kind == "slurm" and "SLURM_JOB_ID" in os.environ:
            _queue_cleaner(name, f"rm -rf -- {shlex.quote(private_folder)}; {cancel}")
        yield
    finally:
        watcher.communicate(b"orderly\n")


def _queue_cleaner(name: str, commands: str) -> None:
    """It has the workers' name, so an orderly end cancels it with them."""
    inherited = {"--partition": "SLURM_JOB_PARTITION", "--account": "SLURM_JOB_ACCOUNT"}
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
