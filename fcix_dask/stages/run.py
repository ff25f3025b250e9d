"""All three stages, for one job."""

from fcix_dask.folder.compared import read_compared
from fcix_dask.inputs.side_tables.events import load_events
from fcix_dask.inputs.side_tables.series import read_vix
from fcix_dask.job import Job
from fcix_dask.stages.analyze import run_analysis
from fcix_dask.stages.index import run_index
from fcix_dask.stages.report import run_report
from fcix_dask.stages.session import Session
from fcix_dask.study.plan import check_section_names


def run_job(job: Job, session: Session) -> None:
    # Read first, so that a fault in a small file does not show only after the long stage.
    vix, events, folder = read_vix(job.analysis), load_events(job.report), str(job.index.output)
    compared = read_compared(job.analysis)
    check_section_names(job.analysis.only)
    run_index(job.index, session)
    run_analysis(folder, vix, job.analysis, session, compared)
    run_report(folder, events, job.report, session)
