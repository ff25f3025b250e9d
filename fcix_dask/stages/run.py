"""All three stages, for one job."""

from fcix_dask.folder.other_series import read_given
from fcix_dask.inputs.side_tables.events import load_events
from fcix_dask.job import Job
from fcix_dask.stages.analyze import run_analysis
from fcix_dask.stages.index import run_index
from fcix_dask.stages.report import run_report
from fcix_dask.stages.session import Session
from fcix_dask.study.plan import check_section_names


def run_job(job: Job, session: Session) -> None:
    # Read first, so that a fault in a small file does not show only after the long stage.
    series, events, folder = (
        read_given(job.analysis),
        load_events(job.report),
        str(job.index.output),
    )
    check_section_names(job.analysis.only)
    run_index(job.index, session)
    run_analysis(folder, job.analysis, series, session)
    run_report(folder, events, job.report, session)
