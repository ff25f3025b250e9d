"""What each queue must be told besides what dask-jobqueue tells it."""

import math
import os
import re
import shlex
from collections.abc import Sequence

from fcix_dask.parallel.cluster import queues

ASKS_FOR_CORES = re.compile(r"\s*(-pe\s|-c\s*\d|--cpus-per-task)")
# PBS and Grid Engine give a job none of our environment. Their -V would show all of it, with any
# keys, to other users of qstat. So a script sets these variables, which hold no secret.
_FORGETFUL = ("pbs", "sge")
_PASSED_ON = (
    "PATH",
    "LD_LIBRARY_PATH",
    "PYTHONPATH",
    "DASK_CONFIG",
    "NUMBA_CACHE_DIR",
    "AWS_PROFILE",
    "AWS_REGION",
    "AWS_DEFAULT_REGION",
    "AWS_ENDPOINT_URL",
    "AWS_CONFIG_FILE",
    "AWS_SHARED_CREDENTIALS_FILE",
    "AWS_EC2_METADATA_DISABLED",
)


def passes_environment(kind: str, directives: Sequence[str]) -> bool:
    """Whether a job with these extra directives has all the variables of its submitter."""
    return kind not in _FORGETFUL or any("-V" in each.split() for each in directives)


def exports(kind: str, directives: Sequence[str]) -> list[str]:
    """The lines that give a job what it needs of our environment."""
    if passes_environment(kind, directives):
        return []
    names = filter(os.environ.get, _PASSED_ON)
    return [f"export {name}={shlex.quote(os.environ[name])}" for name in names]


def own_directives(
    kind: str, cores: int, n_bytes: int, given: Sequence[str], has_resource_spec: bool
) -> list[str]:
    """Our directives for a job of this size, less what the `given` ones or the site settle."""
    if kind == "slurm":
        return ["--open-mode=append"]  # A requeued job would erase its earlier log.
    if kind == "pbs":
        # Otherwise the log appears only when the job ends. Torque and old releases refuse the "d".
        return ["-k oed"] if queues.pbs_version() >= 18 else []
    if kind == "lsf":
        return [] if any("rusage" in each for each in given) else _lsf_reservation(cores, n_bytes)
    # Grid Engine may ignore the script's first line, and dask-jobqueue asks it for no size.
    asked = ["-S /bin/bash"]
    if cores > 1 and not any(map(ASKS_FOR_CORES.match, given)):
        asked.append(f"-pe smp {cores}")
    if not has_resource_spec:
        # For each slot. Not h_vmem, which counts address space that threads never touch.
        asked.append(f"-l mem_free={_mebibytes(n_bytes / cores)}M")
    return asked


def _lsf_reservation(cores: int, n_bytes: int) -> list[str]:
    """The directive that reserves a job's memory.

    dask-jobqueue's -M only limits the memory, so LSF would fill a host beyond what it has.
    """
    shares = cores if queues.lsf_reserves_per_core() else 1
    return [f'-R "rusage[mem={_mebibytes(n_bytes / shares)}MB]"']


def _mebibytes(n_bytes: float) -> int:
    return math.ceil(n_bytes / 2**20)
