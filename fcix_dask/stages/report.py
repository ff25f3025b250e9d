"""The third stage: stored results in, report.html and figures out."""

from collections import ChainMap
from contextlib import suppress
from functools import partial

import pandas as pd

from fcix_dask.errors import InputError, counted, log, warn_caller, without_secrets
from fcix_dask.folder.location import Folder
from fcix_dask.folder.snapshot import Snapshot, read_manifest
from fcix_dask.index.sources import ReturnsSource
from fcix_dask.messages import option, template_of
from fcix_dask.parallel.executors import Executor
from fcix_dask.parallel.lazy import Lazy, itself
from fcix_dask.readings.date_returns import DateReturns
from fcix_dask.readings.episodes import episodes_of
from fcix_dask.readings.evidence import Evidence
from fcix_dask.readings.known_values import known_values
from fcix_dask.readings.periods import asset_sums
from fcix_dask.readings.today import reading
from fcix_dask.report import figures
from fcix_dask.report.page.render import PageContents, page_pictures, render_page
from fcix_dask.report.page.timeline import Timeline
from fcix_dask.report.page.views import figure_views
from fcix_dask.settings import ReportOptions
from fcix_dask.stages.session import Session
from fcix_dask.store.files import write_whole
from fcix_dask.store.publish import Step
from fcix_dask.store.schema import REPORT
from fcix_dask.store.user_files import write_user_files
from fcix_dask.study.averages import events_within
from fcix_dask.study.stored import StoredResults, stored_results

# A larger index would take longer to send to the workers than its figures take to draw.
_MOST_BYTES_TO_SEND = 2**26
_FIGURES_LIST = ".fcix-figures.json"


def run_report(
    location: str, events: pd.Series | None, options: ReportOptions, session: Session | None = None
) -> str:
    """Write the folder's report, and give the page's name. A `session` may lend its processes."""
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
        page = _page(before, results, events, session)
        work = writer.stage("report", before.manifest.fingerprint)
        write_whole(work / REPORT, page.encode())
        work.publish([Step("file", REPORT)])
    if options.figures:
        _save_figures(results, events, options.figures.rstrip("/"))
    return f"{folder.name}/{REPORT}"


def _page(
    snapshot: Snapshot, results: StoredResults, events: pd.Series | None, session: Session | None
) -> str:
    """The page. Worker processes on this machine draw its figures while the rest is read."""
    pictures, executor, n_parts = page_pictures(results, events), Executor(), 1
    if session and session.own_processes and results.index.nbytes < _MOST_BYTES_TO_SEND:
        executor, n_parts = session.executor, session.own_processes
    parts = [Lazy(partial(figure_views, pictures[at::n_parts], results)) for at in range(n_parts)]
    drawing = executor.keep("draw-figures", parts, 0)
    contents = _contents(snapshot, results, events)
    return render_page(contents, ChainMap(*executor.map("figures", itself, drawing, None)))


def _contents(snapshot: Snapshot, results: StoredResults, events: pd.Series | None) -> PageContents:
    index, assets = results.index, None
    episodes = episodes_of(index)
    timeline = Timeline.of(index, episodes)
    try:
        today = reading(Evidence.read(snapshot))
        if isinstance(source := snapshot.source, ReturnsSource):
            starts = timeline.starts[timeline.first_with_assets :]
            assets = asset_sums(results.fcix, starts, source)
    except InputError as error:
        # Without the returns, the stored index alone must serve.
        warn_caller(
            "The page's verdict lacks the checks of its date, and its ranges lack their assets. "
            + template_of(error)
        )
        today = reading(Evidence(index, known_values(index), DateReturns.stored_in(index)))
    return PageContents(
        folder=snapshot.folder.name,
        results=results,
        manifest=snapshot.manifest,
        today=today,
        audit=snapshot.audit,
        suspects=snapshot.suspects,
        events=events,
        episodes=episodes,
        timeline=timeline,
        assets=assets,
    )


def _save_figures(results: StoredResults, events: pd.Series | None, folder: str) -> None:
    files = {}
    for picture in figures.all_pictures(events):
        with suppress(InputError):  # The page says why.
            for form, data in picture.render(results, "pdf", "png").items():
                files[f"{picture.name}.{form}"] = [data]
    remedy = f"No figure was saved. Move it, or give {option('figures')} another folder."
    write_user_files(
        folder, files, _FIGURES_LIST, {"made_by": "fcix report"}, remedy, keeps_earlier=True
    )
    n_saved = len(files) // 2
    log.info(f"Saved {counted(n_saved, 'figure')} in {without_secrets(folder)}, as PDF and PNG.")
