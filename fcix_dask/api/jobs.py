"""Run a job file here, or queue it."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from fcix_dask._types import Location
from fcix_dask.analysis._checks import flag
from fcix_dask.api.arguments import as_location, split_prices
from fcix_dask.api.context import session_for
from fcix_dask.api.results import Results
from fcix_dask.errors import InputError, wrong_type
from fcix_dask.job import Job, load_job
from fcix_dask.messages import option
from fcix_dask.settings import UpdateOptions, refuse_unless_default, validated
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


def submit(
    job: Location,
    *,
    update: bool | Location | Iterable[Location] = False,
    analyze: bool = False,
    dry_run: bool = False,
    **options: object,
) -> Submission:
    """Queue a job file on SLURM, PBS, LSF or SGE, driver and all, and return at once.

    Follow it with ``open_results(submission.folder).status()``.

    Parameters
    ----------
    job : str or path
        A TOML file whose [cluster] table names the kind of queue. It is read again when the job
        starts.
    update : str, path, a list of paths, or True, optional
        Queue only an update of the job's folder, with these files of new prices. True gives it
        none, as for a store that has grown.
    analyze : bool, default False
        Queue only the analyses of the job's folder, as its [analysis] table describes them.
    dry_run : bool, default False
        Make the scripts, and queue nothing.
    options
        With `update`, keywords of `Results.update`, such as ``weights`` or ``force``. A table
        must be given as a file.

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
    file, given = as_location(job, "job"), validated(UpdateOptions, options)
    if update is False or update is None:
        refuse_unless_default(given, options, f"This is no {option('update')}")
        return submit_job(file, dry_run, analyze=flag(analyze, "analyze"))
    if analyze:
        raise InputError(
            f"{option('update')} and {option('analyze')} each queue one stage. Submit the "
            "analysis when the update has ended."
        )
    inputs, table = ([], None) if update is True else split_prices(update)
    if table is not None:
        raise wrong_type(update, "update", "a path or a list of paths, which a queued job can read")
    return submit_job(file, dry_run, given.model_copy(update={"inputs": inputs}))
