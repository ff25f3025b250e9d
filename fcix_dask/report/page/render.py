"""Putting the page together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import pandas as pd

from fcix_dask.drawing.picture import Picture
from fcix_dask.errors import counted
from fcix_dask.folder.manifest import Manifest
from fcix_dask.folder.migrate import outdated
from fcix_dask.folder.other_series import NAMED_ROLES
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.paths import file_name
from fcix_dask.readings.episodes import Episodes
from fcix_dask.readings.known_values import subject_of
from fcix_dask.readings.periods import AssetSums
from fcix_dask.readings.records import Today
from fcix_dask.report import figures, reading_lines
from fcix_dask.report.doubts import date_doubts, doubted_returns, leading_doubts
from fcix_dask.report.html import render
from fcix_dask.report.page import present, study
from fcix_dask.report.page.timeline import Timeline
from fcix_dask.report.page.views import FigureView, table_view
from fcix_dask.report.portfolio_lines import market_move
from fcix_dask.report.summary import headlines
from fcix_dask.report.tables import date_format, signed
from fcix_dask.returns.audit import AuditEntry
from fcix_dask.returns.suspects import Suspect
from fcix_dask.study import averages
from fcix_dask.study.averages import events_within
from fcix_dask.study.stored import StoredResults


@dataclass(frozen=True)
class PageContents:
    """All that a page is made from. Without the returns there are no `assets`."""

    folder: str
    results: StoredResults
    manifest: Manifest
    today: Today
    audit: Sequence[AuditEntry]
    suspects: Sequence[Suspect]
    events: pd.Series | None
    episodes: Episodes
    timeline: Timeline
    assets: AssetSums | None


def _present(page: PageContents) -> dict[str, object]:
    results, today, manifest = page.results, page.today, page.manifest
    move, lines = market_move(today), reading_lines.page_lines(today)
    doubted = doubted_returns(page.suspects, page.audit)
    standing = leading_doubts(
        results.fcix, page.suspects, page.audit, manifest.warnings, today.weighted
    )
    return {
        "today": today,
        "date": f"{today.date:{date_format(results.index)}}",
        "move": "" if move is None else signed(move),
        "subject": subject_of(today.weighted),
        "leaders": reading_lines.leading_tables(today),
        "cards": [line for line in lines if line.figure],
        "lines": [line for line in lines if not line.figure],
        "doubts": [*date_doubts(today.checks), *standing],
        "chart": present.chart_view(results, page.timeline, page.assets, doubted),
        "episodes": present.episodes_view(results, page.episodes, page.timeline),
    }


def _pictures_by_section(
    results: StoredResults, events: pd.Series | None
) -> dict[str, list[Picture]]:
    """The pictures of each section. Without an analysis, the first section's can still be drawn."""
    pictures, first = figures.pictures(events), averages.SECTION.name
    if not results.sections:
        return {first: pictures[first]}
    return {name: pictures.get(name, []) if results.has(name) else [] for name in results.sections}


def page_pictures(results: StoredResults, events: pd.Series | None) -> list[Picture]:
    """All that `render_page` needs drawn."""
    of_sections = chain(*_pictures_by_section(results, events).values())
    return [figures.INDEX_PICTURE, figures.ASSETS_PICTURE, *of_sections]


def _sections(page: PageContents, drawn: Mapping[str, FigureView]) -> list[study.SectionView]:
    results, unanalysed = page.results, Section(title=averages.SECTION.title)
    shown = [
        study.section_view(
            name,
            results.sections.get(name, unanalysed),
            [drawn[each.name] for each in own],
        )
        for name, own in _pictures_by_section(results, page.events).items()
    ]
    if len(marked := events_within(results.fcix, page.events)):
        listed = SectionTable("Events", marked.rename_axis("date").to_frame("event"), is_main=False)
        shown[0].tables.append(table_view("events", listed))
    return shown


def _study(page: PageContents, drawn: Mapping[str, FigureView]) -> dict[str, object]:
    results, manifest = page.results, page.manifest
    return {
        "no_analysis": results.no_analysis or outdated(results.sections),
        "headlines": headlines(results.sections),
        "raw_index": drawn[figures.INDEX_PICTURE.name],
        "highest": study.highest_dates(results),
        "sections": _sections(page, drawn),
        "warnings": [*manifest.warnings, *study.suspects_warning(manifest)],
        "set_aside": manifest.set_aside,
        "counts": drawn[figures.ASSETS_PICTURE.name],
        "fit": manifest.fit,
        "notes": manifest.notes,
        "audit": study.audit_view(page.audit),
        "about": study.settings_views(results, manifest),
    }


def render_page(page: PageContents, drawn: Mapping[str, FigureView]) -> str:
    """The page, given the `page_pictures` as they were drawn, by name."""
    results, made, times = page.results, page.manifest.provenance, page.results.fcix.index
    settings = {**made.settings, **results.analysis_settings}
    files = [str(settings[key]) for key in study.FILES if settings.get(key)]
    files += [file for role in NAMED_ROLES for file in (settings.get(role) or {}).values()]
    return render(
        "page.html",
        [page.folder, *made.inputs, *files],
        sources=f"{page.manifest.fingerprint} {results.analysis_fingerprint}",
        span=f"{times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}",
        assets=counted(results.index.sizes["asset"], "asset"),
        inputs=[file_name(each) for each in made.inputs],
        **_present(page),
        **_study(page, drawn),
    )
