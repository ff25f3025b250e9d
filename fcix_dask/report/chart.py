"""The page's one live chart."""

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.embed import components
from bokeh.models import BasicTickFormatter, ColumnDataSource, HoverTool
from bokeh.plotting import figure
from bokeh.resources import Resources

from fcix_dask.drawing.canvas import BLUE, ORANGE
from fcix_dask.drawing.thinning import thinned
from fcix_dask.spelling import one_line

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


def live_chart(index: xr.Dataset) -> str:
    """HTML that needs no network: the chart, and all the script that it runs on."""
    shown = index.isel(time=thinned(index["fcix"].values, MOST_POINTS))
    source = ColumnDataSource(
        {"time": shown["time"].values, "fcix": shown["fcix"].values, "assets": leaders(shown)}
    )
    chart = figure(
        height=340,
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
    script, place = components(chart)
    library = Resources(mode="inline", components=["bokeh"], log_level="warn").render_js()
    return f"{place}\n{library}\n{script}"
