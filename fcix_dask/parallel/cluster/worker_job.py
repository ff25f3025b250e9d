"""A worker's job: dask-jobqueue writes its script, and we hand that to the queue."""

import asyncio
import shlex
from collections.abc import Callable
from typing import Any

from distributed.deploy.spec import ProcessInterface

from fcix_dask.errors import InputError
from fcix_dask.parallel.cluster import queues
from fcix_dask.parallel.cluster.internals import job_class_of


def worker_job_class(kind: str, logs: str, quoted: Callable[[str], str]) -> Any:
    """The class of a cluster's jobs. `quoted` makes a script safe for the folders in it."""

    class WorkerJob(job_class_of(kind)):  # type: ignore[misc]
        refusal: queues.Refusal | None = None

        def __init__(self, *args: Any, **settings: Any) -> None:
            super().__init__(*args, **settings)
            # On LSF alone, logs would take the worker's name and not the job's.
            self.job_header: str = self.job_header.replace(
                f"{logs}/{self.name}-%J", f"{logs}/{self.job_name}-%J"
            )

        def job_script(self) -> str:
            return quoted(super().job_script())

        async def start(self) -> None:
            """Queue the job, or keep the refusal for `JobWatch`, which tries again.

            dask-jobqueue would log a traceback and never try again, and it hides what bsub says.
            """
            as_file = not getattr(self, "use_stdin", False)
            try:
                queued = await asyncio.to_thread(
                    queues.submit, kind, self.job_script(), "workers'", as_file
                )
            except queues.Refusal as refusal:
                self.refusal = refusal
            except (InputError, OSError) as error:
                self.refusal = queues.Refusal(kind, "workers'", str(error))
            else:
                self.job_id = queued.job
                self.cancel_command = shlex.join(queues.cancel_command(kind, queued.cluster))
            await ProcessInterface.start(self)

        async def close(self) -> None:
            await super().close()
            # dask-jobqueue leaves a job as running, and a cluster that ends asserts that none is.
            await ProcessInterface.close(self)

    return WorkerJob
