"""The HTML page. The template escapes all text, and figures are images, so none can run."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from fcix_dask._version import __version__
from fcix_dask.drawing.picture import HALF, THIRD, Picture
from fcix_dask.errors import InputError, counted
from fcix_dask.report import gallery
from fcix_dask.report.chart import MOST_POINTS, date_format, leaders, live_chart
from fcix_dask.spelling import for_command, printable
from fcix_dask.store.sections import Section, SectionTable
from fcix_dask.store.tables import as_text
from fcix_dask.study import averages
from fcix_dask.study.averages import events_within
from fcix_dask.study.stored import StoredResults

_MOST_AUDIT_ROWS, _HIGHEST = 200, 10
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
    is_main: bool
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    is_text: list[bool]


@dataclass(frozen=True)
class _SectionView:
    name: str
    title: str
    skipped: str
    findings: list[str]
    figures: list[_FigureView]
    tables: list[_TableView]


def _figure(picture: Picture, results: StoredResults) -> _FigureView:
    def image(for_phone: bool) -> str:
        svg = picture.render(results, "svg", for_phone=for_phone)["svg"]
        return "data:image/svg+xml;base64," + b64encode(svg).decode()

    try:
        full, phone = image(False), image(True) if picture.is_wide else ""
    except InputError as error:
        return _FigureView(missing=for_command(error))
    width = {HALF: "half", THIRD: "third"}.get(picture.size, "wide")
    return _FigureView(full, phone, picture.caption, width)


def _shown(value: object) -> object:
    """Escaping leaves the characters that reorder text. Our own markup passes as it is."""
    is_text = isinstance(value, str) and not hasattr(value, "__html__")
    return printable(str(value)) if is_text else value


def _table(table: SectionTable) -> _TableView:
    header, *rows = as_text(table.frame)
    is_text = [True, *(kind.kind not in "fiu" for kind in table.frame.dtypes)]
    return _TableView(table.title, table.is_main, header, rows, is_text)


def _section(
    name: str, found: Section, pictures: list[Picture], results: StoredResults
) -> _SectionView:
    figures = [] if found.skipped else [_figure(each, results) for each in pictures]
    tables = [_table(table) for table in found.tables.values()]
    return _SectionView(name, found.title, found.skipped, found.findings, figures, tables)


def _cards(results: StoredResults) -> list[tuple[str, str, str]]:
    fcix, form = results.fcix, date_format(results.index)
    latest, led_by = fcix.iloc[-1], leaders(results.index.isel(time=[-1]))[0]
    if results.has("regimes"):
        table = results.section("regimes").tables["table"].frame
        now, calmer = table.iloc[-1], int((table["mean"] < table["mean"].iloc[-1]).sum())
        places = {0: "The calmest", len(table) - 1: "The most chaotic"}
        place = places.get(calmer, f"More chaotic than {calmer}")
        rank = f"{place} of {len(table)} regimes" if len(table) > 1 else "The only regime"
        regime = (f"Since {now['start']:%b %Y}", f"{rank}, with a mean of {_plain(now['mean'])}")
    else:
        skipped = results.sections.get("regimes", Section()).skipped
        regime = ("Not known", skipped or results.no_analysis)
    return [
        (f"Latest, {fcix.index[-1]:{form}}", _plain(latest), led_by and f"Led by {led_by}"),
        (
            "Percentile",
            f"{100 * (fcix <= latest).mean():.1f}",
            f"Of {len(fcix):,} values, whose median is {_plain(fcix.median())}",
        ),
        ("Current regime", *regime),
    ]


def _plain(value: float) -> str:
    return np.format_float_positional(value, 3, fractional=False, trim="-")


def _highest(results: StoredResults) -> SectionTable:
    top = results.index.isel(time=np.argsort(-results.fcix.to_numpy())[:_HIGHEST])
    dates = pd.DatetimeIndex(top["time"].values).strftime(date_format(results.index))
    columns = {"FCIX": top["fcix"].values, "assets": top["n_assets"].values, "led by": leaders(top)}
    return SectionTable("The highest dates", pd.DataFrame(columns, dates.rename("date")))


def _settings(title: str, settings: Mapping[str, object]) -> SectionTable:
    """Files go by their names alone, as the page is meant to be sent on."""
    settings = {
        key: [f"{old}={new}" for old, new in value.items()] if isinstance(value, dict) else value
        for key, value in settings.items()
    }
    texts = {
        key: ", ".join(value) if isinstance(value, list) else "off" if value is None else str(value)
        for key, value in settings.items()
        if value not in (None, []) or key == "max_move"
    }
    files = {
        key: _file_name(texts[key])
        for key in ("vix", "members", "overrides", "groups")
        if key in texts
    }
    return SectionTable(
        title, pd.Series(texts | files).rename_axis("name").to_frame("value"), False
    )


def _file_name(location: str) -> str:
    return location.rpartition("/")[2]


def _suspects(lines: list[str]) -> list[str]:
    is_alarming = len(lines) > 1
    return [f"Suspect returns, listed in suspects.csv: {'. '.join(lines)}."] * is_alarming


def render_page(results: StoredResults, audit: pd.DataFrame, events: pd.Series | None) -> str:
    index, attrs, fcix = results.index, results.index.attrs, results.fcix
    pictures = gallery.pictures(events)
    sections = results.sections or {averages.SECTION.name: Section(title=averages.SECTION.title)}
    shown = [_section(name, s, pictures.get(name, []), results) for name, s in sections.items()]
    if len(marked := events_within(fcix, events)):
        listed = SectionTable("Events", marked.rename_axis("date").to_frame("event"), is_main=False)
        shown[0].tables.append(_table(listed))
    versions = {"fcix-dask, for the index": attrs["fcix_dask_version"], "fcix-dask": __version__}
    about = [
        _settings("Settings of the index", attrs["settings"]),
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
    return environment.get_template("page.html").render(
        version=__version__,
        sources=f"{attrs['fingerprint']} {results.analysis_fingerprint}",
        span=f"{fcix.index[0]:%Y-%m-%d} to {fcix.index[-1]:%Y-%m-%d}",
        assets=counted(index.sizes["asset"], "asset"),
        inputs=[_file_name(each) for each in attrs["inputs"]],
        warnings=[
            *attrs["warnings"],
            *_suspects(attrs.get("suspects_summary", [])),
            *filter(None, [results.no_analysis]),
        ],
        cards=_cards(results),
        chart=live_chart(index),
        is_thinned=len(fcix) > MOST_POINTS,
        still=_figure(gallery.INDEX_PICTURE, results),
        highest=_table(_highest(results)),
        sections=shown,
        counts=_figure(gallery.ASSETS_PICTURE, results),
        fit=attrs,
        audit=_table(audit_table) if len(audit) else None,
        about=[_table(table) for table in about if len(table.frame)],
    )
