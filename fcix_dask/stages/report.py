"""The third stage: stored results in, report.html and figures out."""

import pandas as pd

from fcix_dask.errors import InputError, counted, log, warn_caller, without_secrets
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot, read_manifest
from fcix_dask.messages import template_of
from fcix_dask.readings.date_returns import DateReturns
from fcix_dask.readings.evidence import Evidence
from fcix_dask.readings.known_values import known_values
from fcix_dask.readings.records import Today
from fcix_dask.readings.today import reading
from fcix_dask.report import figures
from fcix_dask.report.page import render_page
from fcix_dask.returns import audit
from fcix_dask.settings import ReportOptions
from fcix_dask.store.files import write_whole
from fcix_dask.store.publish import Step
from fcix_dask.store.schema import REPORT
from fcix_dask.study.averages import events_within
from fcix_dask.study.stored import StoredResults, stored_results


def run_report(location: str, events: pd.Series | None, options: ReportOptions) -> str:
    """Write the folder's report, and give the page's name."""
    folder = Folder(location)
    read_manifest(folder)  # A wrong name is refused before a lock is made there.
    with folder.writing() as writer:
        folder.check_ours(REPORT)
        before = Snapshot(folder)
        results = stored_results(before)
        if results.no_analysis:
            log.info(f"The report shows the index alone. {results.no_analysis}")
        if events is not None and (
            outside := len(events) - len(events_within(results.fcix, events))
        ):
            log.info(f"Left out {counted(outside, 'event')} beyond the dates of the index.")
        set_aside = pd.DataFrame(audit.as_rows(before.audit), columns=audit.COLUMNS).set_index(
            "kind"
        )
        page = render_page(results, before.manifest, _today(before), set_aside, events, folder.name)
        work = writer.stage("report", before.manifest.fingerprint)
        write_whole(work / REPORT, page.encode())
        work.publish([Step("file", REPORT)])
    if options.figures:
        _save_figures(results, events, options.figures.rstrip("/"))
    return f"{folder.name}/{REPORT}"


def _today(snapshot: Snapshot) -> Today:
    """The reading of `fcix today`. Without the returns, the stored index alone must serve."""
    try:
        return reading(Evidence.read(snapshot))
    except InputError as error:
        warn_caller(f"The page's verdict lacks the checks of its date. {template_of(error)}")
        index = snapshot.index
        return reading(Evidence(index, known_values(index), DateReturns.stored_in(index)))


def _save_figures(results: StoredResults, events: pd.Series | None, folder: str) -> None:
    saved = 0
    by_section = figures.pictures(events).values()
    for picture in (
        figures.LEVEL_PICTURE,
        figures.INDEX_PICTURE,
        figures.ASSETS_PICTURE,
        *(each for own in by_section for each in own),
    ):
        try:
            files = picture.render(results, "pdf", "png")
        except InputError:
            continue  # The page says why.
        for form, data in files.items():
            write_whole(f"{folder}/{picture.name}.{form}", data)
        saved += 1
    log.info(f"Saved {counted(saved, 'figure')} in {without_secrets(folder)}, as PDF and PNG.")
