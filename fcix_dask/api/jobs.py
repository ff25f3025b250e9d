"""Run a job file here, or queue it."""

from typing import TYPE_CHECKING

from fcix_dask._types import Location
from fcix_dask.api.arguments import as_location
from fcix_dask.api.context import session_for
from fcix_dask.api.results import Results
from fcix_dask.job import Job, load_job
from fcix_dask.stages.submit import Submission, submit_job

if TYPE_CHECKING:
    from distributed import Client


def run(job: Location, *, client: "Client | None" = None) -> Results:
    """Make the index, the analyses and the report that a job file describes.

    Parameters
    ----------
    job : str or path
        A TOML file with the tables [index], [analysis], [report] and [cluster].
    client : distributed.Client, optional
        The Dask client whose cluster does the work. Default: the cluster that the file describes;
        if it describes none, the current client, or threads in this process.

    Returns
    -------
    Results

    Examples
    --------
    >>> from pathlib import Path
    >>> prices.to_csv("prices.csv")
    >>> _ = Path("job.toml").write_text('[index]\\ninputs = ["prices.csv"]\\noutput = "study"')
    >>> run("job.toml").status()["stores"]["report.html"]
    'complete'
    """
    return run_loaded(load_job(as_location(job, "job")), client)


def run_loaded(job: Job, client: "Client | None" = None) -> Results:
    from fcix_dask.stages.run import run_job

    with session_for(client, job.cluster if job.cluster.model_fields_set else None) as session:
        run_job(job, session)
    return Results(str(job.index.output), client=client)


def submit(job: Location, *, dry_run: bool = False) -> Submission:
    """Queue a job file on SLURM, PBS, LSF or SGE, driver and all, and return at once.

    Follow it with ``open_results(submission.folder).status()``.

    Parameters
    ----------
    job : str or path
        A TOML file whose [cluster] table names the kind of queue. It is read again when the job
        starts.
    dry_run : bool, default False
        Make the scripts, and queue nothing.

    Returns
    -------
    Submission
        The `job`'s id, the queue's `kind`, the `log`, the results `folder` and the `scripts`.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("job.toml").write_text('''
    ... [index]
    ... inputs = ["prices.csv"]
    ... output = "study"
    ... [cluster]
    ... kind = "slurm"
    ... ''')
    >>> "#SBATCH" in submit("job.toml", dry_run=True).scripts["driver"]
    True
    """
    return submit_job(as_location(job, "job"), dry_run)
