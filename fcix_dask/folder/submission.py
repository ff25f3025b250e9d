"""The note that `fcix submit` leaves in a folder, and that the job's driver keeps up to date."""

import json
import os
from dataclasses import asdict, dataclass, fields
from typing import Self

_JOB_ID_VARIABLES = {
    "slurm": "SLURM_JOB_ID",
    "pbs": "PBS_JOBID",
    "lsf": "LSB_JOBID",
    "sge": "JOB_ID",
}


@dataclass(frozen=True, kw_only=True)
class SubmissionNote:
    """The `job` that was queued to write a folder, in a queue of some `kind`.

    `state` is 'queued' until the job's driver first writes to the folder, then 'begun', and at last
    'finished' or 'failed'. So a lock that is older than the job is never taken for the job's.
    """

    job: str
    kind: str
    log: str
    cluster: str = ""
    memory: str = ""  # what the driver asked for
    command: str = "fcix submit"  # what queues the same job again
    analyze_command: str = ""  # what queues the analysis alone
    state: str = "queued"
    process: str = ""  # the driver's pid and host, while the state is 'begun'
    error: str = ""

    @property
    def is_this_job(self) -> bool:
        """Whether this process runs in the job. PBS may add its server's name to an id."""
        own = os.environ.get(_JOB_ID_VARIABLES[self.kind], "")
        return own.partition(".")[0] == self.job.partition(".")[0]

    def to_bytes(self) -> bytes:
        return json.dumps(asdict(self)).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The note of any release. The earliest have no state."""
        stored = {"state": ""} | json.loads(data)
        return cls(**{each.name: stored[each.name] for each in fields(cls) if each.name in stored})
