"""The HTML page. The template escapes all text, and figures are images, so none can run."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from fcix_dask._version import __version__
from fcix_dask.drawing.picture import HALF, THIRD, Picture
from fcix_dask.errors import InputError, counted
from fcix_dask.folder.manifest import Manifest, Provenance
from fcix_dask.folder.sections import Section, SectionTable
from fcix_dask.messages import printable, template_of
from fcix_dask.readings.known_values import NO_WARNING
from fcix_dask.readings.records import Today
from fcix_dask.report import figures, opening
from fcix_dask.report.chart import MOST_POINTS, date_format, leaders, live_charts
from fcix_dask.report.figures import STATE_COLOURS, companion, state_spans
from fcix_dask.report.paths import file_name, without_folders
from fcix_dask.report.summary import headlines, outdated, set_aside_lines
from fcix_dask.report.tables import as_text
from fcix_dask.study import averages
from fcix_dask.study.averages import events_within
from fcix_dask.study.catalogue import CATALOGUE
from fcix_dask.study.stored import StoredResults

_MOST_AUDIT_ROWS, _HIGHEST, _MOST_OPEN_ROWS = 200, 10, 6
_FILES = ("vix", "members", "overrides", "groups", "weights")
_LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "zarr", "dask", "statsmodels", "ruptures")


@dataclass(frozen=True)
class _FigureView:
    """The images are data URLs. Without one, `missing` says why."""

    image: str = ""
    phone_image: str = ""
    caption: str = ""
    width: str = ""
    missing: str = ""


@dataclass(frozen=True)
class _TableView:
    title: str
    is_open: bool
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    is_text: list[bool]


@dataclass(frozen=True)
class _SectionView:
    name: str
    title: str
    introduction: str
    skipped: str
    findings: list[str]
    figures: list[_FigureView]
    tables: list[_TableView]


def _figure(picture: Picture, results: StoredResults, is_still: bool = False) -> _FigureView:
    """A still stands in for a live chart on paper, so it needs no version for phones."""

    def image(for_phone: bool) -> str:
        svg = picture.render(results, "svg", for_phone=for_phone)["svg"]
        return "data:image/svg+xml;base64," + b64encode(svg).decode()

    try:
        full, phone = image(False), image(True) if picture.is_wide and not is_still else ""
    except InputError as error:
        return _FigureView(missing=template_of(error))
    width = {HALF: "half", THIRD: "third"}.get(picture.size, "wide")
    return _FigureView(full, phone, picture.caption, width)


def _shown(value: object) -> object:
    """Escaping leaves the characters that reorder text. Our own markup passes as it is."""
    is_text = isinstance(value, str) and not hasattr(value, "__html__")
    return printable(str(value)) if is_text else value


def _table(table: SectionTable) -> _TableView:
    header, *rows = as_text(table.frame)
    is_text = [True, *(kind.kind not in "fiu" for kind in table.frame.dtypes)]
    is_open = table.is_main and len(rows) <= _MOST_OPEN_ROWS
    return _TableView(table.title, is_open, header, rows, is_text)


def _section(
    name: str, found: Section, pictures: list[Picture], results: StoredResults
) -> _SectionView:
    figures = [] if found.skipped else [_figure(each, results) for each in pictures]
    tables = [_table(table) for table in found.tables.values()]
    introduction = next((spec.introduction for spec in CATALOGUE if spec.name == name), "")
    findings = list(found.findings)
    own, whole = found.recipe.settings, results.analysis_settings
    if others := {key: value for key, value in own.items() if value != whole.get(key)}:
        texts = (f"{key} = {text}" for key, text in _setting_texts(others, every=True).items())
        findings.append(f"This section was computed with other settings: {', '.join(texts)}.")
    return _SectionView(name, found.title, introduction, found.skipped, findings, figures, tables)


def _highest(results: StoredResults) -> SectionTable:
    top = results.index.isel(time=np.argsort(-results.fcix.to_numpy())[:_HIGHEST])
    dates = pd.DatetimeIndex(top["time"].values).strftime(date_format(results.index))
    columns = {"FCIX": top["fcix"].values, "assets": top["n_assets"].values, "led by": leaders(top)}
    return SectionTable("The highest dates", pd.DataFrame(columns, dates.rename("date")))


def _setting_texts(settings: Mapping[str, object], every: bool = False) -> dict[str, str]:
    """The settings that are set, or `every` one. Files go by name alone, as the page is sent on."""
    if isinstance(compared := settings.get("compare"), dict):
        settings = {
            **settings,
            "compare": {name: file_name(each) for name, each in compared.items()},
        }
    settings = {
        key: [f"{old}={new}" for old, new in value.items()] if isinstance(value, dict) else value
        for key, value in settings.items()
    }

    def unset(key: str) -> str:
        return "off" if key == "max_move" else "the default"

    texts = {
        key: ", ".join(value)
        if isinstance(value, list)
        else unset(key)
        if value is None
        else str(value)
        for key, value in settings.items()
        if every or value not in (None, []) or key == "max_move"
    }
    return texts | {key: file_name(texts[key]) for key in _FILES if key in texts}


def _settings(title: str, settings: Mapping[str, object]) -> SectionTable:
    texts = pd.Series(_setting_texts(settings))
    return SectionTable(title, texts.rename_axis("name").to_frame("value"), is_main=False)


def _locations(results: StoredResults, made: Provenance, folder: str) -> list[str]:
    settings = {**made.settings, **results.analysis_settings}
    files = [str(settings[key]) for key in _FILES if settings.get(key)]
    return [folder, *made.inputs, *files]


def render_page(
    results: StoredResults,
    manifest: Manifest,
    today: Today,
    audit: pd.DataFrame,
    events: pd.Series | None,
    folder: str,
) -> str:
    index, made, fcix = results.index, manifest.provenance, results.fcix
    pictures = figures.pictures(events)
    sections = results.sections or {averages.SECTION.name: Section(title=averages.SECTION.title)}
    # These need only the index, and belong to the first screen.
    of_groups = pictures.pop("groups") if "contribution" in index else []
    shown = [_section(name, s, pictures.get(name, []), results) for name, s in sections.items()]
    if len(marked := events_within(fcix, events)):
        listed = SectionTable("Events", marked.rename_axis("date").to_frame("event"), is_main=False)
        shown[0].tables.append(_table(listed))
    versions = {"fcix-dask, for the index": manifest.version, "fcix-dask": __version__}
    about = [
        _settings("Settings of the index", made.settings),
        _settings("Settings of the analyses", results.analysis_settings),
        _settings("Versions", versions | {name: version(name) for name in _LIBRARIES}),
    ]
    part = f", the first {_MOST_AUDIT_ROWS} rows" if len(audit) > _MOST_AUDIT_ROWS else ""
    audit_table = SectionTable(f"audit.csv{part}", audit[:_MOST_AUDIT_ROWS], is_main=False)
    environment = Environment(
        loader=PackageLoader("fcix_dask.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_shown,
    )
    environment.filters["without_folders"] = partial(
        without_folders, known=_locations(results, made, folder)
    )
    beside, spans = companion(results), state_spans(results)
    return environment.get_template("page.html").render(
        version=__version__,
        sources=f"{manifest.fingerprint} {results.analysis_fingerprint}",
        span=f"{fcix.index[0]:%Y-%m-%d} to {fcix.index[-1]:%Y-%m-%d}",
        assets=counted(index.sizes["asset"], "asset"),
        inputs=[file_name(each) for each in made.inputs],
        warnings=[*manifest.warnings, *opening.suspects(manifest)],
        set_aside=set_aside_lines(manifest),
        no_analysis=results.no_analysis or outdated(results.sections),
        today=today,
        date=f"{today.date:{date_format(index)}}",
        cards=opening.cards(today),
        where=opening.where(today),
        no_warning=NO_WARNING,
        charts=live_charts(results, beside, spans),
        beside=None if beside is None else beside.name,
        shades={state: STATE_COLOURS[state] for state in spans},
        still_level=_figure(figures.LEVEL_PICTURE, results, is_still=True),
        groups=[_figure(each, results) for each in of_groups],
        headlines=headlines(results.sections),
        is_thinned=len(fcix) > MOST_POINTS,
        still=_figure(figures.INDEX_PICTURE, results, is_still=True),
        highest=_table(_highest(results)),
        sections=shown,
        counts=_figure(figures.ASSETS_PICTURE, results),
        fit=manifest.fit,
        notes=manifest.notes,
        audit=_table(audit_table) if len(audit) else None,
        about=[_table(table) for table in about if len(table.frame)],
    )
