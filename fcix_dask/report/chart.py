"""The page's live charts: the level, and the raw index with the assets behind it."""

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.embed import components
from bokeh.models import BasicTickFormatter, ColumnDataSource, HoverTool
from bokeh.plotting import figure
from bokeh.resources import Resources

from fcix_dask.drawing.canvas import BLUE, GREY, ORANGE, thinned
from fcix_dask.messages import one_line
from fcix_dask.report.figures import STATE_COLOURS, Span
from fcix_dask.study.stored import StoredResults

MOST_POINTS = 12_000
_SPARSE = 300


def leaders(index: xr.Dataset) -> list[str]:
    """For each date, the assets with most influence and their returns."""
    return [
        ", ".join(
            one_line(name if np.isnan(gross) else f"{name} {gross - 1:+.1%}")
            for name, gross in zip(names, returns, strict=True)
            if name
        )
        for names, returns in zip(
            index["top_asset"].values, index["top_return"].values, strict=True
        )
    ]


def date_format(index: xr.Dataset) -> str:
    times = pd.DatetimeIndex(index["time"].values)
    if times.is_normalized:
        return "%Y-%m-%d"
    return "%Y-%m-%d %H:%M:%S" if times.second.any() else "%Y-%m-%d %H:%M"


def _figure(name: str, height: int) -> figure:
    chart = figure(
        name=name,
        height=height,
        sizing_mode="stretch_width",
        x_axis_type="datetime",
        tools="box_zoom,xpan,xwheel_zoom,reset",
        active_drag="box_zoom",
        toolbar_location="above",
        outline_line_color=None,
    )
    chart.toolbar.logo, chart.xgrid.visible, chart.x_range.range_padding = None, False, 0.02
    chart.yaxis.formatter = BasicTickFormatter(use_scientific=False)
    chart.axis.minor_tick_line_color = None
    return chart


def _level_chart(
    results: StoredResults, beside: pd.Series | None, spans: dict[str, list[Span]]
) -> figure:
    chart, level = _figure("level", 250), results.level
    chart.toolbar_inner, chart.toolbar.autohide = True, True
    level = level.iloc[thinned(level.to_numpy(), MOST_POINTS)]
    columns = {"time": level.index.to_numpy(), "level": level.to_numpy(np.float32)}
    tooltips = f"<b>@time{{{date_format(results.index)}}}</b><br>Level @level{{0.0}}%"
    for state, own in spans.items():
        starts, ends = zip(*own, strict=True)
        chart.vstrip(
            list(starts), list(ends), color=STATE_COLOURS[state], line_color=None, level="image"
        )
    if beside is not None:
        columns["beside"] = beside.reindex(level.index.normalize()).to_numpy(np.float32)
        tooltips += f"<br>{beside.name} @beside{{0.0}}%"
    source = ColumnDataSource(columns)
    if beside is not None:
        chart.line("time", "beside", source=source, color=GREY, line_width=0.7)
    line = chart.line("time", "level", source=source, color=BLUE, line_width=1.6)
    chart.y_range.start = 0
    chart.add_tools(
        HoverTool(
            renderers=[line],
            line_policy="nearest",
            mode="vline",
            limit=1,
            tooltips=tooltips,
            formatters={"@time": "datetime"},
            visible=False,
        )
    )
    return chart


def _index_chart(index: xr.Dataset) -> figure:
    shown = index.isel(time=thinned(index["fcix"].values, MOST_POINTS))
    source = ColumnDataSource(
        {"time": shown["time"].values, "fcix": shown["fcix"].values, "assets": leaders(shown)}
    )
    chart = _figure("index", 300)
    line = chart.line("time", "fcix", source=source, color=BLUE)
    points = chart.scatter("time", "fcix", source=source, size=8, alpha=0, color=ORANGE)
    # Many dates share a pixel, and the one that a reader points at is the highest.
    chart.add_tools(
        HoverTool(
            renderers=[points if shown.sizes["time"] > _SPARSE else line],
            line_policy="nearest",
            mode="vline",
            sort_by=[("fcix", "descending")],
            limit=1,
            tooltips=(
                f'<div style="max-width: 8.5em"><b>@time{{{date_format(index)}}}</b><br>'
                "FCIX @fcix{%.4g}<br>@assets</div>"
            ),
            formatters={"@time": "datetime", "@fcix": "printf"},
            visible=False,
        )
    )
    return chart


def live_charts(
    results: StoredResults, beside: pd.Series | None, spans: dict[str, list[Span]]
) -> dict[str, str]:
    """HTML that needs no network: a place for each chart, and the `script` that they run on."""
    charts = {"index": _index_chart(results.index)}
    if len(results.level):
        charts["level"] = _level_chart(results, beside, spans)
    script, places = components(charts)
    library = Resources(mode="inline", components=["bokeh"], log_level="warn").render_js()
    return {**places, "script": f"{library}\n{script}"}
