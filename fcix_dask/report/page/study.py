"""The page's second part: the sections of the study, the data, and the settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fcix_dask.folder.days import days_table
from fcix_dask.folder.manifest import Manifest, lag_of
from fcix_dask.folder.sections import Section, SectionTable, tables_of
from fcix_dask.market_hours import has_bars
from fcix_dask.paths import file_name
from fcix_dask.report.page.views import FigureView, TableView, table_view
from fcix_dask.report.tables import date_format, leaders
from fcix_dask.report.versions import versions
from fcix_dask.returns.audit import AuditEntry, audit_table
from fcix_dask.study.catalogue import CATALOGUE
from fcix_dask.study.stored import StoredResults

_MOST_AUDIT_ROWS, _HIGHEST = 200, 10
FILES = ("vix", "members", "overrides", "groups", "weights")


@dataclass(frozen=True)
class SectionView:
    name: str
    title: str
    introduction: str
    skipped: str
    findings: list[str]
    figures: list[FigureView]
    tables: list[TableView]


def section_view(name: str, found: Section, figures: list[FigureView]) -> SectionView:
    tables = [table_view(*each) for each in tables_of({name: found}).items()]
    introduction = next((spec.introduction for spec in CATALOGUE if spec.name == name), "")
    return SectionView(
        name, found.title, introduction, found.skipped, found.findings, figures, tables
    )


def highest_dates(results: StoredResults) -> TableView:
    if has_bars(results.index["time"].values):
        days = days_table(results.index, lag_of(results.index)).nlargest(_HIGHEST, "fcix")
        days = days.drop(columns=["session_return", "n_bars"], errors="ignore")
        table = SectionTable("The highest days", days.rename(columns={"fcix": "FCIX"}))
        return table_view("highest_dates", table)
    top = results.index.isel(time=np.argsort(-results.fcix.to_numpy())[:_HIGHEST])
    dates = pd.DatetimeIndex(top["time"].values).strftime(date_format(results.index))
    columns = {"FCIX": top["fcix"].values, "assets": top["n_assets"].values, "led by": leaders(top)}
    table = SectionTable("The highest dates", pd.DataFrame(columns, dates.rename("date")))
    return table_view("highest_dates", table)


def audit_view(entries: Sequence[AuditEntry]) -> TableView | None:
    title = "The audit"
    if len(entries) > _MOST_AUDIT_ROWS:
        title += f": the first {_MOST_AUDIT_ROWS} of the {len(entries):,} rows in audit.csv"
    frame = audit_table(entries[:_MOST_AUDIT_ROWS]).set_index("kind")
    name = "audit_first_rows" if len(entries) > _MOST_AUDIT_ROWS else "audit"
    return table_view(name, SectionTable(title, frame, is_main=False)) if entries else None


def suspects_warning(manifest: Manifest) -> list[str]:
    lines = manifest.suspects_summary
    return [f"Suspects, which are listed in suspects.csv: {'. '.join(lines)}."] * (len(lines) > 1)


def _setting_texts(settings: Mapping[str, object]) -> dict[str, str]:
    """The settings that are set. Files go by name alone, as the page is sent on."""
    if isinstance(compared := settings.get("compare"), dict):
        settings = {
            **settings,
            "compare": {name: file_name(each) for name, each in compared.items()},
        }
    settings = {
        key: [f"{old}={new}" for old, new in value.items()] if isinstance(value, dict) else value
        for key, value in settings.items()
    }

    texts = {
        key: ", ".join(value) if isinstance(value, list) else "off" if value is None else str(value)
        for key, value in settings.items()
        if value not in (None, []) or key == "max_move"
    }
    return texts | {key: file_name(texts[key]) for key in FILES if key in texts}


def settings_views(results: StoredResults, manifest: Manifest) -> list[TableView]:
    by_title = {
        "Settings of the index": manifest.provenance.settings,
        "Settings of the analyses": results.analysis_settings,
        "Versions": versions(manifest),
    }
    views = []
    for title, settings in by_title.items():
        frame = pd.Series(_setting_texts(settings)).rename_axis("name").to_frame("value")
        name = title.lower().replace(" ", "_")
        views += [table_view(name, SectionTable(title, frame, is_main=False))] if settings else []
    return views
